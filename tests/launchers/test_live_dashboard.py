"""`mbotune dashboard` in a real browser, beside a study that runs on Ray."""

import re
import shutil
import tempfile
from pathlib import Path

import pytest

import mbotune
from mbotune.api.storing.repository import backend_of
from mbotune.tuning.storage import snapshots
from support.browser import click, page_of, serving, show, studies_at, text_of
from support.postgres import Postgres
from support.processes import background, cli, kill_tree, wait_until
from support.solvers import shell_study

# From its 70th run on, it waits for the file `gate`.
SCRIPT = """
    echo >> log; [ "$(cat log | wc -l)" -ge 70 ] && until [ -e gate ]; do sleep 0.1; done
    [ "$1" -ge 9 ] && { echo "out of licences" >&2; exit 3; }
    echo $((1 + ($1 - 3) * ($1 - 3) + $4 % 3))
"""
DRAWN_VALUES = (
    "return document.getElementById('plot-history').data.find(trace => trace.name == 'penalised mean cost of mine').y"
)


@pytest.fixture(params=["folder", "postgres"])
def storage(request):
    if request.param == "folder":
        yield None
        return
    server = Postgres(Path(tempfile.mkdtemp(dir="/tmp")))
    server.start()
    yield server.url
    server.crash()
    shutil.rmtree(server.folder)


def until_shown(browser, pattern):
    return wait_until(lambda: re.search(pattern, text_of(browser)), 90, 0.3)


def test_one_page_stays_open_from_the_first_runs_to_the_verdict_and_beyond(browser, tmp_path, storage):
    file = shell_study(tmp_path, SCRIPT, runs=200, start_from=[{"x": 10}])
    flags, place = ["--storage", storage] if storage else [], {"dir": tmp_path, "storage": storage}
    run = ("run", file, "--dir", tmp_path, *flags)
    with serving("mbotune", tmp_path, *flags) as url:
        with background(*run) as driver:
            wait_until(lambda: (tmp_path / "log").exists() and (tmp_path / "log").stat().st_size >= 70, pause=0.2)
            address = wait_until(lambda: studies_at(url), pause=0.3)["mine"]
            show(browser, page := page_of(url, "mine"), "running", plots=1, text="Best Trial")
            browser.execute_script("window.isTheSamePage = true")
            until_shown(browser, r"Search, \d+% done, with [12] of [12] cores.* left\.")
            until_shown(browser, r"failed \(it exited with code 3: out of licences\)")

            def shows_the_leader():
                leader = mbotune.load_study("mine", **place).export(provisional=True)["configurations"][0]["trial"]
                return f"Best Trial (number={leader}): the leader, not yet validated" in text_of(browser)

            wait_until(shows_the_leader, 60, 0.5)
            kill_tree(driver)
        until_shown(browser, r"Stopped, \d+% done\.")
        wait_until(lambda: " left" not in text_of(browser), 60, 0.3)

        click(browser, "//a[contains(@href, '/note')]")
        click(browser, "//*[@data-testid='EditIcon']/..")
        wait_until(lambda: browser.find_elements("css selector", "textarea:not([aria-hidden])"))[0].send_keys("my idea")
        (tmp_path / "gate").touch()
        cli(*run, "--workers", 0)
        until_shown(browser, "Finished. The winner is trial")
        click(browser, "//button[contains(., 'Save')]")
        until_shown(browser, "Success to save the note")
        until_shown(browser, "my idea")

        for more in ((), ("--runs", 400)):
            cli(*run, "--workers", 0, *more)
            click(browser, f"//a[@href='/dashboard/studies/{address}']")
            best = mbotune.load_study("mine", **place).export()
            until_shown(browser, rf"Best Trial \(number={best['configurations'][0]['trial']}\)\n")
            trials = snapshots.read(backend_of(tmp_path, storage), "mine").trials
            values = [trial.value for trial in trials if trial.value is not None]
            wait_until(lambda values=values: browser.execute_script(DRAWN_VALUES) == values, 30, 0.3)
        assert browser.execute_script("return window.isTheSamePage") and browser.current_url == page
        assert studies_at(url) == {"mine": address} and "Failed" not in text_of(browser)
