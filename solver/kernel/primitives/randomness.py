"""SplitMix64 (Steele, Lea and Flood 2014). A stream is an array of one word, owned by its run."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.primitives.compiling import inlined
from mbotune.solver.kernel.primitives.lanes import counting, narrowed

Stream = NDArray[np.uint64]

_FIELD_BITS = 21
_FIELD_MASK = (1 << _FIELD_BITS) - 1
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _scrambled(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def skip(stream: Stream, words: int) -> None:
    stream[0] += np.uint64(words) * _INCREMENT


@inlined
def draw(stream: Stream) -> Any:
    """Returns a word, as a signed number."""
    skip(stream, 1)
    return np.int64(_scrambled(stream[0]))


@inlined
def look_ahead(stream: Stream, skipped: int) -> Any:
    """Returns a vector of the words that come after the next `skipped`."""
    return _scrambled(counting() * _INCREMENT + (stream[0] + np.uint64(skipped) * _INCREMENT))


@inlined
def start_stream(stream: Stream, seed: np.uint64) -> None:
    # Scrambled, because the seeds of successive runs are consecutive.
    stream[0] = _scrambled(seed + _INCREMENT)


@inlined
def pick(word: Any, field: int, bound: Any) -> Any:
    """Returns a number below `bound` from field 0, 1 or 2 of a word, so that one draw serves a whole move.

    For a vector of words, the bound is at most 2**11, which no number of jobs exceeds.
    """
    return (narrowed(word >> field * _FIELD_BITS) & _FIELD_MASK) * bound >> _FIELD_BITS


@inlined
def below(stream: Stream, bound: int) -> int:
    return int(pick(draw(stream), 0, bound))
