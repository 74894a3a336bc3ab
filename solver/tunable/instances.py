"""A study's flow shops, with what the tuner is told of each."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base.errors import InputError, suggestion
from mbotune.solver.budgets import Budgets, Evaluations, rule_features
from mbotune.solver.cost_model import Work
from mbotune.solver.features import BUDGET, FEATURES, features_of
from mbotune.solver.formats.sources import load_instances, locate
from mbotune.solver.problem import benchmark
from mbotune.solver.problem.instance import Instance
from mbotune.tuning.definition.contract import LoadedInstance
from mbotune.tuning.definition.profile import InstanceRecord

Sources = Sequence[
    Mapping[str, Any]
]  # each has `file` or `instance`, and may have `name`, `features` and how to read it

_log = logging.getLogger(__name__)


class BudgetedShop(NamedTuple):
    """An instance of a study of MBO: a flow shop, and what a run on it may spend."""

    shop: Instance
    budget: int | Work  # evaluations, or work


def with_budgets(loaded: LoadedInstance[Instance], budgets: Budgets | Work) -> list[LoadedInstance[BudgetedShop]]:
    """Returns a study's instances for one shop, which are one for each budget."""
    if isinstance(budgets, Work):
        record, shop = loaded
        record = replace(record, features=record.features | rule_features(features_of(shop), budgets))
        return [LoadedInstance(record, BudgetedShop(shop, budgets))]
    return [_with_budget(loaded, budget, budgets) for budget in budgets.each]


def _with_budget(loaded: LoadedInstance[Instance], budget: Evaluations, among: Budgets) -> LoadedInstance[BudgetedShop]:
    record, shop = loaded
    evaluations = budget.on(shop.jobs, shop.machines)
    record = replace(record, features=record.features | rule_features(features_of(shop), evaluations))
    if name := among.class_of(budget, shop.jobs, shop.machines):
        record = replace(record, classes=record.classes | {BUDGET: name}, budget=evaluations)
    if among.are_several:
        # Seeds follow from the fingerprint, and the statistics take different instances' runs to be independent.
        fingerprint = hashlib.sha256(f"{record.fingerprint} {budget.name}".encode()).hexdigest()[:16]
        record = replace(record, name=f"{record.name}@{budget.name}", fingerprint=fingerprint, variant_of=record.name)
    return LoadedInstance(record, BudgetedShop(shop, evaluations))


def study_shops(
    tuning: Sources, unseen: Sources | None, references: Mapping[str, float], folder: Path
) -> list[LoadedInstance[Instance]]:
    """Returns the shops that a study tunes on, and after them the unseen ones."""
    readings: dict[str, dict[str, Any]] = {}
    features: dict[str, dict[str, Any]] = {}
    tuned_on = _load(tuning, folder, readings, features)
    known_as = list(map(benchmark.identify, tuned_on))
    if unseen is None:
        names = default_unseen(known_as)
        others, known_as = list(map(benchmark.generate, names)), [*known_as, *names]
    else:
        others = _load(unseen, folder, readings, features)
        known_as += map(benchmark.identify, others)
    names = [instance.name for instance in tuned_on + others]
    for name in references:
        if name not in names:
            raise InputError(f"references: the study has no instance '{name}'.{suggestion(name, names)}")
    loaded = []
    for index, (instance, known) in enumerate(zip(tuned_on + others, known_as, strict=True)):
        record = instance_record(instance, known, references, readings)
        record = replace(record, features=record.features | features.get(instance.fingerprint, {}))
        loaded.append(LoadedInstance(replace(record, unseen=index >= len(tuned_on)), instance))
    return loaded


def default_unseen(known: Sequence[str | None]) -> list[str]:
    """Returns the other benchmark instances of the same sizes and setup levels.

    They say nothing of a user's own shop.
    """
    names = [name for name in known if name]
    if len(names) < len(known):
        return []
    # The four sets share their processing times, so tuning on one of them has seen all four.
    seen = set(benchmark.testbed(*(name.partition("_")[2] for name in names)))
    classes = set(map(benchmark.class_of, names))
    alike = [name for name in benchmark.best_known_makespans() if benchmark.class_of(name) in classes]
    return [name for name in alike if name not in seen] or [n for n in benchmark.UNSEEN_TESTBED if n not in seen]


def _load(
    sources: Sources, folder: Path, readings: dict[str, dict[str, Any]], features: dict[str, dict[str, Any]]
) -> list[Instance]:
    """Returns the instances. It adds the keywords that each was read with, and its entry's features, by fingerprint."""
    instances: dict[str, Instance] = {}
    for source in sources:
        reading = {key: value for key, value in source.items() if key not in ("file", "name", "instance", "features")}
        if own := sorted(source.get("features", {}).keys() & {*FEATURES, BUDGET}):
            raise InputError(f"features: MBO works out {own[0]} by itself; give yours another name")
        if "instance" in source:
            found = [source["instance"]]
        else:
            found = load_instances(source["file"], relative_to=folder, **reading)
        if source.get("name") is not None:
            if len(found) > 1:
                raise InputError(f"{source['file']} stands for {len(found)} instances, so it cannot take one name")
            found[0].name = source["name"]
        for instance in found:
            features.setdefault(instance.fingerprint, {}).update(source.get("features", {}))
            if twin := instances.get(instance.fingerprint):
                _log.warning("%s has the same numbers as %s, and counts once", instance.name, twin.name)
            elif not instance.processing.any():
                raise InputError(f"{instance.name}: every processing time is zero, so there is nothing to score")
            else:
                instances[instance.fingerprint] = instance
                setups = [str(locate(each, folder).absolute()) for each in reading.get("setups", ())]
                readings[instance.fingerprint] = {
                    key: value for key, value in (reading | {"setups": setups}).items() if value
                }
    return list(instances.values())


def instance_record(
    instance: Instance, known_as: str | None, references: Mapping[str, float], readings: Mapping[str, dict[str, Any]]
) -> InstanceRecord:
    """Returns what the tuner is told of an instance. `known_as` is its name in the benchmark, if it has one."""
    reference, kind = None, "computed"
    if instance.name in references:
        given = Decimal(repr(references[instance.name]))
        reference, kind = float(given.scaleb(instance.decimals)), "given"
    elif known_as:
        reference, kind = float(benchmark.best_known_makespans()[known_as]), "best known"
    return InstanceRecord(
        name=instance.name,
        fingerprint=instance.fingerprint,
        classes={
            "size": f"{instance.jobs}x{instance.machines}",
            "setups": known_as.partition("_")[0] if known_as else features_of(instance).setup_level,
        },
        family=hashlib.sha256(instance.processing.astype("<u4").tobytes()).hexdigest()[:16],
        known_as=known_as,
        features=features_of(instance).by_name(),
        work=instance.processing.size,
        unit=instance.unit,
        decimals=instance.decimals,
        reference=reference,
        reference_kind=kind,
        source={"instance": instance.file or known_as} | readings.get(instance.fingerprint, {}),
    )
