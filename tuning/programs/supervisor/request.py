"""What a supervisor is asked to run. It travels as one line of JSON."""

from typing import Any, NamedTuple


class Request(NamedTuple):
    """One run: of a `command`, or else of the supervisor's function. A limit of None is none."""

    command: list[str] = []
    arguments: list[Any] = []  # of the function; the last is the seed
    keywords: dict[str, Any] = {}
    environment: dict[str, str] = {}  # beyond the supervisor's own
    scratch: bool = False  # whether it starts in an empty folder
    timeout: float | None = None  # in seconds of wall time
    cpu_limit: float | None = None  # in seconds, of all its processes
    memory: int | None = None  # in bytes
