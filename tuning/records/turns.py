"""The turns that a study takes after it is defined. Each is an event in its log, so that its header never changes.

Changing any of them needs a new FORMAT_VERSION.
"""

from dataclasses import dataclass, field

from mbotune.tuning.definition.profile import Named
from mbotune.tuning.definition.schema import Limits


@dataclass(frozen=True, kw_only=True)
class References:
    """The reference costs that the study has computed, by instance."""

    costs: dict[int, float]


@dataclass(frozen=True, kw_only=True)
class ShortOfTime:
    """The time limit leaves no room for the usual rounds, so the search is gradual; see the key `race.gradual`."""


@dataclass(frozen=True, kw_only=True)
class TimeUp:
    """The time limit has ended the search. Its trials are the study's limit until it gets another header."""

    trials: int


@dataclass(frozen=True, kw_only=True)
class Stage:
    """The limits that the search had before it grew. A repeatable study passes through each stage in turn."""

    limits: Limits
    trials_made: int  # by the time that it grew


@dataclass(frozen=True, kw_only=True)
class LeastValidation:
    """The keys of `[validation]` before it grew, so that no verdict rests on less than the last."""

    keys: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class Continuation:
    """What the study has taken from the earlier ones that it continues from."""

    generation: int  # one more than the highest of theirs; a study that continues from none has 0
    trials: int  # its first trials are theirs
    runs: int
    tuned_on: list[str]  # the fingerprints of the instances that any of their searches has seen
    leaders: list[Named] = field(default_factory=list)  # whose runs it could not take, each named after its study
    verdicts: int = 0  # that rest on validation runs which it has taken


@dataclass(frozen=True, kw_only=True)
class Finishing:
    """The user has ended the search early. These are its leaders, and the validation that so many `runs` pay for."""

    runs: int
    ranking: list[int]  # trial numbers
    group_winners: dict[str, int]
    validation: dict[str, int]  # the keys of that table


@dataclass(frozen=True, kw_only=True)
class Reopening:
    """A search that was ended early goes on, as if it never had been."""


@dataclass(frozen=True, kw_only=True)
class CostLabel:
    """The words that go with the cost in a command's last line, and the first line that had them."""

    words: list[str]
    line: str


@dataclass(frozen=True, kw_only=True)
class SolverChange:
    """The solver's files or results have changed, so all runs so far are of an earlier version."""


@dataclass(frozen=True, kw_only=True)
class RepeatCheck:
    """Stored runs were repeated. If the repeats `differ` by themselves, none can vouch for a stored run."""

    differ: bool
