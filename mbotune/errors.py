"""The two failures that are reported as a message instead of a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, name or setting cannot be used. The command line exits with 2."""


class SolverError(InputError):
    """A user's solver does not work. The message has its output, on further lines."""


class RunError(RuntimeError):
    """A disk, database or cluster failed. The study can be resumed; the command line exits with 1."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message about `word`; empty if nothing known is close."""
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""
