"""Threads that the import of a module leaves running.

A fork has none of them, and waits for ever for one that it thinks it has, as with OpenMP or a pool of threads.
"""

import contextlib
import os
import threading
import time
from pathlib import Path

_NOT_WAITED_FOR = ("jemalloc_bg_thd", "TMonitor")  # the background threads of jemalloc and tqdm
_POLLS, _PAUSE = 10, 0.01  # as the system lists a thread for a moment after its end


def running_threads() -> set[int]:
    """Returns the ids of the threads that a run might wait for. Without /proc, only Python's own are seen."""
    names = {}
    for folder in Path("/proc/self/task").glob("*"):
        with contextlib.suppress(OSError):  # it may end meanwhile
            names[int(folder.name)] = (folder / "comm").read_text(errors="replace").strip()
    names |= {thread.native_id or 0: type(thread).__name__ for thread in threading.enumerate()}
    return {id for id, name in names.items() if name not in _NOT_WAITED_FOR}


def outlast_a_trial_fork(before: set[int]) -> bool:
    """Forks once, and returns whether threads that have started since those `before` are still running then."""
    if running_threads() <= before:
        return False
    # A library that is ready for forks, such as OpenBLAS, ends its threads at the first, and starts them as needed.
    if not (child := os.fork()):
        os._exit(0)
    os.waitpid(child, 0)
    for _ in range(_POLLS):
        if running_threads() <= before:
            return False
        time.sleep(_PAUSE)
    return True
