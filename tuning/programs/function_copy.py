"""A function that no worker could import, as from a notebook's cell or a closure. It travels by value."""

import dis
import functools
import hashlib
import os
import random
import re
import sys
import types
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.programs.function_pickle import (
    CopyingPickler,
    is_importable,
    pickled_by_value,
    unpicklable_variable,
)

OF_EVERY_CLASS = ("__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl")


def name_of(function: Callable[..., Any]) -> str:
    """Returns `module:name` for any callable. An object without a name, such as a partial, has that of its class."""
    named = function if hasattr(function, "__qualname__") else type(function)
    name = re.sub(r"[^\w.]", "", named.__qualname__.replace("<locals>.", ""))
    return f"{getattr(named, '__module__', None) or '__main__'}:{name}"


def twin_of(function: types.FunctionType) -> types.FunctionType:
    """Returns an equal function that no name leads to, and which is therefore pickled by value."""
    twin = types.FunctionType(
        function.__code__, function.__globals__, argdefs=function.__defaults__, closure=function.__closure__
    )
    twin.__kwdefaults__ = function.__kwdefaults__
    functools.update_wrapper(twin, function)
    twin.__dict__ = dict(vars(function))
    return twin


class FunctionCopy:
    """A function as it is now, with all that it uses and that cannot be imported.

    Its `digest` stays the same in another session, whatever file and line the code has there. `modules` names those
    that loading it imports, and `imports` those that its code imports as it runs. `names` are all that its code uses.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self.pickled: bytes = pickled_by_value(function)
            described = Describer(function)
        except Exception as error:  # an object's own way to be pickled may raise anything
            advice = "Make such an object inside the function, or move the function into a module"
            cause = f"{error}, in {variable}" if (variable := unpicklable_variable(function)) else error
            raise InputError(f"the function {name_of(function)} cannot be sent to workers: {cause}. {advice}") from None
        self.digest = described.digest
        self.modules = sorted(described.modules)
        self.imports = sorted(described.imports)
        self.names = described.names


def _script_folders() -> list[str]:
    """Returns each way in which the running script may spell its own folder."""
    file = getattr(sys.modules["__main__"], "__file__", None)
    if not isinstance(file, str) or not os.path.isabs(file):
        return []
    return [os.path.dirname(each) for each in (file, os.path.abspath(file), os.path.realpath(file))]


class Describer(CopyingPickler):
    """Makes the `digest` of a value, and notes the modules and names that it uses.

    It pickles without what differs between two sessions: places in files, the script's folder, ids of classes, the
    order of sets, and the state of random generators, which each run sets anew.
    """

    def __init__(self, value: Any) -> None:
        summary = hashlib.sha256()
        super().__init__(types.SimpleNamespace(write=summary.update))
        self.modules: set[str] = set()
        self.imports: set[str] = set()
        self.names: set[str] = set()
        self._classes: set[type] = set()
        self._script_folders = _script_folders()
        self._generators: tuple[type, ...] = (random.Random,)
        if numpys := sys.modules.get("numpy.random"):
            self._generators += (numpys.Generator, numpys.RandomState, numpys.BitGenerator)
        self.dump(value)
        self.digest = summary.hexdigest()[:16]

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, types.ModuleType):
            self.modules.add(thing.__name__)
        elif isinstance(thing, type | types.FunctionType):
            self.modules.add(thing.__module__ or "__main__")
            self.names.update(thing.__qualname__.split("."))
        if isinstance(thing, types.FunctionType):  # cloudpickle would add its module's file to these
            names = {key: thing.__globals__[key] for key in ("__package__", "__name__") if key in thing.__globals__}
            self.globals_ref.setdefault(id(thing.__globals__), names)
        if isinstance(thing, str | PurePath) and (inside := self._from_script_folder(str(thing))) is not None:
            return [b"beside the script", inside]
        if isinstance(thing, self._generators):
            return [type(thing)]
        if type(thing) is str:  # as equal texts are one object in one session, and two in another
            return b"text " + thing.encode(errors="surrogatepass")
        if isinstance(thing, types.CodeType):
            self.names.update(thing.co_names)
            self.imports.update(each.argval for each in dis.get_instructions(thing) if each.opname == "IMPORT_NAME")
            return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
        if type(thing) in (set, frozenset):
            return sorted(thing, key=repr)
        if isinstance(thing, type) and thing.__module__ != "builtins" and not is_importable(thing):
            return self._described_class(thing)
        return None

    def _from_script_folder(self, text: str) -> bytes | None:
        """Returns the rest of a path that starts with the folder of the running script."""
        for folder in self._script_folders:
            if text.startswith(folder) and text[len(folder) :][:1] in ("", os.sep):
                return text[len(folder) :].encode(errors="surrogatepass")
        return None

    def _described_class(self, kind: type) -> list[Any]:
        if kind in self._classes:
            return [kind.__qualname__]
        self._classes.add(kind)
        members = {name: member for name, member in vars(kind).items() if name not in OF_EVERY_CLASS}
        return [kind.__qualname__, kind.__bases__, members]
