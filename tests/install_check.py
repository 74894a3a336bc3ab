"""Installs mbotune anew, runs it from a folder full of namesakes, repeats an archive, and follows the guides.

The argument is what pip is to install, such as a wheel.
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from support.agents import agents_going_first
from support.installations import ROOT, install, use_own_kernel_cache
from support.isolation import leave_the_network, move_home

with tempfile.TemporaryDirectory(dir="/tmp") as scratch, contextlib.ExitStack() as stack:
    folder = Path(scratch)
    commands = install(sys.argv[1], sys.executable, folder / "env")

    work = folder / "work"
    for namesake in (
        "configs/__init__.py",
        "configs/quick.toml",
        "studies/__init__.py",
        "solver.py",
        "tuning.py",
    ):
        (work / namesake).parent.mkdir(parents=True, exist_ok=True)
        (work / namesake).write_text("raise SystemExit('a file of the user was taken for ours')\n")
    leave_the_network()
    move_home(folder)
    use_own_kernel_cache(folder)
    stack.enter_context(agents_going_first())

    def mbotune(*arguments):
        return subprocess.check_output([commands / "mbotune", *arguments], cwd=work, text=True)

    assert "Winner" in mbotune("run", "quick")
    assert (work / mbotune("report", "quick").strip()).is_file()
    assert json.loads(mbotune("solve", "SDST50_ta001", "--preset", "extended", "--json"))["evaluations"] == 10_000
    assert "Wrote" in mbotune("init")

    # An archive that this environment makes of a user's own solver repeats in the new one, by its own commands.
    original = shutil.copytree(ROOT / "examples/knapsack", folder / "original")
    for arguments in (
        ["run", "study.toml", "--name=own", "--runs=100", "--workers=0"],
        ["archive", "own", "-o../a.zip"],
    ):
        subprocess.run([sys.executable, "-P", "-m", "mbotune", *arguments], cwd=original, check=True)
    shutil.rmtree(original)
    shutil.unpack_archive(folder / "a.zip", unpacked := folder / "unpacked")
    steps = (unpacked / "README.md").read_text().split("```sh")[1].split("```")[0]
    on_path = os.environ | {"PATH": f"{commands}:{os.defpath}"}
    subprocess.run(
        ["sh", "-ec", steps.replace("study.toml", "study.toml --workers=0")], cwd=unpacked, env=on_path, check=True
    )

    guides = [sys.executable, "-m", "pytest", "-q", "--durations=3", ROOT / "tests/guides"]
    subprocess.run(guides, env=os.environ | {"GUIDES_BIN": str(commands)}, check=True)
print("The installed package works.")
