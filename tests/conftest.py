import gc
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings

from support.isolation import leave_the_network, move_home, only_loopback

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of the many child processes compiles our source again
    sys.dont_write_bytecode = False
    gc.set_threshold(50_000)  # as the command line does
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job's children would ignore Ctrl-C
    leave_the_network()
    home = Path(tempfile.mkdtemp(prefix="h", dir="/tmp"))  # short, as Ray's socket paths go below it
    move_home(home)
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in item.fixturenames or "postgres" in item.name:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def blank_pdfs(request):
    """Matplotlib's rendering takes most of a report's time, so only slow tests do it. All tests build the figures."""
    if request.node.get_closest_marker("slow"):
        yield
    else:
        with mock.patch("matplotlib.figure.Figure.savefig", lambda figure, file, **options: file.write(b"%PDF")):
            yield


def _need(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def need():
    """Skips where something is missing; in CI, where all is installed, it fails."""
    return _need


@pytest.fixture(scope="session")
def own_network():
    """`ray start` listens on every interface, so clusters run only where there is none but loopback."""
    _need(only_loopback(), "a network namespace of its own")


@pytest.fixture
def solved(monkeypatch):
    """Counts the runs that in-process workers solve."""
    from mbotune.tuning.workers.blocks import Worker

    counts, solve = [], Worker.solve

    def counting(worker, pieces, gpus=()):
        counts.extend(len(piece.runs) for piece in pieces)
        return solve(worker, pieces, gpus)

    monkeypatch.setattr(Worker, "solve", counting)
    return counts


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A finished study and its folder. Read-only."""
    from support.studies import run_small

    folder = tmp_path_factory.mktemp("finished")
    return run_small(folder, baselines=["iterated-greedy"]), folder


@pytest.fixture(scope="session")
def stopped(tmp_path_factory):
    """The folder of a study that was stopped in its search. Read-only."""
    from support.studies import run_until

    folder = tmp_path_factory.mktemp("stopped")
    run_until(12, pytest.MonkeyPatch(), {}, dir=folder)
    return folder


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The file of a slower study with an instance file of its own, and its export from one Ray worker."""
    import mbotune
    from support.processes import cli, exported
    from support.shops import random_shop
    from support.studies import SLOWER, study_file

    folder = tmp_path_factory.mktemp("undisturbed")
    mbotune.write_instance(random_shop(1, 20, 4, decimals=1), folder / "shop.xlsx")
    instances = ["SDST50_ta001", "shop.xlsx", "SDST10_ta031"]
    file = study_file(folder, instances=instances, references={"shop": 150.5}, **SLOWER)
    cli("run", file, "--workers", 1, "--dir", folder)
    return file, exported("small", "--dir", folder)


@pytest.fixture(scope="module")
def browser(need, own_network):
    from support.browser import chromium

    with chromium(need) as chrome:
        yield chrome
