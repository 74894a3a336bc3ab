"""Reading a study of format 3, whose events lay in batches in the attributes of its Optuna study and first trial."""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any

from mbotune.base.errors import InputError
from mbotune.base.seeds import derive_seed, small_seed
from mbotune.migrations.format_4 import Upgrade
from mbotune.solver.tunable.adapter import KIND
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.encoding import event_from
from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog
from mbotune.tuning.records.phases import Phase, phase_named
from mbotune.tuning.records.runs import Run, RunBlock, RunKey
from mbotune.tuning.storage.backend import Backend, Folder
from mbotune.tuning.storage.snapshots import Snapshot

Event = tuple[str, Any]

_EVENTS = "mbotune:events:"


def stored_events(backend: Backend, name: str, snapshot: Snapshot) -> list[Event]:
    """Returns the events of a study of format 2 or 3, in order."""
    holders = [snapshot.user_attrs, *(trial.system_attrs for trial in snapshot.trials)]
    if isinstance(backend, Folder):
        holders += [json.loads(line)["system_attr"] for line in backend.journal.old_events[snapshot.id]]
    batches = {int(key[len(_EVENTS) :]): each[key] for each in holders for key in each if key.startswith(_EVENTS)}
    if 0 not in batches:
        raise InputError(f"study '{name}' was copied without its first trial, which holds its records")
    return [event for number in sorted(batches) for event in _unpacked(batches[number])]


def _unpacked(batch: str | list[Event]) -> list[Event]:
    return json.loads(zlib.decompress(base64.b64decode(batch))) if isinstance(batch, str) else batch


def history_of(name: str, events: list[Event], format: int) -> History:
    """Returns the study of these events, of which the first is a header."""
    history, upgrade = History(name, StudyLog()), Upgrade(format)
    history.record_name(name)
    failures = {
        RunKey(phase_named(each["phase"]), Assignment(each["configuration"]), each["instance"], each["run"]): each
        for kind, each in events
        if kind == "failure"
    }
    for kind, fields in events:
        if kind == "runs":
            phase, configuration = phase_named(fields["phase"]), Assignment(fields["configuration"])
            for instance, first, costs, *endings in fields["pieces"]:
                block = as_block(history, phase, configuration, instance, first, costs)
                if history.header.profile.kind == KIND:
                    history.add(block)
                else:
                    _add_singly(history, block, endings, failures, upgrade)
        elif kind != "failure":
            for event in upgrade.events(kind, fields):
                history.add(event_from(*event))
    upgrade.keep_verdict(history)
    return history


def as_block(
    history: History, phase: Phase, configuration: Assignment, instance: int, first: int, costs: Sequence[float]
) -> RunBlock:
    """Returns runs that were stored as their costs alone, with the seeds that they had."""
    seed = derive_seed(history.run_seed(phase), history.header.instances[instance].fingerprint)
    return RunBlock(phase, configuration, instance, first, seed + first, costs)


def _add_singly(
    history: History, block: RunBlock, endings: list[Any], failures: dict[RunKey, Any], upgrade: Upgrade
) -> None:
    """Adds the runs of a user's solver. Format 2 stored no `endings`, which are each run's seconds and status."""
    for step, cost in enumerate(block.costs):
        key = block.key._replace(number=block.number + step)
        failure = failures.get(key, {})
        seconds, status = endings[step] if endings else (None, Status.FAILED if failure else Status.OK)
        run = Run(*key, small_seed(block.seed + step), cost, Status(status), seconds, output=None)
        reused = history.header.traits.deterministic and seconds == 0
        account = upgrade.run({"error": failure.get("error")})
        history.add(run._replace(**account, rejects=failure.get("rejects", False), reused=reused))
