"""A definition with its instances loaded and every check made, before any worker starts."""

import logging
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from mbotune.errors import InputError, suggestion
from mbotune.solver import benchmark
from mbotune.solver.configuration import PAPER_CHOICE, Algorithm, Configuration
from mbotune.solver.instance import Instance
from mbotune.solver.presets import preset
from mbotune.solver.sources import load_instances
from mbotune.tuning.definition.keys import Source, StudyDefinition
from mbotune.tuning.definition.sizes import Sizes, sizes_for
from mbotune.tuning.definition.space import Space
from mbotune.tuning.search.samplers import SamplerFactory, sampler_name
from mbotune.tuning.storage.records import Header, InstanceRecord

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    definition: StudyDefinition
    space: Space
    instances: list[Instance]  # those for tuning, then the unseen
    header: Header
    sampler: SamplerFactory | None  # the user's own

    def sizes(self, instances: tuple[int, ...]) -> Sizes:
        return sizes_for(self.definition, self.space, len(instances))


def make_plan(definition: StudyDefinition, sampler: SamplerFactory | None = None) -> Plan:
    space = Space(definition.space)
    settings = definition.model_dump(exclude={"name", "trials", "instances", "unseen", "references"})
    settings["sampler"] = sampler_name(definition.sampler, sampler)
    settings["space"] = {name: list(values) for name, values in space.given.items()}
    baselines = _baselines(definition.baselines)
    settings["baselines"] = [[name, algorithm.parameters()] for name, algorithm in baselines.items()]

    tuning = _load(definition, definition.instances)
    known_as = [benchmark.identify(instance) for instance in tuning]
    unseen = _default_unseen(known_as) if definition.unseen is None else _load(definition, definition.unseen)
    _check_apart(tuning, unseen)
    names = [instance.name for instance in tuning + unseen]
    for name in definition.references:
        if name not in names:
            raise InputError(f"references: the study has no instance '{name}'.{suggestion(name, names)}")
    known_as += map(benchmark.identify, unseen)
    records = [
        _record(each, name, definition, each in unseen) for each, name in zip(tuning + unseen, known_as, strict=True)
    ]

    header = Header(settings=settings, trials=definition.trial_limit, instances=records)
    if definition.group_by and len(header.groups) < 2:
        raise InputError(f"group_by: all the instances have the same {definition.group_by}, so there is one group")
    plan = Plan(definition, space, tuning + unseen, header, sampler)
    for instances in (header.tuning, *header.groups.values()):
        plan.sizes(instances)
    return plan


def _load(definition: StudyDefinition, sources: list[Source]) -> list[Instance]:
    instances: list[Instance] = []
    for source in sources:
        found = load_instances(
            source.file,
            setups=source.setups,
            encoding=source.encoding,
            decimal=source.decimal,
            relative_to=definition.folder,
        )
        if source.name is not None:
            if len(found) > 1:
                raise InputError(f"{source.file} stands for {len(found)} instances, so it cannot take one name")
            found[0].name = source.name
        for instance in found:
            twin = next((other for other in instances if other.fingerprint == instance.fingerprint), None)
            if twin:
                _log.warning("%s has the same numbers as %s, and counts once", instance.name, twin.name)
            elif not instance.processing.any():
                raise InputError(f"{instance.name}: every processing time is zero, so there is nothing to score")
            else:
                instances.append(instance)
    return instances


def _default_unseen(known: list[str | None]) -> list[Instance]:
    """Benchmark instances say nothing about a user's own shop, so only a benchmark study gets them."""
    if None in known:
        return []
    # The four sets share their processing times, so tuning on one of them has seen all four.
    seen = benchmark.testbed(*(name.partition("_")[2] for name in known if name))
    return [benchmark.generate(name) for name in benchmark.UNSEEN_TESTBED if name not in seen]


def _check_apart(tuning: list[Instance], unseen: list[Instance]) -> None:
    tuned_on = {instance.fingerprint: instance.name for instance in tuning}
    for instance in unseen:
        if twin := tuned_on.get(instance.fingerprint):
            alias = "" if twin == instance.name else f" (as {twin})"
            raise InputError(f"{instance.name} is in both the unseen and the tuning instances{alias}")
    names = set()
    for instance in tuning + unseen:
        if instance.name in names:
            raise InputError(f"two different instances are called '{instance.name}'; give one a name")
        names.add(instance.name)


def _record(instance: Instance, known_as: str | None, definition: StudyDefinition, unseen: bool) -> InstanceRecord:
    reference, kind = None, "computed"
    if instance.name in definition.references:
        given = Decimal(repr(definition.references[instance.name]))
        reference, kind = float(given.scaleb(instance.decimals)), "given"
    elif known_as:
        reference, kind = benchmark.best_known_makespans()[known_as], "best known"
    groups = {
        None: None,
        "size": f"{instance.jobs}x{instance.machines}",
        "setups": known_as.partition("_")[0] if known_as else _setup_level(instance),
    }
    return InstanceRecord(
        name=instance.name,
        fingerprint=instance.fingerprint,
        benchmark=known_as,
        jobs=instance.jobs,
        machines=instance.machines,
        decimals=instance.decimals,
        unseen=unseen,
        group=groups[definition.group_by],
        reference=reference,
        reference_kind=kind,
    )


def _setup_level(instance: Instance) -> str:
    """The benchmark's level with the nearest ratio of setup to processing time."""
    setups = instance.setup.sum(dtype=np.int64) / max(instance.jobs - 1, 1)
    percent = 100 * setups / instance.processing.sum(dtype=np.int64)
    return min(benchmark.LONGEST_SETUP, key=lambda level: abs(benchmark.LONGEST_SETUP[level] + 1 - percent))


def _baselines(entries: list[str | dict[str, Any]]) -> dict[str, Algorithm]:
    baselines: dict[str, Algorithm] = {"paper": PAPER_CHOICE}
    for entry in entries:
        try:
            if isinstance(entry, str):
                name, algorithm = entry, preset(entry)
            else:
                algorithm = Configuration.from_mapping({key: entry[key] for key in entry if key != "name"})
                name = str(entry.get("name", algorithm))
        except InputError as error:
            raise InputError(f"baselines: {error}") from None
        if baselines.setdefault(name, algorithm) != algorithm:
            raise InputError(f"baselines: the name '{name}' is taken")
    return baselines
