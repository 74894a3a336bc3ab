"""mbotune in a new environment, as a user installs it."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def install(source, python, folder, constraints=ROOT / "constraints.txt"):
    """Installs what pip finds at `source` into a new environment of this Python. Returns the folder of its commands."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the few modules in use are compiled once, when first imported
    commands = folder / "bin"
    subprocess.run([python, "-m", "venv", folder], check=True)
    options = ["--quiet", "--no-compile", "--constraint", constraints]
    subprocess.run([commands / "python", "-m", "pip", "install", *options, source], check=True)
    return commands


def use_own_kernel_cache(folder):
    """Each installation compiles the kernel for itself, and in a shared cache they would wait for each other's lock."""
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernel")
