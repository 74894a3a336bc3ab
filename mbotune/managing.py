"""Opening, listing and showing stored studies."""

import logging
from collections.abc import Callable
from pathlib import Path

from mbotune import checks, shelf
from mbotune.errors import InputError
from mbotune.study import Study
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
    return Study(shelf.read(backend, name), backend.outputs(name))


def list_studies(*, dir: str | Path = "results", storage: str | None = None) -> list[Study]:
    """All stored studies. One that this release cannot open is left out, with a notice.

    Args:
        dir, storage: Where they are stored, as for `run`.

    Example:
        >>> list_studies(dir="an-empty-folder")
        []
    """
    backend, studies = Backend(dir, storage), []
    for name in shelf.study_names(backend):
        try:
            studies.append(Study(shelf.read(backend, name), backend.outputs(name)))
        except InputError as error:
            _log.warning("%s", error)
    return studies


def dashboard(
    *,
    dir: str | Path = "results",
    storage: str | None = None,
    host: str = "127.0.0.1",
    port: int = 8080,
    allow_remote: bool = False,
    on_ready: Callable[[str], None] = print,
) -> None:
    """Serves optuna-dashboard until it is interrupted.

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
    from mbotune.studies.pages.dashboard import serve

    if not callable(on_ready):
        raise checks.refuse("on_ready", "a function", on_ready)
    # Created if need be, so that the dashboard can be opened before the first study starts.
    backend = Backend(dir, storage, create=True)
    serve(backend, checks.text("host", host), port, checks.flag("allow_remote", allow_remote), on_ready)
