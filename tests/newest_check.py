"""Installs mbotune with other Pythons, and checks that on Ray they give the exports that this one gives without.

The arguments are what pip is to install, such as a wheel, and then those Pythons.
"""

import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from support.agents import agents_going_first
from support.installations import ROOT, install, use_own_kernel_cache
from support.isolation import leave_the_network, move_home

STUDIES = {"quick": ["quick"], "own": ["knapsack/study.toml", "--name=own", "--runs=200"]}


def exports(python, work, *options):
    """Those of MBO and of a user's function, without the versions that they name."""
    shutil.copytree(ROOT / "examples/knapsack", work / "knapsack")
    for name, arguments in STUDIES.items():
        command = [python, "-P", "-m", "mbotune", "run", *arguments, *options]
        subprocess.run(command, cwd=work, check=True, stdout=subprocess.PIPE)
        yield json.loads((work / "results" / name / "export.json").read_text()) | {"versions": None}


with tempfile.TemporaryDirectory(dir="/tmp") as scratch, contextlib.ExitStack() as stack:
    folder, others = Path(scratch), {}
    source, *pythons = sys.argv[1:]
    for number, python in enumerate(pythons):
        others[python] = install(source, python, folder / f"env{number}") / "python"
    leave_the_network()
    move_home(folder)
    stack.enter_context(agents_going_first())
    expected = list(exports(sys.executable, folder / "own", "--workers=0"))
    use_own_kernel_cache(folder)
    for number, (name, python) in enumerate(others.items()):
        assert list(exports(python, folder / f"work{number}")) == expected, f"{name} gives other exports"
        print(f"{subprocess.check_output([python, '--version'], text=True).strip()} gives the same exports.")
