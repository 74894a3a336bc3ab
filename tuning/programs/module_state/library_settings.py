"""What the running program assigns to installed libraries, such as `mpmath.mp.dps = 50`.

A library is too large to compare with a fresh import. So its assignments are read from the program's code, and a worker
repeats each with the value that the target has now.
"""

import ast
import contextlib
import importlib
import pickle
import pkgutil
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import cloudpickle

from mbotune.base.errors import InputError


class _Item(NamedTuple):
    key: object


class Target(NamedTuple):
    """A library's module, and the attributes and items that lead from there to a value."""

    module: str
    steps: tuple[str | _Item, ...] = ()

    def __str__(self) -> str:
        return self.module + "".join(f".{step}" if isinstance(step, str) else f"[{step.key!r}]" for step in self.steps)

    def followed_by(self, step: str | _Item) -> "Target":
        if not self.steps and f"{self.module}.{step}" in sys.modules:
            return Target(f"{self.module}.{step}")
        return Target(self.module, (*self.steps, step))

    def value(self) -> Any:
        value: Any = importlib.import_module(self.module)
        for step in self.steps:
            value = getattr(value, step) if isinstance(step, str) else value[step.key]
        return value

    def assign(self, value: Any) -> None:
        owner, last = Target(self.module, self.steps[:-1]).value(), self.steps[-1]
        if isinstance(last, str):
            setattr(owner, last, value)
        else:
            owner[last.key] = value


def library_settings(program: Iterable[ast.Module], libraries: Collection[str]) -> dict[Target, Any]:
    """Returns the present values of all that the `program` assigns to in these `libraries`.

    Raises InputError if one cannot be sent to the workers.
    """
    nodes = [node for code in program for node in ast.walk(code)]
    imported = dict(_imported_names(nodes, libraries))
    settings = {}
    for node in nodes:
        is_assigned = isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store)
        if is_assigned and (target := _target_of(node, imported)) and target.steps:
            with contextlib.suppress(AttributeError, LookupError, TypeError):  # that line has not been run
                settings[target] = target.value()
    for target, value in settings.items():
        try:
            cloudpickle.dumps(value)
        except Exception as error:  # an object's own way to be pickled may raise anything
            raise unsendable(str(target), str(error)) from None
    return settings


def unsendable(setting: str, cause: str) -> InputError:
    return InputError(
        f"{setting} was set after its module was imported, and cannot be sent to workers: {cause}. "
        "Set it in the module's own file, or inside the function"
    )


def _imported_names(nodes: Iterable[ast.AST], libraries: Collection[str]) -> Iterator[tuple[str, Target]]:
    """Yields each name that an import binds to a loaded library, or to a part of one."""
    for node in nodes:
        bound = {}
        if isinstance(node, ast.Import):
            for alias in node.names:
                module = alias.name if alias.asname else alias.name.partition(".")[0]
                bound[alias.asname or module] = Target(module)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            for alias in node.names:
                bound[alias.asname or alias.name] = Target(node.module).followed_by(alias.name)
        for name, target in bound.items():
            if target.module in sys.modules and target.module.partition(".")[0] in libraries:
                yield name, target


def _target_of(node: ast.AST, imported: Mapping[str, Target]) -> Target | None:
    match node:
        case ast.Name(id=name):
            return imported.get(name)
        case ast.Attribute(value=inner, attr=name):
            return (owner := _target_of(inner, imported)) and owner.followed_by(name)
        case ast.Subscript(value=inner, slice=ast.Constant(value=key)):
            return (owner := _target_of(inner, imported)) and owner.followed_by(_Item(key))
    return None


class WithLibrarySettings(NamedTuple):
    """Unpickles as the function `name`, in a process whose libraries have got the settings."""

    name: str
    function: bytes | None  # unless importing it gives the same
    settings: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, tuple(self)


def _restored(name: str, pickled: bytes | None, settings: bytes) -> Any:
    function = pickle.loads(pickled) if pickled else pkgutil.resolve_name(name)
    for target, value in pickle.loads(settings).items():
        target.assign(value)
    return function
