"""Installs mbotune into a new environment, runs it from a folder full of namesakes, and follows the guides.

Without an argument it builds a wheel from a source distribution; an argument is passed to pip instead.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from support.isolation import leave_the_network, move_home

ROOT = Path(__file__).resolve().parents[1]

with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
    folder = Path(scratch)
    if not (source := sys.argv[1:]):
        subprocess.run(
            [sys.executable, "-m", "build", "--outdir", folder, ROOT],
            cwd=folder,
            check=True,
            capture_output=True,
        )
        source = list(folder.glob("*.whl"))
    venv.create(folder / "env", with_pip=True)
    subprocess.run([folder / "env/bin/pip", "install", "--quiet", "-c", ROOT / "constraints.txt", *source], check=True)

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

    def mbotune(*arguments):
        return subprocess.check_output([folder / "env/bin/mbotune", *arguments], cwd=work, text=True)

    assert "Winner" in mbotune("run", "quick")
    assert (work / mbotune("report", "quick").strip()).is_file()
    assert json.loads(mbotune("solve", "SDST50_ta001", "--preset", "extended", "--json"))["evaluations"] == 10_000
    assert "Wrote" in mbotune("init")
    guides = [sys.executable, "-m", "pytest", "-q", ROOT / "tests/guides"]
    subprocess.run(guides, env=os.environ | {"GUIDES_BIN": str(folder / "env/bin")}, check=True)
print("The installed package works.")
