"""Installs mbotune anew, runs it from a folder full of namesakes, repeats two archives, and follows the guides.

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

    def repeat_archive(example, command, *arguments):
        """An archive that this environment makes repeats in the new one, by its own commands."""
        original = shutil.copytree(ROOT / "examples" / example, folder / "original")
        for words in ([command, "study.toml", "--name=own", "--workers=0", *arguments], ["archive", "own", "-oa.zip"]):
            subprocess.run([sys.executable, "-P", "-m", "mbotune", *words], cwd=original, check=True)
        shutil.unpack_archive(original / "a.zip", unpacked := folder / f"unpacked-{example}")
        shutil.rmtree(original)
        steps = (unpacked / "README.md").read_text().split("```sh")[1].split("```")[0]
        steps = steps.replace("study.toml", "study.toml --workers=0")
        subprocess.run(
            ["sh", "-ec", steps], cwd=unpacked, env=os.environ | {"PATH": f"{commands}:{os.defpath}"}, check=True
        )

    repeat_archive("knapsack", "run", "--runs=100")
    repeat_archive("reverse-move", "evaluate", "--runs=320", "--config=move=insertion+reverse")

    guides = [sys.executable, "-m", "pytest", "-q", "--durations=3", ROOT / "tests/guides"]
    subprocess.run(guides, env=os.environ | {"GUIDES_BIN": str(commands)}, check=True)
print("The installed package works.")
