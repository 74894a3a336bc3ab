"""Which installed packages a solver imports. Only files are read, and no code is run."""

import ast
import importlib.metadata
import os
import re
import site
import sys
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from mbotune.tuning.programs.instances import files_below
from mbotune.tuning.programs.versions import imported_names, module_files, parsed

_MOST_FILES = 200  # a larger package is a library, and reading all of it would take seconds


def imports_of(paths: Iterable[Path]) -> set[str]:
    """Returns the top names of all that the Python code among these files and folders imports."""
    names: set[str] = set()
    for file in {file for path in paths for file in files_below(path) if _is_python(file)}:
        code = parsed(file)
        names.update(imported_names(code))
        for node in ast.walk(code):
            match node:
                case ast.Call(
                    func=ast.Name(id="import_module" | "__import__") | ast.Attribute(attr="import_module"),
                    args=[ast.Constant(value=str(name)), *_],
                ):
                    names.add(name.partition(".")[0])
    return names


def _is_python(file: Path) -> bool:
    if file.suffix or not os.access(file, os.R_OK):
        return file.suffix == ".py"
    with file.open("rb") as stream:
        return re.match(rb"#!.*python", stream.readline(200)) is not None


def installed_versions(names: Collection[str], path: Sequence[Path]) -> dict[str, str]:
    """Returns the version of each distribution that provides one of these top modules, as found first on the `path`."""
    wanted = set(names) - sys.stdlib_module_names - {"__main__", "mbotune", ""}
    versions: dict[str, str] = {}
    for folder in dict.fromkeys(path):
        if not wanted:
            break
        for distribution in importlib.metadata.distributions(path=[str(folder)]):
            if _provides(distribution, wanted) and (name := distribution.name):
                versions.setdefault(name, distribution.version)
        wanted -= {name for name in wanted if _is_in(folder, name)}
    versions.pop("mbotune", None)
    return dict(sorted(versions.items()))


def _is_in(folder: Path, name: str) -> bool:
    """A folder without `__init__.py` hides no package that comes later on the path."""
    return os.path.isfile(folder / f"{name}.py") or os.path.isfile(folder / name / "__init__.py")


def _provides(distribution: importlib.metadata.Distribution, names: set[str]) -> bool:
    """Searches the list of its files as text, as `Distribution.files` takes seconds for a large environment."""
    if listed := distribution.read_text("top_level.txt"):
        return not names.isdisjoint(listed.split())
    record = "\n" + (distribution.read_text("RECORD") or "")
    if ".pth," in record and distribution.name.lower().replace("-", "_") in names:  # an editable one lists no module
        return True
    return any(f"\n{name}/" in record or f"\n{name}." in record for name in names)


def package_files(module: str, path: Sequence[Path]) -> list[Path]:
    """Returns the source of a module's top package wherever it is installed, or of the module alone in a large one."""
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or top in ("__main__", "mbotune"):
        return []
    # An editable package may be found by an import hook alone.
    spec = getattr(sys.modules.get(top), "__spec__", None)
    parents = [Path(each).parent for each in spec.submodule_search_locations or [spec.origin or ""]] if spec else []
    files = [file for file in module_files(top, [*path, *parents]) if file.suffix == ".py"]
    if len(files) <= _MOST_FILES:
        return files
    stem = module.replace(".", "/")
    return [file for file in files if file.match(f"{stem}.py") or file.match(f"{stem}/__init__.py")]


def editable_files(names: Iterable[str], path: Sequence[Path]) -> list[Path]:
    """Returns the source of those top modules that were loaded from off the `path`, as by an editable install."""
    installed = (sys.prefix, sys.base_prefix, site.getuserbase())
    files = []
    for name in names:
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and not file.startswith(installed) and not module_files(name, path):
            files += package_files(name, path)
    return files
