"""`mbotune dashboard` in a real browser. One server for each kind of storage shows the same simulated studies."""

import csv
import io
import json
import shutil
import tempfile
import urllib.request
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode

import optuna
import pytest

import mbotune
from mbotune.api.running.launching import Launch, run_study
from mbotune.api.storing.repository import backend_of
from support.browser import click, column, page_of, press, serving, show, studies_at, text_of
from support.notes import note_on, stock_storage
from support.postgres import Postgres
from support.processes import wait_until
from support.showcase import STUDIES, store
from support.studies import small

TINY = {"instances": ["SDST50_ta001", "SDST10_ta031"], "unseen": [], "budget": 100, "trials": 4}
PLOTS = "[...document.querySelectorAll('.js-plotly-plot')]"


class Board(NamedTuple):
    browser: object
    url: str
    place: dict

    def open(self, study, page="", **waiting):
        show(self.browser, page_of(self.url, study) + page, f"{study}{page.replace('/', '-')}", **waiting)
        return text_of(self.browser)

    def table(self, study, rest="", **query):
        self.browser.get(f"{self.url}/mbotune/studies/{studies_at(self.url)[study]}/trials{rest}?{urlencode(query)}")
        return text_of(self.browser)

    def cells(self, *headings):
        return list(zip(*(column(self.browser, heading) for heading in headings), strict=True))

    def follow(self, link):
        self.browser.find_element("link text", link).click()

    def download(self, link):
        address = self.browser.find_element("xpath", f"//a[contains(., '{link}')]").get_attribute("href")
        return list(csv.DictReader(io.StringIO(urllib.request.urlopen(address).read().decode())))

    def in_optuna(self, study):
        return optuna.load_study(study_name=study, storage=stock_storage(**self.place))

    def until(self, text):
        wait_until(lambda: text in text_of(self.browser), 60, 0.1)


@pytest.fixture(scope="module")
def studies():
    return {name: simulated() for name, simulated in STUDIES.items()}


