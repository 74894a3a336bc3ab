"""A move apart from its modules: a copy that holds just the helpers and the constants that its code names.

numba fixes those when it compiles, so the copy is all that a move is. It can be sent to a node, and has a version.
"""

import dis
import sys
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from mbotune.base.errors import InputError

_KNOWN_TO_NUMBA = {"numpy", "numba", "scipy", *sys.stdlib_module_names} - {"__main__"}
_UNCHECKED = {"flat", "ctypes", "as_strided", "carray", "farray"}  # numba checks no bounds behind these

Path = list[str]  # a name, and the attributes that follow it
Wrap = Callable[[FunctionType], Any]


def detached(move: Callable[..., Any], wrap: Wrap = lambda function: function) -> Any:
    """Returns a copy of a move, in which `wrap` has been applied to it and to each of its helpers.

    Raises InputError, with a cause that can follow the move's name, for code that could crash the process.
    """
    function = _plain(move)
    if not isinstance(function, FunctionType):
        raise InputError(f"must be a plain function, not a {type(move).__name__}")
    return _function_copy(function, wrap, callers=())


def _plain(value: Any) -> Any:
    """A function that the user has compiled already would have no checks of bounds."""
    return getattr(value, "py_func", value) if callable(value) else value


def _function_copy(function: FunctionType, wrap: Wrap, callers: tuple[FunctionType, ...]) -> Any:
    if function in callers:
        raise InputError(f"is recursive in {function.__name__}, which could overflow the stack; write it as a loop")
    code = function.__code__
    cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    visible = function.__globals__ | {name: cell.cell_contents for name, cell in cells.items()}
    if unchecked := _UNCHECKED.intersection(name for each in _codes_in(code) for name in each.co_names):
        raise InputError(f"uses {min(unchecked)}, whose bounds cannot be checked; index the arrays themselves")
    used = _copies(visible, list(_paths_in(code)), wrap, (*callers, function))
    closure = tuple(CellType(used.pop(name, None)) for name in cells)
    copy = FunctionType(code, used | {"__name__": "__main__"}, function.__name__, function.__defaults__, closure)
    return wrap(copy)


def _copies(names: dict[str, Any], paths: list[Path], wrap: Wrap, callers: tuple[FunctionType, ...]) -> dict[str, Any]:
    """Returns copies of those values of a namespace that the paths begin with."""
    copies = {}
    for name in sorted({path[0] for path in paths if path} & names.keys()):
        value = _plain(names[name])
        if isinstance(value, FunctionType) and _is_users(value.__module__):
            value = _function_copy(value, wrap, callers)
        elif isinstance(value, ModuleType) and _is_users(value.__name__):
            inner = [path[1:] for path in paths if path[:1] == [name]]
            members = _copies(vars(value), inner, wrap, callers)
            value = ModuleType(f"<{name}>")
            vars(value).update(members)
        copies[name] = value
    return copies


def _is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _KNOWN_TO_NUMBA


def _codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes_in(constant)


def _paths_in(code: CodeType) -> Iterator[Path]:
    path: Path = []
    for step in (step for each in _codes_in(code) for step in dis.get_instructions(each)):
        if path and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            path.append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            if path:
                yield path
            is_outer = step.opname == "LOAD_DEREF" and step.argval in code.co_freevars
            path = [step.argval] if is_outer or step.opname == "LOAD_GLOBAL" else []
