"""A user's move as a study file, an export or a program names it. Its code is loaded only when it is to run."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.base.seeds import derive_seed
from mbotune.solver.own_moves.detaching import detached, portable

if TYPE_CHECKING:
    from mbotune.tuning.programs.function_copy import FunctionCopy
    from mbotune.tuning.programs.named_function import NamedFunction

# A move's place here is its number in kernel/moves.py.
MOVES = ("interchange", "swap", "insertion", "block")
_FUNCTION = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


class MoveError(InputError):
    """A user's move does not work."""


@dataclass(frozen=True)
class OwnMove:
    """A move of the user's. Without its `code`, it stands for whatever its module holds when it is loaded."""

    name: str
    function: str  # as module:function
    folder: Path = Path()  # where the module is looked for first
    code: "FunctionCopy | None" = None

    def named_function(self) -> "NamedFunction":
        from mbotune.tuning.programs.named_function import NamedFunction  # slow to import, and few runs need it

        return NamedFunction(f"the move '{self.name}'", self.function, self.folder)

    def loaded(self) -> "OwnMove":
        """Returns the move with its code as that is now. This imports the user's module."""
        if self.code:
            return self
        named = self.named_function()
        try:
            function = named.function
        except InputError as error:
            places = f"{self.folder.absolute()}, the working directory and PYTHONPATH"
            raise MoveError(str(error) if named.home else f"{error}. It was looked for in {places}") from None
        return self.with_code(function)

    def with_code(self, function: Callable[..., Any]) -> "OwnMove":
        from mbotune.tuning.programs.function_copy import FunctionCopy

        try:
            copy = detached(function, portable)
        except InputError as error:
            raise self.error(str(error)) from None
        try:
            return replace(self, code=FunctionCopy(copy))
        except InputError:
            raise self.error("cannot be compiled: it uses an object that is no number, array or function") from None

    def version(self) -> str:
        """Returns a digest of its name, its code, and the helpers and constants that this uses."""
        code = self.loaded().code
        assert code is not None
        return f"{derive_seed(self.name, code.digest):016x}"

    def error(self, cause: str) -> MoveError:
        return MoveError(f"the move '{self.name}' ({self.function}) {cause}")


Moves = tuple[OwnMove, ...]


def own_moves(given: object, folder: Path = Path()) -> Moves:
    """Returns the moves of a table such as `[moves]`, by their names. In Python, it may hold the functions."""
    if isinstance(given, tuple | list) and all(isinstance(each, OwnMove) for each in given):
        return tuple(given)
    if not isinstance(given, Mapping):
        raise checks.refuse("moves", 'a table such as { reverse = "my_moves:reverse" }', given)
    return tuple(_own_move(name, given[name], folder) for name in sorted(given, key=str))


def _own_move(name: object, function: object, folder: Path) -> OwnMove:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name) or name.isdecimal():
        raise checks.refuse("a move's name", "a word of letters, digits, _ and -", name)
    if name in MOVES:
        raise InputError(f"'{name}' is a built-in move; give yours another name, such as my_{name}")
    if callable(function):
        from mbotune.tuning.programs.function_copy import name_of

        return OwnMove(name, name_of(function), folder).with_code(function)
    if not isinstance(function, str) or not _FUNCTION.fullmatch(function):
        raise checks.refuse(f"the move '{name}'", 'a function, as in "my_moves:reverse"', function)
    return OwnMove(name, function, folder)


def merged(*tables: Moves) -> Moves:
    """Returns the moves of all these. Of two with one name, the later counts."""
    return tuple({move.name: move for table in tables for move in table}.values())
