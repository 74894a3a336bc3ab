"""`export --format study` and `archive` give what repeats a study."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import mbotune
from mbotune.tuning.budget.deadline import Deadline
from support import releases
from support.command_line import cli, refusal
from support.marks import slow
from support.shops import random_shop
from support.studies import run_until

TINY = {"name": "tiny", "instances": ["SDST50_ta001", "SDST10_ta001"], "unseen": [], "budget": 50, "runs": 60}
TINY["sampler"] = "random"
SECRET = "s3cr3t-of-mine"
WRAPPER = """#!/bin/sh
echo "with $LICENCE_TOKEN in $PWD on $2" >&2
[ "$1" = 1 ] && { echo "cannot read $2 with $LICENCE_TOKEN" >&2; exit 1; }
. "$(dirname "$0")/formula.sh"
"""
FORMULA = 'echo $(( ($1 - 3) * ($1 - 3) + $(cat "$2") + $3 % 3 ))\n'


def run(folder, options=None, **keys):
    return mbotune.run(mbotune.StudyDefinition(**TINY | keys), workers=0, dir=folder / "results", **options or {})


def repeat_of(study, folder):
    (file := folder / "again.toml").write_text(study.export_text("study"))
    return mbotune.run(file, workers=0, dir=folder / "again")


def unpacked(archive, folder):
    with zipfile.ZipFile(archive) as zipped:
        zipped.extractall(folder)
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def assert_repeats(folder):
    """Follows the archive's README, with this process for mbotune."""
    for line in (folder / "README.md").read_text().splitlines():
        if line.startswith("chmod"):
            subprocess.run(line, shell=True, cwd=folder, check=True)
    cli("run", "study.toml", "--workers=0", cwd=folder)
    export = json.loads((folder / "export.json").read_text())
    assert json.loads(cli("export", export["study"], cwd=folder).stdout) == export
    return export


def test_the_export_and_the_report_state_the_space_the_limits_and_the_processor(tmp_path):
    study = run(tmp_path, space={"l": {"min": 3, "max": 21}, "k": [4, 6]}, forbidden="l > 19")
    export = study.export()
    assert export["counts"].keys() == {"runs", "validation"} and export["counts"]["runs"] == 60
    assert export["space"]["birds"]["values"] == list(range(3, 22, 2)) and export["forbidden"] == ["birds > 19"]
    method = study.report().read_text().rpartition("Method")[2]
    assert "3 to 21 in steps of 2" in method and "4, 6" in method
    assert "Processor: " in method and "not recorded" not in method


def test_a_study_with_groups_starts_and_shops_from_python_is_repeated(tmp_path, caplog):
    shops = [random_shop(1, 6, 2, decimals=1), mbotune.load_instance("SDST50_ta001")]
    (start := tmp_path / "start.json").write_text(run(tmp_path, name="start").export_text())
    keys = {"references": {shops[0].name: 50}, "space": {"l": range(3, 42, 2), "t": (1, 2)}, "runs": 100}
    study = run(tmp_path, instances=shops, group_by="size", start_from=start, **keys)
    start.unlink()
    assert repeat_of(study, tmp_path).export() == study.export()
    assert "may not be exact" not in caplog.text


@pytest.mark.slow
def test_a_grown_and_continued_study_is_repeated_without_the_earlier_one(tmp_path, solved):
    run(tmp_path, name="first", runs=40)
    run(tmp_path, name="first")
    run(tmp_path, continue_from="first", runs=40)
    study = run(tmp_path, continue_from="first", unseen=["SDST50_ta002"], baselines=[{"birds": 5}])
    mbotune.delete_study("first", dir=tmp_path / "results")
    again = repeat_of(study, tmp_path)
    assert again.export() == study.export() and study.export()["verdict_number"] > 2
    assert again.runs().equals(study.runs())
    assert again.export_text("study") == study.export_text("study")
    solved.clear()
    assert repeat_of(study, tmp_path).export() == study.export() and not solved


def test_a_renamed_and_grown_evaluation_is_repeated(tmp_path):
    place = {"workers": 0, "dir": tmp_path / "results"}
    for configurations in (["l=5"], ["l=5", "iterated-greedy"]):
        mbotune.evaluate(mbotune.StudyDefinition(**TINY), configurations, runs=8, **place)
    study = mbotune.rename_study("tiny-evaluation", "renamed", dir=place["dir"])
    assert repeat_of(study, tmp_path).export() == study.export()


def test_a_study_that_a_time_limit_ended_is_repeated_without_one(tmp_path, monkeypatch):
    answers = iter([True] * 5)
    monkeypatch.setattr(Deadline, "allows", lambda *_, **__: next(answers, False))
    study = run(tmp_path, {"time_limit": 10**6}, runs=400)
    assert study.export()["counts"]["trials"] == 7
    assert repeat_of(study, tmp_path).export() == study.export()


