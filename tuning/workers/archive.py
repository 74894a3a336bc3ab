"""Files as one archive, for nodes that have only mbotune's dependencies."""

import importlib.util
import io
import math
import os
import sys
import zipfile
from collections.abc import Mapping
from pathlib import Path

_PACKAGES = ("mbotune", "mbotune.configs", "mbotune.solver", "mbotune.studies", "mbotune.tuning")


def archive(files: Mapping[str, Path], enough: float = math.inf) -> bytes:
    """Returns the files as a zip archive. Equal files give equal bytes. It stops once it is longer than `enough`."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as zipped:
        for name, path in sorted(files.items()):
            entry = zipfile.ZipInfo(name + "/" * path.is_dir())
            entry.external_attr = path.stat().st_mode << 16
            zipped.writestr(entry, b"" if path.is_dir() else path.read_bytes(), zipfile.ZIP_DEFLATED, 1)
            if data.tell() > enough:
                break
    return data.getvalue()


def package_files() -> dict[str, Path]:
    """Returns mbotune's files. In a checkout the subpackages lie side by side, so each is looked up."""
    files = {}
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        assert spec is not None and spec.origin is not None
        folder = Path(spec.origin).parent
        for path in folder.rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                files[str(Path(*package.split("."), path.relative_to(folder)))] = path
    return files


def copy_package(into: Path) -> Path:
    zipfile.ZipFile(io.BytesIO(archive(package_files()))).extractall(into)
    return into / "mbotune"


def prefer_this_python() -> None:
    """Runs in a job's supervisor, so that `python` in the job's command is the interpreter that runs Ray."""
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
