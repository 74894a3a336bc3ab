"""The studies of a storage: found in whichever format they were written, and kept in today's."""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from mbotune import FORMAT_VERSION
from mbotune.base import checks
from mbotune.base.errors import InputError, RunError, suggestion
from mbotune.base.files import write_atomically
from mbotune.studies.analysis.listing import Listing, listing_of
from mbotune.tuning.definition.schema import SPARE
from mbotune.tuning.storage import optuna_encoding, snapshots
from mbotune.tuning.storage.backend import Backend, Folder
from mbotune.tuning.storage.log_stores import belongs_to, new_key, owner
from mbotune.tuning.storage.optuna_encoding import LISTING, LOG_SIZE, PACKED_LOG, holds_study, optuna_name
from mbotune.tuning.storage.run_history import RunHistory, check_format
from mbotune.tuning.storage.snapshots import FORMAT, Snapshot
from mbotune.tuning.storage.study_log import unpacked

_log = logging.getLogger(__name__)
_T = TypeVar("_T")
FORMAT_1_HEADER = "mbotune:header"


def backend_of(folder: str | Path, storage: str | None = None, *, create: bool = False) -> Backend:
    """Returns the storage that a user's `dir` and `storage` stand for. With `create`, it need not exist yet."""
    if storage is None:
        return Folder(checks.path("dir", folder), create)
    from mbotune.tuning.storage.database import Database

    return Database(checks.path("dir", folder), checks.text("storage", storage), create)


def _is_ours(shown: Snapshot | None) -> bool:
    return shown is not None and (holds_study(shown) or FORMAT_1_HEADER in shown.system_attrs)


def name_in_log(backend: Backend, key: str) -> str:
    """Returns the name that a log gives its study, or what its key tells of that if it is too damaged."""
    with backend.reporting_faults(), contextlib.suppress(InputError):
        history = RunHistory.replayed(None, backend.logs.read(key), with_runs=False)
        if history and belongs_to(key, history.name):
            return history.name
    return owner(key)


def study_names(backend: Backend) -> list[str]:
    """Returns the names of mbotune's studies; a storage may hold others."""
    names = [name.removesuffix(SPARE) for name, shown in snapshots.read_all(backend).items() if _is_ours(shown)]
    lost = [name_in_log(backend, key) for key in backend.lost_logs()] if backend.exists else []
    return list(dict.fromkeys([*names, *lost]))


def of_each_study(backend: Backend, opened: Callable[[str], _T]) -> list[_T]:
    """Returns what `opened` gives for each name. A study that this release cannot open is left out, with a notice."""
    found = []
    for name in study_names(backend):
        try:
            found.append(opened(name))
        except InputError as error:
            _log.warning("%s", error)
    return found


def listing(backend: Backend, name: str) -> Listing:
    """Returns what `mbotune list` shows of a study. It reads runs only if its verdict or leaders are not stored."""
    shown = snapshots.read_or_spare(backend, name, with_trials=False) or Snapshot()
    key, stored = _own_log(backend, name, shown), shown.system_attrs.get(LISTING)
    with backend.reporting_faults():
        if key is None:
            is_current = shown.user_attrs.get(FORMAT, 0) <= FORMAT_VERSION
        else:
            is_current = shown.system_attrs.get(LOG_SIZE) == backend.logs.size(key)
        if stored and is_current:
            return Listing(stored[0] | {"study": name}, *stored[1:])
        history = RunHistory.replayed(name, backend.logs.read(key), with_runs=False) if key else None
    if history is None or history.outcome or history.damaged_line or not history.leaders:
        history = read(backend, name)
    return listing_of(history)


def _own_log(backend: Backend, name: str, shown: Snapshot | None) -> str | None:
    """Returns the key of the log that the study's driver writes. A copy has none yet, nor has one of an old format."""
    keys = [shown.log] if shown and shown.log else []
    keys += backend.lost_logs()
    return next((key for key in reversed(keys) if belongs_to(key, name)), None)


def find(backend: Backend, name: str) -> RunHistory | None:
    """Returns the stored study of that name, or None if the name is free."""
    shown = snapshots.read_or_spare(backend, name, with_trials=False)
    if shown:
        check_format(name, shown.user_attrs.get(FORMAT, 0))
    if (key := _own_log(backend, name, shown)) or (shown and shown.log):
        return _from_log(backend, name, key, shown)
    shown = snapshots.read_or_spare(backend, name)
    if shown and _is_ours(shown):
        from mbotune import migrations

        return migrations.read(backend, name, shown)
    shows_a_group = shown is not None and name.rpartition(" [")[0] in study_names(backend)
    if optuna_encoding.is_vacant(shown) and not shows_a_group:
        return None
    raise InputError(f"{backend} has another kind of study called '{name}'; choose another name")