def test_the_file_says_where_a_repeat_is_not_exact(tmp_path, monkeypatch, caplog):
    run_until(6, monkeypatch, TINY | {"race": {}, "validation": {}, "runs": 400}, dir=tmp_path / "results")
    assert "has not finished" in mbotune.load_study("tiny", dir=tmp_path / "results").export_text("study")
    assert "has not finished" in refusal("archive", "tiny", cwd=tmp_path)
    study = run(tmp_path, {"finish": 40}, runs=400, trials=30, repeatable=False)
    text = study.export_text("study")
    assert "# - The search was ended by --finish" in text and "# - The study is not repeatable" in text
    assert tomllib.loads(text)["trials"] == study.export()["trials"] and "may not be exact" in caplog.text


@pytest.mark.parametrize(
    ("format", "solver", "name"),
    [(2, "mbo", "finished"), (3, "own", "finished"), (4, "mbo", "finished"), (4, "turns", "evaluation")],
)
def test_the_file_of_an_earlier_releases_study_asks_for_that_very_study(tmp_path, format, solver, name, solved):
    folder = releases.copied(format, tmp_path, solver)
    then = mbotune.load_study(name, dir=folder).export()
    printed = cli("export", name, "--format=study", "--dir=.", "-o", "again.toml", cwd=folder)
    assert "began in release" in printed.stderr and "inferred" in printed.stderr
    assert mbotune.run(folder / "again.toml", workers=0, dir=folder).export() == then and not solved


def test_an_earlier_releases_study_is_archived_with_its_solver_and_its_growth(tmp_path):
    folder = releases.copied(4, tmp_path, "turns")
    cli("archive", "grown", "--dir=.", "-o", tmp_path / "old.zip", cwd=folder)
    files = unpacked(tmp_path / "old.zip", tmp_path / "new")
    assert files["files/solver.sh"] == (folder / "solver.sh").read_bytes()
    assert len(tomllib.loads(files["study.toml"].decode())["grown_from"]) == 2


@pytest.fixture
def project(tmp_path):
    """A command with a credential, a file that only its script names, and instances by absolute paths."""
    folder, data = tmp_path / "home/project", tmp_path / "home/data"
    (folder / "bin").mkdir(parents=True)
    data.mkdir()
    (folder / "bin/solve").write_text(WRAPPER + f"# see {folder}/notes.txt and settings.ini\n")
    (folder / "bin/solve").chmod(0o755)
    (folder / "bin/formula.sh").write_text(FORMULA)
    (folder / "settings.ini").write_text(f"token = {SECRET}\n")
    (folder / "diary.txt").write_text("nobody's business")
    for number in (1, 2, 3):
        (data / f"{number}.txt").write_text(f"{10 * number}{' ' * 1000 * number}")
    command = [str(folder / "bin/solve"), "{x}", "{instance}", "{seed}", "--db=pg://me:pa55word@host/db"]
    keys = {"solver": {"command": command, "env": {"LICENCE_TOKEN": SECRET}}, "space": {"x": [1, 2, 3, 4, 5]}}
    keys |= {"name": "own", "instances": str(data / "[12].txt"), "unseen": "../data/3.txt", "runs": 30}
    return mbotune.run(mbotune.StudyDefinition(**keys, folder=folder), workers=0, dir=folder / "results")


def test_an_archive_repeats_its_export_elsewhere_and_holds_no_secret_and_no_path(project, tmp_path, monkeypatch):
    original = project.export()
    files = unpacked(project.archive(tmp_path / "own.zip"), folder := tmp_path / "elsewhere")
    shutil.rmtree(tmp_path / "home")
    assert {name for name in files if name.startswith("files/")} == {
        *("files/project/bin/solve", "files/project/bin/formula.sh"),
        *("files/data/1.txt", "files/data/2.txt", "files/data/3.txt"),
    }
    assert {"runs.csv", "report.html", "requirements.txt", "report-tables/failures.csv"} <= files.keys()
    for private in (SECRET, "pa55word", str(tmp_path), tmp_path.name, sys.prefix):
        assert [name for name, content in files.items() if private.encode() in content] == []
    assert b"settings.ini is left out, as it may hold a secret" in files["README.md"]

    assert "LICENCE_TOKEN is to come from the shell" in refusal("run", "study.toml", cwd=folder)
    monkeypatch.setenv("LICENCE_TOKEN", "the referee's own")
    monkeypatch.setenv("URL_PASSWORD", "another")
    assert assert_repeats(folder)["configurations"] == original["configurations"]


def test_the_largest_files_are_left_out_and_no_file_of_the_users_is_replaced(project, tmp_path):
    place = ["--dir", tmp_path / "home/project/results"]
    for _ in range(2):
        printed = cli("archive", "own", "--max-size=0.004", "-o", "own.zip", *place, cwd=tmp_path)
    assert "3.txt is left out, as its 3,002 bytes would pass the limit of 0.004 MB" in printed.stderr
    assert "files/data/2.txt" in unpacked(tmp_path / "own.zip", tmp_path / "small")
    (tmp_path / "mine.zip").write_text("mine")
    assert "in the way" in refusal("archive", "own", "-o", tmp_path / "mine.zip", *place)
    assert "must end in .zip" in refusal("archive", "own", "-o", tmp_path / "own.tar", *place)


