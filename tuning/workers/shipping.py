"""This package as one folder, for nodes that have only its dependencies."""

import importlib.util
import shutil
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
