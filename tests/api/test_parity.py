"""Everything on the command line can be done from Python, as the table in docs/python.md says."""

import inspect
import json
import re
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import mbotune
from mbotune.cli import app
from support.command_line import cli, refusal
from support.studies import study_file

COMMANDS = typer.main.get_command(app).commands
PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text()
ROWS = re.findall(r"(?m)^\| (`.*`) \| (.*) \|$", PAGE.partition("## Commands in Python")[2].partition("\n## ")[0])
ONLY_FOR_A_TERMINAL = {"--json", "--yes"}


def rows_of(command):
    """Returns the flags that the command's rows name, and the arguments of the public names that they give."""
    flags, arguments = set(), set()
    for words, python in ROWS:
        if words.strip("`").split()[0] == command:
            own = set()
            for name, keywords in re.findall(r"`([\w.]+)(?:\((.*?)\))?`", python):
                assert name.partition(".")[0] in mbotune.__all__ and "._" not in name
                parameters = inspect.signature(attrgetter(name)(mbotune)).parameters.keys()
                assert set(re.findall(r"(\w+)=", keywords)) <= parameters
                own |= parameters
            assert own, words
            arguments |= own
            flags |= set(re.findall(r"--[\w-]+", words))
    return flags, arguments


@pytest.mark.parametrize("command", COMMANDS)
def test_each_flag_is_an_argument_of_its_name_or_has_a_row_of_its_own(command):
    flags, arguments = rows_of(command)
    given = {each.opts[0] for each in COMMANDS[command].params if each.opts[0].startswith("--")}
    assert arguments and flags <= given
    assert {
        flag for flag in given - flags - ONLY_FOR_A_TERMINAL if flag[2:].replace("-", "_") not in arguments
    } == set()


def test_python_gives_what_the_commands_print(tmp_path):
    file, place = study_file(tmp_path, trials=4), {"dir": tmp_path / "results"}

    def printed(*words):
        return cli(*words, cwd=tmp_path).stdout.removesuffix("\n")

    assert printed("run", file, "--dry-run", "--run-seconds", 9) == mbotune.dry_run(file, run_seconds=9, **place)
    one, other = mbotune.run_seeds(file, range(1, 3), workers=0, **place)
    assert printed("runs", "small-2", "--show", 3) == other.describe_run(3) and "repeats it" in other.describe_run(3)
    exports = json.loads(printed("compare", "small-1", "small-2", "--json"))
    assert exports == mbotune.compare(one, other).export() and "comparison" in exports[1]
    one.write_export(tmp_path / "best.csv")
    assert (tmp_path / "best.csv").read_text() == one.export_text("csv").replace("\r\n", "\n")


def test_a_dry_run_with_seeds_checks_the_studies_that_would_run(tmp_path):
    file, place = study_file(tmp_path, trials=4), {"dir": tmp_path / "results", "workers": 0}
    mbotune.run(file, seed=9, **place)  # it has the name of none of them
    mbotune.run(file, name="small-2", seed=2, **place)
    mbotune.run(file, name="small-4", seed=9, **place)
    fresh, stored = cli("run", file, "--dry-run", "--seeds", "1-3", cwd=tmp_path).stdout.split("\n\n")
    assert fresh.startswith("Each of 2 studies, from 'small-1' to 'small-3',") and "stored" not in fresh
    assert stored.startswith("Study 'small-2'") and "stored" in stored
    assert "'small-4' exists" in refusal("run", file, "--dry-run", "--seeds", "1-4", cwd=tmp_path)


@pytest.mark.parametrize("flags", [["--workers", 0], ["--dry-run"]])
def test_seeds_are_refused_for_an_evaluation_before_any_run(tmp_path, flags):
    file = tmp_path / "pair.toml"
    file.write_text(
        'instances = "SDST10_ta001"\nunseen = []\nbudget = 20\n'
        '[evaluation]\nconfigurations = [{ name = "few", parameters = { birds = 3 } }]\n'
    )
    assert "an evaluation has no search to repeat" in refusal("run", file, "--seeds", "1-2", *flags, cwd=tmp_path)
    assert list(tmp_path.iterdir()) == [file]
