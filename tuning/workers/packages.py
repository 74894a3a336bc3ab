"""The Python packages of a solver: whether they are here, and the runtime environment that gives them to a node."""

import hashlib
import importlib.metadata
import shlex
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from packaging.requirements import Requirement
from packaging.utils import parse_wheel_filename

from mbotune.base.errors import InputError
from mbotune.tuning.definition.contract import NeedsPackages, Solver

Packages = Sequence[str | Path]  # requirements such as "highspy==1.7.2", and wheels


def packages_of(solver: Solver) -> Packages:
    return solver.packages if isinstance(solver, NeedsPackages) else ()


def missing(packages: Packages) -> Packages:
    """Returns those that this Python lacks, or has in another version."""
    return [each for each in packages if not _is_installed(_requirement(each))]


def check_installed(packages: Packages) -> None:
    """Raises InputError if this Python lacks one of the packages."""
    if lacking := missing(packages):
        command = shlex.join(["pip", "install", *map(str, lacking)])
        raise InputError(f"solver.pip: only Ray installs packages; leave out --workers 0, or first run: {command}")


def _requirement(package: str | Path) -> Requirement:
    if isinstance(package, Path):
        name, version, *_ = parse_wheel_filename(package.name)
        return Requirement(f"{name}=={version}")
    return Requirement(package)


def _is_installed(requirement: Requirement) -> bool:
    if requirement.marker and not requirement.marker.evaluate():
        return True
    try:
        return requirement.specifier.contains(importlib.metadata.version(requirement.name), prereleases=True)
    except importlib.metadata.PackageNotFoundError:
        return False


class RuntimeEnvironment:
    """Has Ray install packages on each node where an actor starts. The wheels among them are copied to `scratch`."""

    def __init__(self, packages: Packages, scratch: Path) -> None:
        self._wheels = scratch / "wheels"
        self.requirements = [self._copied(each) if isinstance(each, Path) else each for each in packages]

    def _copied(self, wheel: Path) -> str:
        # Ray reuses an environment whose requirements read the same, so the path tells of the wheel's content.
        folder = self._wheels / hashlib.sha256(wheel.read_bytes()).hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(wheel, folder)
        return f"${{RAY_RUNTIME_ENV_CREATE_WORKING_DIR}}/{folder.name}/{wheel.name}"

    def for_an_actor(self) -> dict[str, Any]:
        """Returns the keys of an actor's `runtime_env`. It uploads each time, as Ray keeps uploads only for minutes."""
        from ray._private.runtime_env.working_dir import upload_working_dir_if_needed

        keys: dict[str, Any] = {"pip": self.requirements} if self.requirements else {}
        if not self._wheels.exists():
            return keys
        keys["working_dir"] = str(self._wheels)
        return upload_working_dir_if_needed(keys, include_gitignore=False, scratch_dir=str(self._wheels.parent))


def why_not_installed(error: BaseException) -> str:
    """Returns the cause in the long report of a runtime environment that failed."""
    lines = str(error).strip().splitlines()
    of_pip = [line.strip().removeprefix("ERROR: ") for line in lines if line.strip().startswith("ERROR: ")]
    return f"solver.pip cannot be installed: {(of_pip or lines)[-1]}"
