"""SplitMix64 (Steele, Lea and Flood 2014). A stream is an array of one word, owned by its run."""

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.compiling import inlined

Stream = NDArray[np.uint64]

_FIELD_BITS = 21


@inlined
def draw(stream: Stream) -> np.uint64:
    word: np.uint64 = stream[0] + np.uint64(0x9E3779B97F4A7C15)
    stream[0] = word
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def start_stream(stream: Stream, seed: np.uint64) -> None:
    # Scrambled, because the seeds of successive runs are consecutive.
    stream[0] = seed
    stream[0] = draw(stream)


@inlined
def pick(word: np.uint64, field: int, bound: int) -> int:
    """A number below `bound` from field 0, 1 or 2 of a word, so that one draw serves a whole move."""
    bits = np.int64(word >> np.uint64(field * _FIELD_BITS)) & ((1 << _FIELD_BITS) - 1)
    return int(bits * bound >> _FIELD_BITS)


@inlined
def below(stream: Stream, bound: int) -> int:
    return pick(draw(stream), 0, bound)
