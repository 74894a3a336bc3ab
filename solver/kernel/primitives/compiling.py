"""How kernel functions are compiled, and a cache that is safe to share."""

import contextlib
import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.caching import UserProvidedCacheLocator

from mbotune.base.files import cache_folder
from mbotune.solver.problem import maxima

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime, arrays are not reference counted; the price is that nothing can allocate.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_LOCK_SECONDS = 120
COMPILING = threading.Lock()  # numba's settings hold for the whole process


def inlined(function: Function) -> Function:
    """Compiles a function of the hot path into its callers. It is callable from compiled code only."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """Compiles a rare step. It is callable from compiled code only."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def pasted(function: Function) -> Function:
    """Pastes a large step into its one caller, as numba makes machine code of all that a function calls, at every
    level.
    """
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def cache_root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return cache_folder()


@cache
def kernel_cache() -> Path:
    """Returns the folder of this kernel's machine code."""
    # numba notices edits to an entry point's own file only, so the folder is named after all of them.
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    files.append(Path(maxima.__file__))  # its numbers become the sizes of buffers
    sources = b"".join(path.read_bytes() for path in files)
    return cache_root() / f"kernel-{hashlib.sha256(sources).hexdigest()[:16]}"


class SharedLocator(UserProvidedCacheLocator):  # type: ignore[misc]
    """Lets all copies of the same kernel share their machine code. numba itself compiles again for each path."""

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return f"numba-{numba.__version__}"


class EntryPoint:
    """A kernel function that Python calls. It is compiled once for each lane type of the shop."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._dispatchers: list[Any] = []  # they own the machine code
        self._by_lane_type: dict[Any, Callable[..., None]] = {}

    def __call__(self, shop: Any, *arguments: Any) -> None:
        lane_type = shop.steps.dtype
        if lane_type not in self._by_lane_type:
            with COMPILING:
                if lane_type not in self._by_lane_type:
                    self._by_lane_type[lane_type] = self._compile(tuple(map(numba.typeof, (shop, *arguments))))
        self._by_lane_type[lane_type](shop, *arguments)

    def _compile(self, signature: tuple[Any, ...]) -> Callable[..., None]:
        # The kernel's vector code is explicit. Its other loops are short, and slower if the compiler widens them.
        with numba_setting("LOOP_VECTORIZE", 0):
            return self._load_or_compile(signature)

    def _load_or_compile(self, signature: tuple[Any, ...]) -> Callable[..., None]:
        dispatcher, uncached = (numba.njit(nogil=True, **_OPTIONS)(self._function) for _ in range(2))
        self._dispatchers += [dispatcher, uncached]
        # The cache only saves time: whatever is wrong with it, compile without it.
        with contextlib.suppress(Exception):
            with (
                numba_setting("CACHE_DIR", str(kernel_cache())),
                numba_setting("CACHE_LOCATOR_CLASSES", f"{__name__}.{SharedLocator.__name__}"),
            ):
                dispatcher.enable_caching()
            # numba's usual way in first imports all that compiling could need, which takes half a second.
            if cached := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
                dispatcher.add_overload(cached)
                return cast(Callable[..., None], cached.entry_point)
            # numba updates its cache index without a lock. Readers need none, as each file appears whole.
            with FileLock(kernel_cache() / "lock", timeout=_LOCK_SECONDS):
                return cast(Callable[..., None], dispatcher.compile(signature))
        return cast(Callable[..., None], uncached.compile(signature))


@contextlib.contextmanager
def numba_setting(name: str, value: object) -> Iterator[None]:
    previous = getattr(numba.config, name)
    setattr(numba.config, name, value)
    try:
        yield
    finally:
        setattr(numba.config, name, previous)
