"""Opening, listing, renaming, deleting and showing stored studies."""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path

from mbotune import repository
from mbotune.base import checks
from mbotune.base.errors import InputError, RunError
from mbotune.base.files import write_atomically
from mbotune.cleanup import clean_up
from mbotune.study import Study
from mbotune.tuning.definition.schema import checked_name
from mbotune.tuning.storage import optuna_encoding, snapshots
from mbotune.tuning.storage.backend import Backend

_log = logging.getLogger(__name__)


def load_study(name: str, *, dir: str | Path = "results", storage: str | None = None) -> Study:
    """Opens a stored study. It writes nothing, and runs no solver.

    Args:
        name: The study's name.
        dir, storage: Where it is stored, as for `run`.

    Example:
        >>> study = run(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), workers=0)
        >>> load_study("study").export() == study.export()
        True
    """
    backend = Backend(dir, storage)
    return Study(repository.read(backend, name), backend.outputs(name))


def list_studies(*, dir: str | Path = "results", storage: str | None = None) -> list[Study]:
    """Returns all stored studies. One that this release cannot open is left out, with a notice.

    Args:
        dir, storage: Where they are stored, as for `run`.

    Example:
        >>> list_studies(dir="an-empty-folder")
        []
    """
    backend = Backend(dir, storage)
    return repository.of_each_study(backend, lambda name: Study(repository.read(backend, name), backend.outputs(name)))


def rename_study(name: str, new_name: str, *, dir: str | Path = "results", storage: str | None = None) -> Study:
    """Renames a stored study with its groups and notes, and moves its folder of outputs.

    Args:
        name: The study's name.
        new_name: One that the storage does not have yet. Pass it to `run` as `name` to resume or extend the study.
        dir, storage: Where it is stored, as for `run`.

    Example:
        >>> study = run(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), workers=0)
        >>> rename_study("study", "monday").name
        'monday'
    """
    backend = Backend(dir, storage)
    repository.read(backend, name)
    if checked_name(new_name) == name:
        raise InputError(f"the study is called '{name}' already")
    with backend.claim(name), backend.claim(new_name):
        history = repository.read(backend, name)
        if repository.find(backend, new_name):
            raise InputError(f"{backend} has a study '{new_name}' already")
        repository.put(backend, history)
        snapshots.write(backend, new_name, snapshots.read(backend, name) or snapshots.Snapshot())
        repository.remove(backend, history)
        repository.put(backend, history := repository.read(backend, new_name))
    clean_up(backend)
    renamed = Study(history, backend.outputs(new_name))
    with contextlib.suppress(OSError):  # it has none, or the new name has one already
        backend.outputs(name).rename(backend.outputs(new_name))
    if renamed.finished:
        write_atomically(backend.outputs(new_name) / "export.json", renamed.export_text())
    return renamed


def delete_study(name: str, *, dir: str | Path = "results", storage: str | None = None) -> None:
    """Deletes a stored study with its groups, without asking. Its folder of outputs stays.

    Args:
        name: The study's name, which is free afterwards.
        dir, storage: Where it is stored, as for `run`.

    Example:
        >>> study = run(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), workers=0)
        >>> delete_study("study")
        >>> list_studies()
        []
    """
    backend = Backend(dir, storage)
    repository.read(backend, name)
    with backend.claim(name):
        repository.remove(backend, repository.read(backend, name))
    clean_up(backend, deleted=True)


def _tidy(backend: Backend) -> None:
    """Upgrades studies of format 1, which Rename would destroy, and mends what Rename and Delete leave behind."""
    from mbotune.studies.dashboard.finalize import is_finalized

    for name in repository.study_names(backend):
        snapshot = snapshots.read(backend, name, with_trials=False)
        if not (snapshot and is_finalized(snapshot)):
            try:
                if not optuna_encoding.holds_study(snapshot) or repository.is_finished(backend, name):
                    with backend.claim(name):
                        repository.put(backend, repository.read(backend, name))
            except InputError as error:
                if not optuna_encoding.holds_study(snapshot):
                    _log.warning("do not rename study '%s' in the dashboard, as it was not upgraded: %s", name, error)
    repository.drop_orphans(backend)


def dashboard(
    *,
    dir: str | Path = "results",
    storage: str | None = None,
    host: str = "127.0.0.1",
    port: int = 8080,
    allow_remote: bool = False,
    on_ready: Callable[[str], None] = print,
) -> None:
    """Serves optuna-dashboard until it is interrupted. Studies of format 1 are upgraded first.

    Args:
        dir, storage: Where the studies are stored, as for `run`.
        host: The address to listen on.
        port: 0 takes a free one.
        allow_remote: Permits a host beyond loopback. There is no login.
        on_ready: Is called with the dashboard's URL.

    Example:
        >>> import contextlib, sys
        >>> with contextlib.suppress(SystemExit):
        ...     dashboard(port=0, on_ready=lambda url: sys.exit(print(url)))
        http://127.0.0.1:...
    """
    from mbotune.studies.dashboard.server import serve

    if not callable(on_ready):
        raise checks.refuse("on_ready", "a function", on_ready)
    # Created if need be, so that the dashboard can be opened before the first study starts.
    backend = Backend(dir, storage, create=True)
    host, allow_remote = checks.text("host", host), checks.flag("allow_remote", allow_remote)
    clean_up(backend)
    before, deleted = set(repository.study_names(backend)), False

    def tidy(after_delete: bool) -> None:
        nonlocal deleted
        _tidy(backend)
        if after_delete:
            deleted = True
            clean_up(backend, deleted)  # it tells that this dashboard puts it off

    try:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(RunError):  # a folder that cannot be written can still be shown
                stack.enter_context(backend.in_use())  # its pages hold the ids of trials
            serve(backend, host, port, allow_remote, on_ready, tidy)
    finally:
        clean_up(backend, deleted or not before <= set(repository.study_names(backend)))
