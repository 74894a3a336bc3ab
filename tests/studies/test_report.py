"""What a report says and draws, and its files for a paper."""

import csv
import re
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mbotune
from mbotune.base.figure import Figure
from mbotune.studies.analysis.effects import axis_labels, effects_of
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages import figures, search_figures
from mbotune.studies.pages.latex import as_latex
from mbotune.studies.pages.style import shortened
from mbotune.studies.pages.table import Table
from support.command_line import cli
from support.commands import XY, Commands, bowl
from support.marks import slow
from support.shops import random_shop
from support.simulated import simulate
from support.solvers import solver_study
from support.studies import run_small, stored_history

CRASHING = Path(__file__).parents[1] / "fixtures/faults/crashing-score"


def rows_of(file):
    return list(csv.reader(file.read_text().splitlines()))[1:]


@pytest.mark.parametrize("seed", [1, slow(2), slow(3)])
def test_crashes_leave_the_model_of_a_score_alone_and_are_shown_apart(seed, tmp_path):
    solve = runpy.run_path(CRASHING / "f.py")["solve"]

    def score(values, instance, rng):
        return None if values["lr"] > 0.3 else solve(values, instance, rng.random())

    space = mbotune.load_definition(CRASHING / "study.toml").space
    keys = {"objective": {"direction": "maximize"}, "start_from": [{"lr": 0.35}, {"lr": 0.9}], "seed": seed}
    study = simulate(score, 4, 3, space, runs=300, **keys)
    landscape = Landscape(study.history)
    effects = effects_of(Verdict(study.history), landscape)
    assert next(iter(effects.importances)) == "kernel" and effects.importances["kernel"] > 0.4
    drawn = [cut.scores.ravel() for cut in effects.slices()]
    drawn += [
        trace.y for trace in search_figures.history_figure(study.history, landscape, landscape.trials[0], "").data
    ]
    drawn += [search_figures.progress_figure(study.history, landscape).data[0].y]
    costs = study.runs().cost
    assert costs.min() <= np.nanmin(np.hstack(drawn)) and np.nanmax(np.hstack(drawn)) <= costs.max()
    assert all(np.isnan(cut.scores).any() for cut in effects.slices() if "lr" in cut.titles)
    text = mbotune.compare(study)
    assert "higher is better" in text and "mean score" in text and "cost" not in text
    if seed == 1:
        assert re.search(
            r"Where lr ≥ 0\.3\d*, the trials left 100% .* elsewhere 0%", study.report(tmp_path / "r.html").read_text()
        )


def test_the_answer_comes_first_and_a_warning_has_the_exception_with_timeouts_apart(tmp_path):
    source = """
        import time

        def solve(parameters, instance, seed):
            if parameters["x"] == 8 and instance.endswith("0.txt"):
                raise ValueError("the matrix is singular")
            if parameters["x"] == 8 and instance.endswith("1.txt") and seed % 2:
                time.sleep(9)
            return 1 + parameters["x"] + seed % 3
    """
    file = solver_study(tmp_path, source, solver={"function": "solver:solve", "timeout": 0.3}, runs=30)
    lines = mbotune.compare(mbotune.run(file, workers=0, dir=tmp_path)).splitlines()
    assert lines[0].startswith("Winner: ") and "the defaults" in lines[1] and "gain" in lines[3]
    (warning,) = [line for line in lines[:15] if line.startswith("Warning")]
    cause = r"\(it raised an error: ValueError: the matrix is singular\)"
    assert re.fullmatch(rf"Warning: of the runs of the defaults, \d+ failed {cause} and \d+ timed out\.", warning)


