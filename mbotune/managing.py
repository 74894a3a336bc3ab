"""Opening, listing, renaming, deleting and showing stored studies."""

import contextlib
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mbotune import cleanup, repository
from mbotune.base import checks
from mbotune.base.errors import InputError, RunError
from mbotune.base.files import write_atomically
from mbotune.study import Study, stored_study
from mbotune.tuning.definition.schema import checked_name
from mbotune.tuning.storage import snapshots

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
    backend = repository.backend_of(dir, storage)
    return stored_study(repository.read(backend, name), backend.outputs(name))


def list_studies(*, dir: str | Path = "results", storage: str | None = None) -> list[Study]:
    """Returns all stored studies. One that this release cannot open is left out, with a notice.

    Args:
        dir, storage: Where they are stored, as for `run`.

    Example:
        >>> list_studies(dir="an-empty-folder")
        []
    """
    backend = repository.backend_of(dir, storage)
    return repository.of_each_study(
        backend, lambda name: stored_study(repository.read(backend, name), backend.outputs(name))
    )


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
    backend = repository.backend_of(dir, storage)
    repository.read(backend, name)
    if checked_name(new_name) == name:
        raise InputError(f"the study is called '{name}' already")
    with backend.claim(name), backend.claim(new_name):
        history = repository.read(backend, name)
        if repository.find(backend, new_name):
            raise InputError(f"{backend} has a study '{new_name}' already")
        repository.put(backend, history)
        # The copy names the old log, as after the dashboard's Rename, until it gets one of its own.
        snapshots.write(backend, new_name, snapshots.read(backend, name) or snapshots.Snapshot())
        repository.remove(backend, name)
        repository.put(backend, history := repository.read(backend, new_name))
    cleanup.tidy(backend)
    renamed = stored_study(history, backend.outputs(new_name))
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
    backend = repository.backend_of(dir, storage)
    if checks.text("name", name) not in repository.study_names(backend):
        repository.read(backend, name)  # it names the cause
    with backend.claim(name):
        repository.remove(backend, name)
    cleanup.tidy(backend)


def dashboard(
    *,
    dir: str | Path = "results",
    storage: str | None = None,
    host: str = "127.0.0.1",
    port: int = 8080,
    allow_remote: bool = False,
    on_ready: Callable[[str], None] = print,
) -> None:
    """Serves optuna-dashboard until it is interrupted. It first upgrades studies of format 1, and mends the journal.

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
    from mbotune.run_details import describe_run
    from mbotune.studies.dashboard.application import Commands
    from mbotune.studies.dashboard.server import serve

    if not callable(on_ready):
        raise checks.refuse("on_ready", "a function", on_ready)
    # Created if need be, so that the dashboard can be opened before the first study starts.
    backend = repository.backend_of(dir, storage, create=True)
    host, allow_remote = checks.text("host", host), checks.flag("allow_remote", allow_remote)

    def tidy() -> None:
        with contextlib.suppress(RunError):  # a folder that cannot be written can still be shown
            cleanup.tidy(backend, upgrading=True)

    rename = partial(rename_study, dir=dir, storage=storage)
    commands = Commands(tidy, rename, partial(repository.read, backend), describe_run)
    serve(backend, host, port, allow_remote, on_ready, commands)
