"""Reading a study of format 1, which knew MBO alone and kept its records in system attributes."""

import base64
import zlib
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from mbotune.base.errors import InputError
from mbotune.migrations.format_2 import limit
from mbotune.migrations.format_3 import as_block
from mbotune.migrations.old_files import migration_of
from mbotune.migrations.old_verdicts import keep_verdict
from mbotune.solver.configuration import algorithm_from
from mbotune.solver.tunable.adapter import REFERENCE_METHOD, TunableMbo, active_values, budgets_in
from mbotune.tuning.definition.header import Header, Settings
from mbotune.tuning.definition.profile import InstanceRecord, Named
from mbotune.tuning.definition.schema import Limits, RaceTable, ValidationTable
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.encoding import event_from
from mbotune.tuning.records.events import Best, Outcome, Trace, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import REFERENCE, SEARCH, phase_named
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.optuna_encoding import optuna_name


def read(backend: Backend, name: str, snapshot: snapshots.Snapshot) -> History:
    attributes = snapshot.system_attrs
    history = History.begun(name, _header(attributes["mbotune:header"]))
    history.add(migration_of(history.header, began_in_format=1))
    for group in (None, *history.header.groups):
        holder = snapshot if group is None else snapshots.read(backend, optuna_name(name, group))
        for trial in holder.trials if holder else ():
            if record := trial.system_attrs.get("mbotune:trial"):
                _add_trial(history, group, record)
    for key, record in attributes.items():
        if key.startswith("mbotune:runs:"):
            _add_runs(history, record)
        elif key.startswith("mbotune:best:"):
            history.add(Best(instance=record["instance"], cost=record["makespan"], solution=record["sequence"]))
    if outcome := attributes.get("mbotune:outcome"):
        history.add(_outcome(history, outcome))
        keep_verdict(history, of_format_3=True)
    return history


def _configuration(parameters: dict[str, Any]) -> Assignment:
    return Assignment(active_values(algorithm_from(parameters)))


def _header(old: dict[str, Any]) -> Header:
    if old["format_version"] != 1:
        raise InputError(f"the study has format version {old['format_version']}; upgrade mbotune")
    settings = old["settings"]
    instances = [_instance(record, settings["group_by"]) for record in old["instances"]]
    unseen = [record for record in instances if record.unseen]
    members = Counter(classes for classes, _ in {(str(each.classes), each.family or each.name) for each in unseen})
    if min(members.values(), default=2) < 2:  # too few for strata, so the verdict stays as it was given
        instances = [replace(each, classes={}, family=None) if each.unseen else each for each in instances]
    return Header(
        settings=Settings(
            **{key: settings[key] for key in ("seed", "strategy", "sampler", "group_by")},
            limits=Limits(trials=limit(old["trials"]), runs=settings["runs"]),
            race=RaceTable(**settings["race"]),
            validation=ValidationTable(**settings["validation"]),
        ),
        profile=replace(TunableMbo(settings["space"], budgets_in(settings)).profile(), extremes=None),
        instances=instances,
        baselines=[Named(name=name, configuration=_configuration(values)) for name, values in settings["baselines"]],
        versions=old["versions"],
    )


def _instance(old: dict[str, Any], group_by: str | None) -> InstanceRecord:
    level, _, base = (old["benchmark"] or "").partition("_")
    classes = {"size": f"{old['jobs']}x{old['machines']}", "setups": level or "unknown"}
    return InstanceRecord(
        **{key: old[key] for key in ("name", "fingerprint", "unseen", "decimals", "reference", "reference_kind")},
        classes=classes | ({group_by: old["group"]} if group_by else {}),
        family=base or None,
        known_as=old["benchmark"],
        work=old["jobs"] * old["machines"],
    )


def _unpack(text: str) -> list[list[int]]:
    rows, data = text.split(":")
    return np.frombuffer(zlib.decompress(base64.b64decode(data)), "<i8").reshape(int(rows), -1).tolist()  # type: ignore[no-any-return]


def _add_trial(history: History, group: str | None, old: dict[str, Any]) -> None:
    profile, number, configuration = history.header.profile, old["number"], _configuration(old["parameters"])
    origins = {0: profile.wording.standard_title, 1: profile.known.others[0].name}
    fields = {"point": old["point"], "origin": origins.get(number), "dropped": not old["complete"]}
    history.add(Trial(group=group, number=number, configuration=configuration, **fields))
    for instance, costs in zip(history.header.searched(group), _unpack(old["makespans"]), strict=True):
        history.add(as_block(history, SEARCH.of(group), configuration, instance, 0, costs))


def _add_runs(history: History, old: dict[str, Any]) -> None:
    phase = phase_named(old["phase"])
    configuration = Assignment(REFERENCE_METHOD) if phase == REFERENCE else _configuration(old["parameters"])
    curves = old["curves"] and _unpack(old["curves"])
    for row, (instance, costs) in enumerate(zip(old["instances"], _unpack(old["makespans"]), strict=True)):
        history.add(as_block(history, phase, configuration, instance, old["runs"][0], costs))
        if curves and not history.header.instances[instance].unseen:
            best = Best(instance=instance, cost=min(costs), solution=old["sequences"][row])
            history.add(
                Trace(configuration=configuration, instance=instance, runs=len(costs), curve=curves[row], best=best)
            )


def _outcome(history: History, old: dict[str, Any]) -> Outcome:
    kept = ("ranking", "group_winners", "sweeps", "validation_runs", "unseen_runs", "ablation_runs", "runs_by_node")
    fields = {key: old[key] for key in kept}
    fields["limit"] = limit(old["trials"])
    fields["trials"] = min(old["trials"], len(history.trials()))
    fields["illustration"] = old["schedule"]
    fields["times"] = {phase: time | {"solver_seconds": time["kernel_seconds"]} for phase, time in old["times"].items()}
    outcome: Outcome = event_from("outcome", fields)
    return outcome