def compiled(folder, files):
    """Returns the log of an article with these tables, which uses no package."""
    inputs = "".join(rf"\input{{{file.relative_to(folder)}}}\clearpage" for file in files)
    (folder / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{inputs}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    return done.stdout


@pytest.mark.slow
def test_the_files_for_a_paper_fit_their_page_and_lose_no_row(tmp_path, need):
    need(shutil.which("pdflatex"), "pdflatex")
    keys = {"instances": "paper", "unseen": None, "budget": 50, "strategy": "one-at-a-time", "trials": None, "race": {}}
    run_small(tmp_path, runs=2600, validation={"runs": 32, "unseen_runs": 288, "ablation_runs": 32}, **keys)
    tables, pictures = tmp_path / "r-tables", tmp_path / "r-figures"
    done = cli("report", "small", "--dir", tmp_path, "-o", tmp_path / "r.html")
    assert done.stdout == f"{tmp_path / 'r.html'}\n" and str(tables) in done.stderr and str(pictures) in done.stderr
    drawn = (tmp_path / "r.html").read_text().count('<div id="figure-')
    assert len([file for file in pictures.iterdir() if file.read_bytes().startswith(b"%PDF")]) == drawn > 6
    assert len(rows_of(tables / "sweeps.csv")) > 40

    hard = [[f"{'W' * 60}/{row}_%&", "é", *(1e9 * row for _ in range(25)), "word " * 200] for row in range(12)]
    columns = ["name", "set", *(f"x={column},long_parameter_name=MMMMMMMMMM" for column in range(25)), "error"]
    (tables / "mine.tex").write_text(as_latex(Table("$wide$ & long", columns, hard), "mine"))
    log = compiled(tmp_path, sorted(tables.glob("*.tex")))
    assert "Overfull" not in log and "too large" not in log and "multiply" not in log
    instances = (tables / "instances.tex").read_text()
    assert all(
        row[0].replace("_", r"\_") in instances.replace(r"\allowbreak{}", "")
        for row in rows_of(tables / "instances.csv")
    )
    assert instances.count(r"\begin{table}") == 4 and (tables / "validation-tuning.tex").read_text().count("label") == 1
    assert len(rows_of(tables / "instances.csv")) == 162 and r"\label{tab:instances}" in instances

    (tables / "mine.tex").write_text(r"\begin{table}\begin{tabular}{l}" + r"row\\" * 160 + r"\end{tabular}\end{table}")
    assert "too large" in compiled(tmp_path, [tables / "mine.tex"])  # so the log does tell


@pytest.mark.slow
def test_the_figures_of_failures_and_metrics_become_pdf_files(tmp_path):
    def cost(values, instance, rng):
        return None if values["x"] > 0.9 else {"cost": bowl(values, instance, rng), "memory": values["y"]}

    Commands(tmp_path, cost, runs=60, start_from=[{"x": 1.0}]).run().report()
    for name in ("failures", "metrics"):
        assert b"%%EOF" in (tmp_path / f"study/report-figures/{name}.pdf").read_bytes()


def test_a_missing_interval_is_drawn_as_missing():
    gains = {"tuning": [Figure(5.0), Figure(5.0, interval=(4.0, 7.0))]}
    (trace,) = figures.gains_by_set("gains", ["a", "b"], gains, "%").data
    assert trace.error_x.array == (None, 2.0) and trace.text == ("no interval", "")


def test_names_that_differ_stay_different_when_shortened():
    names = [f"{'a' * 30}{middle}{'z' * 30}" for middle in "12"] + [f"{'b' * 50}={value}" for value in (1, 2)]
    assert len(set(shortened(names))) == 4 and max(map(len, shortened(names)[2:])) <= 48
    for values in (["insertion+swap", "inside+swap"], [1000.01, 1000.02, 1000.03], [1, "1"]):
        assert len(set(axis_labels(values))) == len(values)


def test_a_logarithmic_axis_has_whole_labels(browser, tmp_path):
    study = simulate(
        lambda values, number, rng: 0.002 * 100 ** values["x"] * number,
        space=XY,
        runs=60,
        objective={"measure": "reported-time", "cutoff": 0.5},
    )
    browser.get(study.report(tmp_path / "r.html").as_uri())
    times = browser.find_element("xpath", "//section[h2='Times']")
    ticks = browser.execute_script(
        "return [...arguments[0].querySelectorAll('.xtick text')].map(t => t.textContent)", times
    )
    assert "metrics" not in study.figures()  # the seconds would be plotted against themselves
    assert len(ticks) > 5 and max(map(float, ticks)) < 1  # all times are below 1


def test_a_gantt_chart_lists_its_order_and_keeps_its_unit(tmp_path):
    mbotune.write_instance(random_shop(1, 4, 2, job_names=list("wxyz"), unit="min"), tmp_path / "shop.json")
    study = run_small(tmp_path, instances=[tmp_path / "shop.json"], unseen=[], references={"shop": 99.0}, trials=3)
    figure = figures.schedule_figure(Verdict(stored_history(tmp_path, study.name)))
    assert figure.layout.xaxis.title.text == "time (min)" and figure.layout.title.text.endswith(" min")
    operations = mbotune.solve(tmp_path / "shop.json").schedule()
    mbotune.write_gantt(operations, tmp_path / "gantt.html")
    order = ", ".join(dict.fromkeys(each.job for each in operations))
    assert f"The order of the jobs is {order}." in (tmp_path / "gantt.html").read_text()
