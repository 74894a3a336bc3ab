"""A user's function that the driver itself calls, and that a study file names as `module:function`."""

import importlib
import pkgutil
import sys
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.programs.file_bundle import module_file
from mbotune.tuning.programs.instances import digest, files_below
from mbotune.tuning.programs.versions import imported_files

_imported_as: dict[Path, str] = {}  # the digest that each file had when a function was last imported from it


class NamedFunction:
    """The function that `text` names under this `key` of a study.

    Its module is looked for in the study's `folder`, then in the working directory, and then on Python's path.
    """

    def __init__(self, key: str, text: str, folder: Path) -> None:
        self.text = text
        self._key = key
        self._module = module_file(text, [folder.absolute(), Path.cwd()])  # None for an installed one
        self.home = self._module.parent if self._module else None

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @cached_property
    def function(self) -> Callable[..., Any]:
        """The function itself. Raises InputError if it cannot be imported."""
        path = list(sys.path)
        if self._module:
            _forget_outdated(self.files())
            sys.path.insert(0, str(self._module.parent))
        try:
            found = pkgutil.resolve_name(self.text)
        except Exception as error:  # a module's code may raise anything
            raise InputError(f"{self._key}: cannot import {self.text}: {type(error).__name__}: {error}") from None
        finally:
            sys.path[:] = path
        if not callable(found):
            raise InputError(f"{self._key}: {self.text} is no function")
        return found  # type: ignore[no-any-return]

    def files(self) -> dict[str, Path]:
        """Returns the user's files that importing it takes, by their paths from the folder that it is imported from."""
        if self._module is None:
            return {}
        home = self._module.parent
        paths = [self._module, *imported_files([self._module], [home])]
        return {file.relative_to(home).as_posix(): file for path in paths for file in files_below(path)}


def _forget_outdated(files: dict[str, Path]) -> None:
    """This process may have imported these modules before they were edited, or namesakes from another folder."""
    digests = {file.resolve(): digest(file) for file in files.values() if file.suffix == ".py"}
    tops = {Path(name).parts[0].removesuffix(".py") for name in files}
    known = {name: module for name, module in sys.modules.copy().items() if name.partition(".")[0] in tops}
    sources = [Path(file).resolve() for each in known.values() if (file := getattr(each, "__file__", None))]
    has_namesake = not {file.resolve() for file in files.values()}.issuperset(sources)
    is_edited = any(_imported_as.get(file, now) != now for file, now in digests.items())
    _imported_as.update(digests)
    if has_namesake or is_edited:
        for name in known:
            del sys.modules[name]
    importlib.invalidate_caches()
