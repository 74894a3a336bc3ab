"""A move apart from its modules: a copy that holds just the helpers and the constants that its code names.

numba fixes those when it compiles, so the copy is all that a move is. It can be sent to a node, and has a version.
"""

import dis
import random
import sys
from collections import defaultdict, namedtuple
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, EnumType, IntEnum
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mbotune.base.errors import InputError

COPIES = "<move>"  # the module that copied functions belong to
_KNOWN_TO_NUMBA = {"numpy", "numba", "scipy", *sys.stdlib_module_names} - {"__main__"}
_UNCHECKED = {"flat", "ctypes", "as_strided", "carray", "farray"}  # numba checks no bounds behind these
_ATTRIBUTE_STEPS = ("LOAD_ATTR", "LOAD_METHOD")

Path = list[str]  # a name, and the attributes that follow it


def detached(move: Callable[..., Any], convert: Callable[[Any], Any]) -> Any:
    """Returns a copy of a move. It, its helpers and all else that they name are passed through `convert`.

    Raises InputError, with a cause that can follow the move's name, for code that could crash the process.
    """
    function = _plain(move)
    if not isinstance(function, FunctionType):
        raise InputError(f"must be a plain function, not a {type(move).__name__}")
    return convert(_Copier(convert).function(function))


def portable(value: Any) -> Any:
    """Returns a value in the form to pickle. A function of a random module would take a copy of its generator along."""
    name = getattr(value, "__name__", "") if callable(value) else ""
    for module in (np.random, random):
        if name and getattr(module, name, None) is value:
            return _Member(module, name)
    return value


class _Member:
    """It is unpickled as the member of a module."""

    def __init__(self, module: ModuleType, name: str) -> None:
        self._place = module, name

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, self._place


def _plain(value: Any) -> Any:
    """A function that the user has compiled already would have no checks of bounds."""
    return getattr(value, "py_func", value) if callable(value) else value


class _Copier:
    """Follows the names in a function's code."""

    def __init__(self, convert: Callable[[Any], Any]) -> None:
        self._convert = convert
        self._callers: list[FunctionType] = []

    def function(self, original: FunctionType) -> FunctionType:
        code = original.__code__
        if original in self._callers:
            raise InputError(f"is recursive in {code.co_name}, which could overflow the stack; write it as a loop")
        for step in _steps_in(code):
            if step.opname in _ATTRIBUTE_STEPS:
                _check_bounded(step.argval)
        cells = dict(zip(code.co_freevars, original.__closure__ or (), strict=True))
        visible = original.__globals__ | {name: cell.cell_contents for name, cell in cells.items()}
        self._callers.append(original)
        used = {name: self._value(visible[name], paths) for name, paths in _by_name(_paths_in(code)) if name in visible}
        self._callers.pop()
        closure = tuple(CellType(used.pop(name, None)) for name in cells)
        return FunctionType(code, used | {"__name__": COPIES}, code.co_name, original.__defaults__, closure)

    def _value(self, value: Any, paths: list[Path]) -> Any:
        value = _plain(value)
        if isinstance(value, FunctionType) and _is_users(value.__module__):
            value = self.function(value)
        elif isinstance(value, FunctionType):
            _check_bounded(value.__name__)
        elif isinstance(value, ModuleType):
            value = self._module(value, paths)
        # Named tuples, enums and exceptions are built anew, as a worker cannot import the user's module.
        elif isinstance(value, tuple) and hasattr(value, "_fields"):
            value = namedtuple(type(value).__name__, value._fields)(*value)
        elif isinstance(value, EnumType):
            kind: Any = IntEnum if issubclass(value, int) else Enum
            members: dict[str, Any] = dict(value.__members__)
            value = kind(value.__name__, {name: each.value for name, each in members.items()}, module=COPIES)
        elif isinstance(value, type) and issubclass(value, Exception) and _is_users(value.__module__):
            value = type(value.__name__, (Exception,), {})
        return self._convert(value)

    def _module(self, original: ModuleType, paths: list[Path]) -> ModuleType:
        """Returns a module with just the members that the paths lead to, or a library itself if they stay the same."""
        members = {name: getattr(original, name) for name, _ in _by_name(paths) if hasattr(original, name)}
        copies = {name: self._value(members[name], inner) for name, inner in _by_name(paths) if name in members}
        if not _is_users(original.__name__) and all(copies[name] is members[name] for name in members):
            return original
        copy = ModuleType(f"<{original.__name__}>")
        vars(copy).update(copies)
        return copy


def _check_bounded(name: str) -> None:
    if name in _UNCHECKED:
        raise InputError(f"uses {name}, whose bounds cannot be checked; index the arrays themselves")


def _by_name(paths: Iterable[Path]) -> list[tuple[str, list[Path]]]:
    """Returns each name that a path begins with, and what follows it."""
    following = defaultdict(list)
    for name, *rest in filter(None, paths):
        following[name].append(rest)
    return sorted(following.items())


def _is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _KNOWN_TO_NUMBA


def _steps_in(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps_in(constant)


def _paths_in(code: CodeType) -> Iterator[Path]:
    path: Path = []
    for step in _steps_in(code):
        if path and step.opname in _ATTRIBUTE_STEPS:
            path.append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            if path:
                yield path
            is_outer = step.opname == "LOAD_DEREF" and step.argval in code.co_freevars
            path = [step.argval] if is_outer or step.opname == "LOAD_GLOBAL" else []
