"""Each guide, as it is written, in an empty folder. GUIDES_BIN may name another installation's commands."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import urllib.request
import zipfile
from pathlib import Path

import openpyxl
import pytest

import mbotune
from support.processes import background, wait_until
from support.slurm import Slurm

DOCS = Path(__file__).parents[2] / "docs"
README = DOCS.parent / "README.md"
READY = {"mbotune dashboard": "http://127.0.0.1", "ray start": "Ray runtime started"}  # these run until Ctrl-C


@pytest.fixture
def follow(tmp_path, own_network):
    """Saves a page's files and runs its commands. Returns what the last block of them printed."""
    env = {"PATH": f"{os.environ.get('GUIDES_BIN', Path(sys.executable).parent)}:{os.environ['PATH']}"}

    def steps(page, replaced=None, section=None):
        printed, guide = "", (DOCS / page).read_text()
        if section:
            guide = guide.split(f"\n## {section}\n")[1].split("\n## ")[0]
        for old, new in (replaced or {}).items():
            guide = guide.replace(old, new)
        for before, language, text in re.findall(r"(?ms)(.*?)^```(\w+)\n(.*?)^```", guide):
            if language in ("console", "py"):  # commands that cannot be run here, and fragments
                continue
            if language != "sh":
                (tmp_path / re.findall(r"[Ss]ave this as `(.*?)`", before)[-1]).write_text(text)
            elif ready := next((sign for start, sign in READY.items() if text.startswith(start)), None):
                log = tmp_path / f"{abs(hash(text))}.log"
                options = {"env": env | {"PYTHONUNBUFFERED": "1"}, "output": stack.enter_context(log.open("w"))}
                server = stack.enter_context(background(command=["sh", "-ec", text], cwd=tmp_path, **options))
                wait_until(lambda: ready in log.read_text() or server.poll() is not None, pause=0.2)  # noqa: B023
                assert server.poll() is None, log.read_text()
            else:
                printed = subprocess.check_output(["sh", "-ec", text], cwd=tmp_path, env=os.environ | env, text=True)
        return printed

    with contextlib.ExitStack() as stack:
        yield steps


def best(folder):
    return json.loads((folder / "best.json").read_text())["configurations"][0]


def test_the_papers_study(follow, tmp_path):
    # The default study has its full size. Of the later ones, which only show the commands, each is cut short.
    shortened = {
        "--seeds 1-20": "--seeds 1-2 --workers 0",
        "--runs 8000": "--runs 2000",
        "--trials 500": "--trials 20",
        "--runs 16000": "--runs 320",
        "gp tpe cmaes random": "tpe",
        "--runs 4000": "--runs 1200",
        "--seeds 1-10": "--seeds 1-2 --workers 0",
        "--runs 3200": "--runs 160 --workers 0",
    }
    printed = follow("paper-study.md", shortened)
    assert printed.count("a group of 2") == 2 and re.search(r"plain-tpe-\* +raced-tpe-\* +unseen", printed)
    ways = mbotune.compare(mbotune.load_study("ways", dir=tmp_path / "results"))
    assert ways.count("a group of 2") == 4 and re.search(r"wide-joint-\* +wide-sweeps-\* +unseen", ways)
    assert best(tmp_path)["validation"]["difference_shown"] and best(tmp_path)["validation"]["gain_over_paper"] > 0
    verdict = mbotune.load_study("joint", dir=tmp_path / "results").verdict()
    for page in (README, DOCS / "concepts.md"):
        assert verdict.startswith(re.search(r"(?s)```text\n(.*?)\n```", page.read_text())[1])
    assert "Best trial against the runs spent" in (tmp_path / "results/joint/report.html").read_text()
    assert b'"joint"' in urllib.request.urlopen("http://127.0.0.1:8080/api/studies").read()


def test_a_sampler_of_ones_own(follow, tmp_path):
    follow("samplers.md", {"run quick": "run quick --workers 0"})
    trials = mbotune.load_study("one-tour", dir=tmp_path / "results").trials()
    assert len(trials) == 24 and set(trials.tours[2:]) == {1}


def test_from_an_idea_for_a_move_to_the_table_and_the_archive(follow, tmp_path):
    follow(
        "your-move.md",
        {
            "runs = 8000": "runs = 600",
            "--runs 1600": "--runs 320",
            "study.toml\n": "study.toml --workers 0\n",
            "study.toml --name": "study.toml --workers 0 --name",
        },
    )
    export = json.loads((tmp_path / "unpacked/repeated.json").read_text())
    assert export == json.loads((tmp_path / "results/moves/export.json").read_text())
    means = {each["name"]: each["unseen"]["mean_deviation"] for each in export["configurations"]}
    assert means["move=reverse"] > means["paper"] > means["move=insertion+reverse"] > means["move=insertion"]
    table = (tmp_path / "results/moves/report-tables/class-means-unseen.tex").read_text()
    assert all(f"{mean:.2f}" in table for mean in means.values())
    for file in ("my_moves.py", "study.toml"):
        assert (DOCS.parent / "examples/reverse-move" / file).read_text() in (DOCS / "your-move.md").read_text()


def test_from_a_spreadsheet_to_a_schedule(follow, tmp_path):
    follow("your-shop.md")
    assert openpyxl.load_workbook(tmp_path / "plan.xlsx")["Machines"].max_row == 13
    assert (tmp_path / "tuned.csv").read_text().count(",min\n") == 12