@pytest.fixture(scope="module", params=["folder", "postgres"])
def place(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    if request.param == "folder":
        yield {"dir": folder, "storage": None}
        return
    server = Postgres(Path(tempfile.mkdtemp(dir="/tmp")))
    server.start()
    yield {"dir": folder, "storage": server.url}
    server.crash()
    shutil.rmtree(server.folder)


@pytest.fixture(scope="module")
def board(browser, studies, place):
    for name, study in studies.items():
        store(study.history, name, **place)
    with serving("mbotune", place["dir"], *(["--storage", place["storage"]] if place["storage"] else [])) as url:
        yield Board(browser, url, place)


def test_an_evaluations_best_trial_keeps_the_constraints_and_one_that_always_crashed_has_failed(board):
    page = board.open("evaluation", text="Best Trial (")
    assert "Params = [x: 0.4, k: 0]" in page and "Constraints: mean(gap) <= 0.5: holds" in page
    importances = f"{board.url}/api/studies/{studies_at(board.url)['evaluation']}/param_importances"
    assert json.load(urllib.request.urlopen(importances)) == {"param_importances": [[]]}  # of four configurations
    board.table("evaluation")
    assert board.cells("role", "state", "feasible", "failed runs")[1:] == [
        ("x=0.9,k=0", "pruned", "false", "0"),
        ("x=0.4,k=0", "complete", "true", "0"),
        ("x=0.3,k=3", "fail", "false", "20"),
    ]


def test_a_study_without_a_winner_has_no_best_trial_and_no_star(board):
    board.open("hopeless", text="Best Trial")
    board.until("Finished. There is no winner.")
    assert "Best Trial (" not in text_of(board.browser)
    symbols = f"return {PLOTS}.flatMap(plot => plot.data.filter(it => it.x?.length).map(it => it.marker?.symbol))"
    wait_until(lambda: "diamond" in board.browser.execute_script(symbols), 30, 0.2)
    assert "star" not in board.browser.execute_script(symbols)
    board.table("hopeless")
    assert not any("winner" in role for role in column(board.browser, "role"))


def test_a_baseline_has_its_runs_and_its_constraints(board):
    board.table("cost", where="'baseline' in role")
    bold, timid = board.cells("trial", "runs", "constraints", "metric gap")
    assert bold[2] == "mean(gap) <= 0.5: broken" and timid[2] == "mean(gap) <= 0.5: holds"
    assert float(bold[3]) == pytest.approx(0.9, abs=0.02) and int(bold[1]) > 0
    board.follow(bold[0])
    assert f"{bold[1]} of {bold[1]} runs" in text_of(board.browser) and "x=0.9" in text_of(board.browser)


def test_the_filter_takes_any_column_and_sorts_pages_and_downloads(board):
    trials = board.in_optuna("cost").trials
    expected = [
        trial.number
        for trial in sorted(trials, key=lambda trial: -trial.value)
        if trial.user_attrs["metric gap"] < 0.6 and trial.user_attrs["runs"] > 4 and trial.params["k"] < 3
    ]
    assert 2 < len(expected) < len(trials)
    for gap in ("gap", "metric gap", "mean(gap)"):
        board.table("cost", where=f"{gap} < 0.6 and runs > 4 and k < 3 and failed runs == 0 and state != 'fail'")
        assert set(column(board.browser, "trial")) == set(map(str, expected))
    board.follow("value")
    assert (values := list(map(float, column(board.browser, "value")))) == sorted(values)
    board.follow("value")
    assert column(board.browser, "trial") == list(map(str, expected))
    assert [int(row["trial"]) for row in board.download("Download as CSV")] == expected

    assert len(trials) > 100
    board.table("cost", sort="x")
    listed = column(board.browser, "x")
    board.follow("Next page")
    assert len(listed) == 100
    assert list(map(float, listed + column(board.browser, "x"))) == sorted(trial.params["x"] for trial in trials)
    assert len(board.download("Download as CSV")) == len(trials)
    assert "there is no column 'rusn'. Did you mean 'runs'?" in board.table("cost", where="rusn > 1")


def test_the_switch_hides_the_infeasible_trials_and_no_others(board):
    trials = board.in_optuna("cost").trials
    feasible = [trial.number for trial in trials if max(trial.constraints.values()) <= 0]
    assert {trial.number for trial in trials if trial.params["x"] < 0.45} <= set(feasible)
    assert all(trials[number].params["x"] < 0.55 for number in feasible)
    board.open("cost", "/smartSelection", text="Include Infeasible trials")
    click(board.browser, "//*[text()='Include Infeasible trials']")
    drawn = "return document.getElementById('plot-parallel-coordinate').data?.[0]?.customdata.map(Number)"
    wait_until(lambda: board.browser.execute_script(drawn) == feasible, 30, 0.2)
    listed = list(map(int, column(board.browser, "Number")))
    assert listed and listed == feasible[: len(listed)]
    assert [int(row["Number"]) for row in board.download("Download CSV File")] == feasible


def test_the_rank_plot_keeps_zeros(board):
    complete = [trial.params["k"] for trial in board.in_optuna("score").trials if trial.state.name == "COMPLETE"]
    board.open("score", "/analytics", text="Rank")
    drawn = "return document.getElementById('graph-rank')?.data?.find(trace => trace.x.length)"
    trace = wait_until(lambda: board.browser.execute_script(drawn), 30, 0.2)
    assert 0 in complete and sorted(complete) in (sorted(trace["x"]), sorted(trace["y"]))


def test_penalties_and_caps_are_named(board):
    page = board.open("score", text="Best Trial (")
    assert "(penalised)" in page.partition("Best Trial (")[2].partition("Params")[0]
    board.until("without penalties")
    assert "The value is the penalised mean reported time (s)." in board.table("time")
    rows = board.download("Download as CSV")
    assert "validated penalised reported time" in rows[0] and "validated reported time" not in rows[0]
    timed_out = [row for row in rows if int(row["failed runs"]) and row["value"]]
    assert timed_out and all(row["value in words"].endswith(" s (penalised)") for row in timed_out)
    capped = [row for row in rows if row["capped runs"] == row["runs"] != "0"]
    assert capped and all(row["value in words"].startswith("at least") for row in capped)
    assert {(row["gain"], row["state"]) for row in capped} == {("", "pruned")}


def test_a_failed_rename_gives_its_reason(board):
    assert "'cost'" in press(board.browser, board.url, "front", "rename", "cost")
    assert "front" in studies_at(board.url)


def test_a_groups_page_names_its_own_winner(board):
    mbotune.run(small(**TINY, name="grouped", group_by="size"), workers=0, **board.place)
    best = board.in_optuna("grouped [20x5]").best_trial.number
    page = board.open("grouped [20x5]", text="Finished.")
    assert f"The winner of this group is trial {best}: " in page and "The winner is trial" not in page


def test_a_study_that_is_being_extended_says_so_and_its_end_leaves_an_open_note_alone(board):
    mbotune.run(small(**TINY, name="growing"), workers=0, **board.place)
    launch = Launch(backend_of(*board.place.values()), workers=0)

    def look_and_start_workers(plan):
        board.browser.get(f"{board.url}/mbotune/studies/{studies_at(board.url)['growing']}/verdict")
        assert "the study is being extended" in text_of(board.browser)
        page = board.open("growing", "/trials?numbers=1", text="Filter the trials")
        assert "Starting." in page and "Finished" not in page
        click(board.browser, "//*[@data-testid='EditIcon']/..")
        board.browser.find_element("css selector", "textarea:not([aria-hidden])").send_keys("half a thought")
        return launch.pool(plan)

    run_study(small(**TINY | {"trials": 6}, name="growing"), launch, look_and_start_workers)
    board.until("Finished. The winner is")
    polls = "return performance.getEntriesByType('resource').filter(it => it.name.endsWith('/status')).length"
    before = board.browser.execute_script(polls)
    wait_until(lambda: board.browser.execute_script(polls) > before + 2, 60, 0.2)  # as long as a live update takes
    click(board.browser, "//button[contains(., 'Save')]")
    board.until("Success to save the note")
    assert note_on(stock_storage(**board.place), "growing", 1) == "half a thought"
