"""This package as one folder, for nodes that have only its dependencies."""

import importlib.util
import os
import shutil
import sys
from pathlib import Path

SHIPPED_MARK = "MBOTUNE_SHIPPED"  # set in a job, whose workers inherit the code that came with it
_PACKAGES = ("mbotune", "mbotune.configs", "mbotune.solver", "mbotune.studies", "mbotune.tuning")


def copy_package(into: Path) -> Path:
    """In a checkout the subpackages lie side by side, so each is looked up by itself."""
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        assert spec is not None and spec.origin is not None
        shutil.copytree(
            Path(spec.origin).parent,
            into.joinpath(*package.split(".")),
            ignore=shutil.ignore_patterns("__pycache__"),
            dirs_exist_ok=True,
        )
    return into / "mbotune"


def prefer_this_python() -> None:
    """Runs in a job's supervisor, so that `python` in the job's command is the interpreter that runs Ray."""
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
