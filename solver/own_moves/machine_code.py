"""Compiling a user's move, with the checks that keep a faulty one from doing harm."""

import inspect
import pickle
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

from mbotune.solver.kernel.own_moves import MOVE_ARGUMENTS
from mbotune.solver.kernel.primitives.compiling import COMPILING, numba_setting
from mbotune.solver.own_moves.detaching import COPIES, detached
from mbotune.solver.own_moves.drawing import randint
from mbotune.solver.own_moves.naming import MoveError, OwnMove

_LONGEST_CAUSE = 200  # characters of numba's message


class _MachineCode(NamedTuple):
    """A compiled move."""

    address: int
    owner: Any  # numba frees the code with it


_compiled: dict[str, _MachineCode] = {}  # by the digests of the moves


def address_of(move: OwnMove) -> int:
    """Returns where the kernel can call a move. The same code is compiled once in a process."""
    code = move.loaded().code
    assert code is not None
    with COMPILING:
        if code.digest not in _compiled:
            _compiled[code.digest] = _machine_code(move, code.pickled)
    return _compiled[code.digest].address


def _machine_code(move: OwnMove, pickled: bytes) -> _MachineCode:
    try:
        function = pickle.loads(pickled)
        if not _takes_three_arguments(function):
            raise move.error("must take three arguments: order, processing and setup")
        # The setting goes before a function's own option, and a user's environment may have turned it off.
        with numba_setting("BOUNDSCHECK", 1), warnings.catch_warnings(action="ignore"):
            compiled = detached(function, _for_numba)
            compiled.compile(MOVE_ARGUMENTS)
    except MoveError:
        raise
    except Exception as error:  # numba's errors have no common class
        raise move.error(f"cannot be compiled by numba: {_cause_in(error)}") from None
    result = compiled.overloads[MOVE_ARGUMENTS]
    if result.signature.return_type != numba.types.none:
        raise move.error("returns a value; it must change `order` in place, and return nothing")
    return _MachineCode(result.library.get_pointer_to_function(result.fndesc.llvm_func_name), compiled)


def _for_numba(value: Any) -> Any:
    if inspect.isfunction(value) and value.__module__ == COPIES:
        return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(value)
    return randint if value is np.random.randint else value


def _takes_three_arguments(function: Any) -> bool:
    return function.__code__.co_argcount == len(inspect.signature(function).parameters) == len(MOVE_ARGUMENTS)


def _cause_in(error: Exception) -> str:
    """Returns the gist of one of numba's long messages, with the place in the user's code."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    text = re.sub(r"type Module\(<module '<*([\w.]+)>*'.*?>\)", r"the module \1", text)
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in ")]
    cause = lines[0] if lines else type(error).__name__
    if cause.endswith(":") and len(lines) > 1:
        cause = f"numba has no {lines[1].removeprefix('>>> ')}" if lines[1].startswith(">>>") else cause + lines[1]
    if re.search(r"(setitem|iadd|isub|imul)\(readonly array", cause) or "Cannot modify readonly" in text:
        cause = "it changes processing, setup or a global array, which it may only read"
    places = re.findall(r'File "(.*?)", line (\d+)', text)
    own = [f" (line {line})" for file, line in places if not {"numba", "own_moves"} & set(Path(file).parts)]
    return cause[:_LONGEST_CAUSE] + "".join(own[:1])
