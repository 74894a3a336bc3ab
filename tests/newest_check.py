"""Installs mbotune with other Pythons, which are the arguments, and checks that they give this one's exports."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from support.isolation import leave_the_network, move_home

ROOT = Path(__file__).resolve().parents[1]
STUDIES = {"quick": ["quick"], "own": ["knapsack/study.toml", "--name=own", "--runs=200"]}


def exports(python, work):
    """Those of MBO and of a user's function, both on Ray, without the versions that they name."""
    shutil.copytree(ROOT / "examples/knapsack", work / "knapsack")
    for name, arguments in STUDIES.items():
        subprocess.run([python, "-P", "-m", "mbotune", "run", *arguments], cwd=work, check=True, stdout=subprocess.PIPE)
        yield json.loads((work / "results" / name / "export.json").read_text()) | {"versions": None}


with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
    folder, others = Path(scratch), {}
    for number, python in enumerate(sys.argv[1:]):
        subprocess.run([python, "-m", "venv", folder / f"env{number}"], check=True)
        others[python] = folder / f"env{number}/bin/python"
        install = ["install", "--quiet", "--no-compile", "--constraint", ROOT / "constraints.txt", ROOT]
        subprocess.run([others[python], "-m", "pip", *install], check=True)
    leave_the_network()
    move_home(folder)
    expected = list(exports(sys.executable, folder / "own"))
    for number, (name, python) in enumerate(others.items()):
        assert list(exports(python, folder / f"work{number}")) == expected, f"{name} gives other exports"
        print(f"{subprocess.check_output([python, '--version'], text=True).strip()} gives the same exports.")
