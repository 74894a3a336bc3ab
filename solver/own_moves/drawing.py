"""`np.random.randint` as a move gets it. numba's own often draws again, and takes as long as a small makespan."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.cpython.randomimpl import get_next_int32, get_state_ptr
from numba.extending import intrinsic, overload

_WORDS = 1 << 32


def _draw_word(_: Any) -> Any:
    """Draws 32 bits from the generator behind `np.random`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return get_next_int32(context, builder, get_state_ptr(context, builder, "np"))

    return types.uint32(), emit


_word = cast(Callable[[], int], intrinsic(_draw_word))


def randint(low: Any, high: Any = None, size: Any = None) -> Any:
    """Stands for the compiled function below."""
    raise NotImplementedError


def _between(low: int, high: int, size: None = None) -> int:
    """Lemire's (2019) method, which is exactly uniform."""
    count = np.int64(high) - np.int64(low)
    if not 0 < count < _WORDS:
        return int(np.random.randint(np.int64(low), np.int64(high)))
    while True:
        product = np.uint64(_word()) * np.uint64(count)
        rest = np.int64(np.uint32(product))
        if rest >= count or rest >= _WORDS % count:
            return int(np.int64(low) + np.int64(product >> np.uint64(32)))


@overload(randint, jit_options={"forceinline": True}, strict=False)
def _(low, high=None, size=None):  # type: ignore[no-untyped-def]
    has_high, has_size = (each is not None and each != types.none for each in (high, size))
    if has_size and has_high:
        return lambda low, high=None, size=None: np.random.randint(low, high, size)
    if has_size:
        return lambda low, high=None, size=None: np.random.randint(0, low, size)
    if not has_high:
        return lambda low, high=None, size=None: randint(0, low)
    return _between if isinstance(low, types.Integer) and isinstance(high, types.Integer) else None