def test_a_solver_for_its_cost(follow, tmp_path):
    printed = follow("your-solver.md")
    follow("deploying.md")
    winner = best(tmp_path)
    assert "This command repeats it" in printed and "popsize=5" in printed
    assert (tmp_path / "runs.csv").read_text().count("\n") > 500
    assert winner["unseen"]["difference_shown"] and winner["unseen"]["gain_interval"][0] > 30
    assert ("mutation_high" in winner["parameters"]) == winner["parameters"]["dither"]
    assert json.loads((tmp_path / "winner.json").read_text()) == winner["parameters"]
    assert f"population = {winner['parameters']['popsize']}\n" in (tmp_path / "options.ini").read_text()
    assert "Importances" in (tmp_path / "results/evolve/report.html").read_text()
    assert "evolve.py" in " ".join(zipfile.ZipFile(tmp_path / "evolve.zip").namelist())

    printed = follow(
        "retuning.md",
        {
            "run evolve-2.toml": "run evolve-2.toml --runs 120 --workers 0",
            "--runs 160": "--runs 48 --workers 0",
            "--runs 80": "--runs 24 --workers 0",
        },
    )
    assert printed.startswith("Best: evolve") and "It is better than defaults" in printed
    tried = mbotune.load_study("evolve-2", dir=tmp_path / "results").trials()
    assert winner["parameters"]["recombination"] in set(tried.recombination[:9])


def test_the_readmes_own_solver(tmp_path):
    for name in ("train/a", "train/b", "test/c", "test/d"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.cnf").write_text(name)
    solver = tmp_path / "solver"
    solver.write_text(
        '#!/bin/sh\n[ "$4" = --restarts=fixed ] && cost=50 || cost=100\necho "conflicts: $((cost + ${2#*=} % 9))"\n'
    )
    solver.chmod(0o755)
    (tmp_path / "mine.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", README.read_text())[1])
    study = mbotune.run(tmp_path / "mine.toml", runs=100, workers=0, dir=tmp_path / "results")
    assert study.winner["restarts"] == "fixed" and study.summary()["outcome"] == "better"


def test_a_solver_for_its_time(follow, need):
    need(shutil.which("minisat"), "minisat")
    # minisat's own defaults are hard to beat in ten seconds, so these are made poor: it often decides at random.
    with_poor_defaults = {
        '"-rnd-init",': '"-rnd-init", "-rnd-freq={random}",',
        "[space]\n": "[space]\nrandom = { min = 0.0, max = 0.4, default = 0.4 }\n",
        "time_budget = 10\n": "time_budget = 10\nvalidation = { top = 1, runs = 60, unseen_runs = 60 }\n",
    }
    printed = follow("faster-solver.md", with_poor_defaults)
    assert "mean CPU time" in printed and "The winner is better" in printed
    assert printed.splitlines()[-1].startswith("minisat -cpu-lim=1 ")


def test_a_tenth_of_the_time(follow, tmp_path):
    printed = follow("less-time.md", {"run time.toml": "run time.toml --workers 0", "runs = 3000": "runs = 800"})
    export = json.loads((tmp_path / "tenth.json").read_text())
    tenth, paper = export["configurations"][0], export["baselines"][0]
    assert paper["modelled_ms"] / 40 < tenth["modelled_ms"] <= 0.049 == round(paper["modelled_ms"] / 10, 3)
    assert 0.5 < -tenth["validation"]["gain_over_paper"] < 8
    assert f"1 of {tenth['parameters']['budget']:,} evaluations" in printed
    assert "The front on fresh seeds" in (tmp_path / "results/time/report.html").read_text()


def test_settings_that_follow_the_instance(follow, tmp_path):
    printed = follow(
        "rules.md",
        {"knapsack.toml\nmbotune": "knapsack.toml --workers 0\nmbotune", "--runs 90": "--runs 30 --workers 0"},
    )
    export = json.loads((tmp_path / "best.json").read_text())
    winner, constant = export["configurations"][0], export["baselines"][-1]
    assert -1.3 <= winner["parameters"]["rate_with_items"] <= -0.4 and "best.json" in printed
    assert constant["name"] == "the best constant" and constant["unseen"]["gain_of_winner"] > 0
    values = json.loads((tmp_path / "values.json").read_text())
    assert values["rate"] == pytest.approx(eval(winner["rule"]["rate"], {"items": 100}), rel=1e-5)
    assert "How the parameters follow the instance" in (tmp_path / "results/knapsack/report.html").read_text()


def test_coming_from_irace_or_smac(follow, tmp_path):
    follow("from-irace.md")
    assert 0.05 < best(tmp_path)["parameters"]["step"] < 0.18
    assert 0.04 < mbotune.load_study("smac", dir=tmp_path / "results").winner["step"] < 0.22


def test_slurm(follow, tmp_path, need, monkeypatch):
    with Slurm(need) as slurm:
        monkeypatch.setenv("SLURM_CONF", slurm.env["SLURM_CONF"])
        assert "2 of 2 nodes have joined" in follow("slurm.md")
    direct = mbotune.run("quick", workers=0, dir=tmp_path / "direct")
    assert json.loads((tmp_path / "best.json").read_text()) == direct.export()


def test_a_ray_cluster(follow, tmp_path):
    follow("cluster.md", section="A Ray cluster")
    attached, away = (json.loads((tmp_path / name).read_text()) for name in ("results/quick/export.json", "best.json"))
    assert away == attached | {"study": "away"}


def test_an_archive_repeats_its_export(follow, tmp_path):
    follow("repeating.md")
    assert (tmp_path / "unpacked/repeated.json").read_text() == (tmp_path / "results/quick/export.json").read_text()
