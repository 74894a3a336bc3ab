"""The owner's side of the supervisors: one for each run under way."""

import base64
import contextlib
import json
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base.errors import SolverError
from mbotune.tuning.programs.supervisor.processes import has_proc
from mbotune.tuning.programs.supervisor.request import Request

_log = logging.getLogger(__name__)
_THREADS_NOTICE = (
    "importing %s leaves threads running, so each run imports it anew. That is not counted as the run's time. "
    "To save it, start threads inside the function only"
)
_PACKAGE = Path(__file__).with_name("supervisor") / "__init__.py"
# Under a name of its own and off Python's path, so that it hides none of the user's modules.
_START = """
import importlib.util, sys
spec = importlib.util.spec_from_file_location("_mbotune_supervisor", sys.argv.pop(1))
module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(module)
module.main()
"""


class ProcessResult(NamedTuple):
    """How the process of a run ended."""

    status: int | None  # None if it was stopped at a limit, and negative for a signal
    output: str  # the ends of the two streams, in whole lines
    errors: str
    result: str  # what a function returned, or why a command did not start
    wall_seconds: float
    cpu_seconds: float  # of all its processes
    out_of_memory: bool = False


def _python_flags(function: str | None) -> list[str]:
    if function:
        return ["-P"]
    # A command's variables are not for our Python. Only where psutil is needed are the installed packages.
    return ["-I", "-S"] if has_proc() else ["-E", "-P"]


class _Supervisor:
    def __init__(self, directory: Path, environment: Mapping[str, str], function: str | None) -> None:
        held, self._owner_pipe = os.pipe()
        try:
            self._process = subprocess.Popen(
                [sys.executable, *_python_flags(function), "-c", _START, _PACKAGE, str(held)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd=directory,
                env=environment,
                pass_fds=[held],
                start_new_session=True,  # Ctrl-C must not look like a crash of the run
                text=True,
            )
        finally:
            os.close(held)

    def ask(self, message: dict[str, Any]) -> dict[str, Any]:
        assert self._process.stdin and self._process.stdout
        print(json.dumps(message), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise ChildProcessError("the process that watches the solver's runs has ended")
        return dict(json.loads(line))

    def close(self) -> None:
        os.close(self._owner_pipe)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(10)
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()


class SupervisorPool:
    """Starts supervisors as runs need them. Each loads a `function` once, and each of its runs is a fork of that.

    The function is imported from `path` by its name, unless it comes `pickled`. If that leaves threads running, which
    a fork would lack, each run loads the function for itself.
    """

    def __init__(
        self,
        directory: Path,
        environment: Mapping[str, str],
        function: str | None,
        path: list[str],
        pickled: bytes | None,
    ) -> None:
        self._settings = (directory, environment, function)
        self._setup = {
            "function": function,
            "path": path,
            "pickled": base64.b64encode(pickled or b"").decode(),
            "has_threads": False,
        }
        self._idle: list[_Supervisor] = []
        self._all: set[_Supervisor] | None = set()
        self._lock = threading.Lock()
        # Known after `warm_up`: whether the function takes a cutoff, and whether a running process can be measured.
        self.takes_cutoff = self.can_measure = False

    def warm_up(self) -> None:
        self._idle.append(self._take())

    def run(self, request: Request) -> ProcessResult:
        """Has an idle supervisor make the run, and waits for its end."""
        supervisor = self._take()
        ended = ProcessResult(**self._ask(supervisor, request._asdict()))
        self._idle.append(supervisor)
        return ended

    def _take(self) -> _Supervisor:
        with self._lock:
            if self._all is None:
                raise ChildProcessError("the study has ended")
            if self._idle:
                return self._idle.pop()
            self._all.add(supervisor := _Supervisor(*self._settings))
        setup = self._setup
        answer = self._ask(supervisor, setup)
        if error := answer.get("error"):
            last = error.strip().splitlines()[-1]
            raise SolverError(
                f"the function {self._setup['function']} cannot be imported: {last}\n{error.rpartition(last)[0]}"
            )
        if not setup["has_threads"]:
            self.takes_cutoff, self.can_measure = answer["takes_cutoff"], answer["can_measure"]
        if answer["has_threads"]:
            _log.warning(_THREADS_NOTICE, setup["function"])
            self._setup = setup | {"has_threads": True}
            self._discard(supervisor)
            return self._take()
        return supervisor

    def _discard(self, supervisor: _Supervisor) -> None:
        with self._lock:
            if self._all:
                self._all.remove(supervisor)
                supervisor.close()

    def _ask(self, supervisor: _Supervisor, message: dict[str, Any]) -> dict[str, Any]:
        try:
            return supervisor.ask(message)
        except (OSError, ValueError):
            self._discard(supervisor)
            raise

    def close(self) -> None:
        with self._lock:
            supervisors, self._all = self._all or (), None
        for supervisor in supervisors:
            supervisor.close()
