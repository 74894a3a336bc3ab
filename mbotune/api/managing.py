"""Opening, listing, renaming, deleting and showing stored studies."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from mbotune.api.reading.study import Study, stored_study
from mbotune.api.storing import deleting, outputs, renaming, repository, upkeep
from mbotune.base import checks
from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.study_name import checked_name
from mbotune.tuning.storage.backend import Claimed, DiskFull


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
        backend, lambda entry: stored_study(repository.history_of(backend, entry), backend.outputs(entry.name))
    )


def rename_study(name: str, new_name: str, *, dir: str | Path = "results", storage: str | None = None) -> Study:
    """Renames a stored study with its groups and notes, and moves the exports and reports in its folder.

    Args:
        name: The study's name, or the key of a log that is set aside, which then becomes a study again.
        new_name: One that the storage does not have yet. Pass it to `run` as `name` to resume or extend the study.
        dir, storage: Where it is stored, as for `run`.

    Example:
        >>> study = run(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), workers=0)
        >>> rename_study("study", "monday").name
        'monday'
    """
    backend = repository.backend_of(dir, storage)
    if checks.text("name", name) == checked_name(new_name):
        repository.require_study(backend, name)
        raise InputError(f"the study is called '{name}' already")
    if not backend.exists:
        repository.require_study(backend, name)
    catalogue = upkeep.settle_names(backend)
    folder, new_folder = backend.outputs(name), backend.outputs(new_name)
    outputs.check_room_for_move(folder, new_folder)
    with _unless_running("rename"), contextlib.ExitStack() as claims:
        for each in dict.fromkeys((catalogue.name_to_claim(name), new_name)):
            claims.enter_context(backend.claim(each))
        renaming.rename(backend, name, new_name)
        if new_name not in catalogue.studies:  # else this goes on from a killed rename, which has moved some files
            outputs.clear(new_folder)
        renamed = stored_study(repository.read(backend, new_name), new_folder)
        outputs.move(folder, new_folder)
        if renamed.finished:
            outputs.write_export(new_folder, renamed.export_text())
    upkeep.tidy(backend)
    return renamed


@contextlib.contextmanager
def _unless_running(action: str) -> Iterator[None]:
    try:
        yield
    except Claimed as claimed:
        raise InputError(f"study '{claimed.study}' is being run by another driver; stop it to {action} it") from None


def delete_study(name: str, *, dir: str | Path = "results", storage: str | None = None) -> None:
    """Deletes a stored study with its groups, without asking. Its folder of outputs stays.

    Args:
        name: The study's name, which is free afterwards, or the key of a log that is set aside.
        dir, storage: Where it is stored, as for `run`.

    Example:
        >>> study = run(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), workers=0)
        >>> delete_study("study")
        >>> list_studies()
        []
    """
    backend = repository.backend_of(dir, storage)
    with _unless_running("delete"):
        deleting.delete(backend, checks.text("name", name))
    with contextlib.suppress(DiskFull):
        upkeep.tidy(backend)


def dashboard(
    *,
    dir: str | Path = "results",
    storage: str | None = None,
    host: str = "127.0.0.1",
    port: int = 8080,
    allow_remote: bool = False,
    on_ready: Callable[[str], None] = print,
) -> None:
    """Serves optuna-dashboard until it is interrupted. It first upgrades studies of earlier formats.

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
    from mbotune.api.reading.run_details import describe_run
    from mbotune.studies.dashboard.application import Commands
    from mbotune.studies.dashboard.server import serve

    if not callable(on_ready):
        raise checks.refuse("on_ready", "a function", on_ready)
    # Created if need be, so that the dashboard can be opened before the first study starts.
    backend = repository.backend_of(dir, storage, create=True)
    host, allow_remote = checks.text("host", host), checks.flag("allow_remote", allow_remote)

    def tidy() -> None:
        with contextlib.suppress(RunError):  # a folder that cannot be written can still be shown
            upkeep.tidy(backend, upgrading=True)

    commands = Commands(
        tidy=tidy,
        rename=partial(rename_study, dir=dir, storage=storage),
        delete=partial(delete_study, dir=dir, storage=storage),
        read=partial(repository.read, backend),
        describe_run=describe_run,
        verdict_html=lambda history: stored_study(history, backend.outputs(history.name))._repr_html_(),
    )
    serve(backend, host, port, allow_remote, on_ready, commands)
