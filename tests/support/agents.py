"""Lets Ray start on a crowded machine.

A node fails if its agents are not ready within 15 s, and a head if its dashboard and they are not within 30 s. No
setting changes that, and tests that run side by side can leave them too little of the cores.
"""

import contextlib
import os
import threading

import psutil

_AGENTS = ("ray/dashboard/agent.py", "runtime_env/agent/main.py", "ray/dashboard/dashboard.py")
_NICENESS = -15
_LOOK_SECONDS = 1.0


def _favour_agents():
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            # Not a later word, as a raylet's arguments hold the commands of its agents.
            if any(word.endswith(_AGENTS) for word in process.cmdline()[:3]):
                process.nice(_NICENESS)


@contextlib.contextmanager
def agents_going_first():
    """Raises the priority of the agents among this process's descendants, if the user may."""
    ended = threading.Event()

    def keep_looking():
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _NICENESS)
            while not ended.wait(_LOOK_SECONDS):
                _favour_agents()

    threading.Thread(target=keep_looking, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
