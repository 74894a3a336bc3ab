"""Installs mbotune with the lowest versions that pyproject.toml allows, and gives each of those libraries some work.

The argument is what pip is to install, such as a wheel.
"""

import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

from support.agents import agents_going_first
from support.installations import ROOT, install
from support.isolation import leave_the_network, move_home


def lowest_versions():
    """Our own dependencies at their lower bounds. Theirs are the newest that fit, as a user gets them."""
    for text in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        requirement = Requirement(text)
        (lowest,) = (each.version for each in requirement.specifier if each.operator == ">=")
        yield f"{requirement.name}=={lowest}"


with tempfile.TemporaryDirectory(dir="/tmp") as scratch, contextlib.ExitStack() as stack:
    folder = Path(scratch)
    (folder / "lowest.txt").write_text("\n".join(lowest_versions()))
    commands = install(sys.argv[1], sys.executable, folder / "env", folder / "lowest.txt")
    work = shutil.copytree(ROOT / "examples/knapsack", folder / "work")
    leave_the_network()
    move_home(folder)
    stack.enter_context(agents_going_first())

    def mbotune(*arguments):
        return subprocess.check_output([commands / "mbotune", *arguments], cwd=work, text=True)

    database = "--storage=sqlite:///studies.db"
    assert "Winner" in mbotune("run", "study.toml", "--name=own", "--runs=100", "--sampler=cmaes", database)
    assert (work / mbotune("report", "own", database).strip()).is_file()
    assert json.loads(mbotune("export", "own", database))["configurations"]

    inputs = ROOT / "tests/fixtures/inputs"
    assert "Wrote" in mbotune("init", "converted.toml", "--from-smac", inputs / "configspace/steps.json")
    mbotune("instance", "SDST50_ta001", "-o", "shop.xlsx")
    assert "20 jobs" in mbotune("instance", "shop.xlsx")
print("The lowest versions work.")
