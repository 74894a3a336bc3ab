"""The two failures that are reported as a message instead of a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, name or setting cannot be used. Its one argument names the cause. The command line exits with 2.

    Example:
        >>> try:
        ...     Configuration(birds=4)
        ... except InputError as error:
        ...     print(error)
        birds must be odd (a leader and two equal wings), not 4
    """


class SolverError(InputError):
    """A user's solver does not work. The message has its output, on further lines."""


class RunError(RuntimeError):
    """A disk, database or cluster failed, and the study can be resumed. Its one argument names the cause.

    The command line exits with 1.

    Example:
        >>> _ = open("damaged.db", "w").write("no database" * 100)
        >>> try:
        ...     list_studies(storage="sqlite:///damaged.db")
        ... except RunError as error:
        ...     print(error)
        cannot use the storage sqlite:///damaged.db: file is not a database...
    """


def suggestion(word: str, known: Iterable[str]) -> str:
    """Returns a sentence to append to a message about `word`; empty if nothing known is close."""
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""