@pytest.mark.parametrize(("now_in", "given_from"), [("second", "second"), slow("above/first", "above")])
def test_an_archive_of_a_shop_file_is_made_after_its_folder_has_moved(tmp_path, now_in, given_from):
    (folder := tmp_path / "first").mkdir()
    mbotune.write_instance(random_shop(1, 6, 2), folder / "shop.csv")
    definition = mbotune.StudyDefinition(**TINY | {"instances": "shop.csv", "budget": [30, 60]}, folder=folder)
    study = mbotune.run(definition.replace(references={"shop": 100}), workers=0, dir=folder / "results")
    cli("export", "tiny", "--format=study", "-o", "../saved/again.toml", cwd=folder)
    assert mbotune.run(tmp_path / "saved/again.toml", workers=0, dir=tmp_path / "saved").export() == study.export()
    (tmp_path / "above").mkdir()
    moved = shutil.move(folder, tmp_path / now_in)
    cli("archive", "tiny", "--dir", moved / "results", "-o", tmp_path / "tiny.zip", cwd=tmp_path / given_from)
    unpacked(tmp_path / "tiny.zip", tmp_path / "third")
    shutil.rmtree(moved)
    assert assert_repeats(tmp_path / "third") == study.export()


@pytest.mark.parametrize("home", ["study", slow("lib")])
def test_a_function_that_any_key_names_comes_along(tmp_path, monkeypatch, home):
    for folder in ("study", "lib"):
        (tmp_path / folder).mkdir()
    (tmp_path / home / f"sampling_{home}.py").write_text(f"from maker_{home} import make")
    (tmp_path / home / f"maker_{home}.py").write_text(
        "from optuna.samplers import RandomSampler\ndef make(seed): return RandomSampler(seed)"
    )
    monkeypatch.syspath_prepend(tmp_path / "lib")
    definition = mbotune.StudyDefinition(**TINY | {"sampler": f"sampling_{home}:make"}, folder=tmp_path / "study")
    study = mbotune.run(definition, workers=0, dir=tmp_path / "results")
    assert repeat_of(study, tmp_path).export() == study.export()
    files = unpacked(study.archive(), tmp_path / "new")
    assert {f"files/sampling_{home}.py", f"files/maker_{home}.py"} <= files.keys()
    shutil.rmtree(tmp_path / home)
    for module in ("sampling", "maker"):
        sys.modules.pop(f"{module}_{home}", None)
    assert assert_repeats(tmp_path / "new") == study.export()


SCRIPT = """
import mbotune
from lib.terms import bowl

def solve(parameters, instance, seed):
    return bowl(parameters["x"]) + seed % 3

if __name__ == "__main__":
    keys = {"solver": {"function": solve}, "space": {"x": [1, 2, 3, 4]}, "instances": [{"name": "a"}], "runs": 24}
    mbotune.run(mbotune.StudyDefinition(**keys), workers=0).archive("../study.zip")
"""


@pytest.mark.slow
def test_a_scripts_function_and_its_modules_come_along(tmp_path):
    for name, text in {"code/tune.py": SCRIPT, "code/lib/terms.py": "def bowl(x): return 1 + (x - 3) ** 2"}.items():
        Path(tmp_path, name).parent.mkdir(parents=True, exist_ok=True)
        Path(tmp_path, name).write_text(text)
    (tmp_path / "work").mkdir()
    subprocess.run([sys.executable, "../code/tune.py"], cwd=tmp_path / "work", check=True, env=os.environ)
    shutil.rmtree(tmp_path / "code")
    files = unpacked(tmp_path / "study.zip", tmp_path / "new")
    assert [name for name, content in files.items() if bytes(tmp_path) in content] == []
    again = mbotune.run(tmp_path / "new/study.toml", workers=0, dir=tmp_path / "new/results").export()
    assert again == json.loads(files["export.json"]) | {"solver": "tune:solve"}


def test_an_argument_that_only_looks_like_a_path_is_kept_and_a_lost_path_is_named(tmp_path, caplog):
    script = "echo 'cost {x}' | sed -n '/cost/p'"
    keys = {"instances": [{"name": "a"}], "space": {"x": [1, 2]}, "runs": 30, "folder": str(tmp_path)}
    solver = {"command": ["sh", "-c", script, "/api/v1/solve", "/var/missing/model.bin"]}
    study = mbotune.run(mbotune.StudyDefinition(solver=solver, **keys), workers=0, dir=tmp_path / "results")
    archived = tomllib.loads(zipfile.ZipFile(study.archive()).read("study.toml").decode())
    assert archived["solver"]["command"][2:] == [script, "/api/v1/solve", "model.bin"]
    assert "model.bin had an absolute path" in caplog.text