def _from_log(backend: Backend, name: str, key: str | None, shown: Snapshot | None) -> RunHistory:
    """Reads the study's own log. A packed one stands in for it, and else the log of the study that was copied."""
    with backend.reporting_faults():
        history = RunHistory.replayed(name, backend.logs.read(key)) if key else None
        if history:
            history.log.key = key
        is_cut_short = history and shown and shown.system_attrs.get(LOG_SIZE, 0) > len(history.log.data)
        if history is None or history.damaged_line or is_cut_short:
            history = _from_packed_log(backend, name) or history
        if history is None and shown and shown.log:
            history = RunHistory.replayed(name, backend.logs.read(shown.log))
    if history is None:
        raise InputError(
            f"the log of study '{name}' is missing, or damaged from its start. Only a finished study can be copied "
            "without its log; `mbotune delete` frees the name"
        )
    if history.damaged_line:
        _log.warning("%s; this is the study as it was before that line", _damage(history))
    return history


def _from_packed_log(backend: Backend, name: str) -> RunHistory | None:
    shown = snapshots.read_or_spare(backend, name) or Snapshot()
    packed = shown.trials[0].system_attrs.get(PACKED_LOG) if shown.trials else None
    return RunHistory.replayed(name, unpacked(packed)) if packed else None


def _damage(history: RunHistory) -> str:
    return f"the log of study '{history.name}' is damaged at line {history.damaged_line}"


def read(backend: Backend, name: str) -> RunHistory:
    """Returns the stored study of that name. Raises InputError if there is none."""
    if (history := find(backend, checks.text("name", name))) is None:
        raise no_such_study(backend, name)
    return history


def no_such_study(backend: Backend, name: str) -> InputError:
    return InputError(f"there is no study '{name}' in {backend}.{suggestion(name, study_names(backend))}")


def keep(backend: Backend, history: RunHistory) -> None:
    """Gives a study that was read a whole log of its own, to go on from. The caller must hold the study's claim.

    A damaged log is set aside and cut off before the damage, and RunError then says so.
    """
    log = history.log
    with backend.reporting_faults():
        if history.damaged_line and log.key:
            kept = backend.outputs(history.name) / f"damaged-{log.key}-{history.damaged_line}.log"
            write_atomically(kept, b"".join(backend.logs.read(log.key)))
            backend.logs.write(log.key, bytes(log.data))
            raise RunError(
                f"{_damage(history)}. All that lies before it is kept, and the same command goes on from there. "
                f"The log as it was is in {kept}"
            )
        if log.key is None:
            history.rename(history.name)
            log.key = new_key(history.name)
        if backend.logs.size(log.key) != len(log.data):
            backend.logs.write(log.key, bytes(log.data))
    log.stored = len(log.data)


def put(backend: Backend, history: RunHistory, phase: str = "stopped") -> None:
    """Stores a study that no driver is running, and shows it in Optuna. The caller must hold the study's claim."""
    from mbotune.studies.dashboard.finalize import finalize, show_unfinished
    from mbotune.study import stored_study

    if history.damaged_line:
        raise InputError(f"{_damage(history)}; `mbotune run` goes on from what lies before it")
    keep(backend, history)
    if history.finished:
        finalize(backend, stored_study(history, backend.outputs(history.name))._result)
    else:
        show_unfinished(backend, history, phase)


def remove(backend: Backend, name: str) -> None:
    """Deletes a study with its log. Its groups go first, so that a crash leaves nothing that could be taken for it."""
    for other, shown in snapshots.read_all(backend).items():
        is_group = shown.user_attrs.get(snapshots.VIEW_OF) == name or "mbotune:group_of" in shown.system_attrs
        if is_group and other.startswith(optuna_name(name, "")[:-1]):
            snapshots.delete(backend, other)
    for each in (name + SPARE, name):
        if _is_ours(snapshots.read(backend, each, with_trials=False)):
            snapshots.delete(backend, each)
    remove_unnamed_logs(backend, name)


def remove_unnamed_logs(backend: Backend, name: str) -> None:
    """Removes the logs of this name that no Optuna study names. The caller must hold the name's claim."""
    named = {shown.log for shown in snapshots.read_all(backend).values()}
    with backend.reporting_faults():
        for key in backend.logs.keys():  # noqa: SIM118
            if belongs_to(key, name) and key not in named:
                backend.logs.remove(key)
