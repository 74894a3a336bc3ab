"""What can end a joint search. Before each new trial, the race asks every limit whether it stops there.

A new limit is a subclass of `Limit` in this file, and a field of `schema.Limits` that has the name of its `key`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

from mbotune.tuning.budget.sizes import FINAL_SHARE, RaceSizes
from mbotune.tuning.budget.spending import Spending
from mbotune.tuning.definition.schema import MAX_TRIALS, Limits
from mbotune.tuning.records.events import QUEUED, Trial


class NextTrial(NamedTuple):
    """How a search stands when it wants one more trial. `Race._next_trial` fills it in.

    It must hold only what the race has seen so far. A resumed race begins anew, while its stored trials already tell
    how they ended, so a new field takes its facts from the race's `Entrants`, `Judge` and `Ranking`.
    """

    number: int  # that the trial would have
    trials: int  # that it has had so far, without those of the studies that it continues from
    runs: int  # that it has asked for so far
    unseen_runs: int  # those of earlier rounds whose results it has not seen yet
    owed_runs: int  # that the present round will still give to earlier trials
    waiting: Sequence[Trial]  # stored or queued trials that are yet to be raced; the first would be the next
    leader: Trial | None  # the best so far
    leader_reaches: Callable[[float], bool]  # tells whether the leader's mean is clearly as good as a number
    sizes: RaceSizes
    spending: Spending


class Outlook(NamedTuple):
    """What is known of a search before its first run."""

    sizes: RaceSizes
    first_trials: int  # that begin before any is judged
    scale_runs: int  # on all its instances
    seconds_a_run: float | None
    ends_early: bool  # whether to assume results that end the search as soon as they can


class Limit(ABC):
    """One reason for a search to end, with the `bound` that the user gave it. It keeps no other state."""

    key: ClassVar[str]  # in a study file, and in the outcome of a search that it has ended
    advice: ClassVar[str]  # for a user who wants such a search to go on
    leaves_the_rest: ClassVar[bool] = False  # whether the final race then gets all that is left of the budget
    bounds_sweeps: ClassVar[bool] = False  # whether a study that tunes one parameter at a time can keep to it
    is_forecast: ClassVar[bool] = False  # whether it should be asked again once the runs under way have come in

    def __init__(self, bound: float) -> None:
        self.bound = bound

    @abstractmethod
    def is_reached(self, search: NextTrial) -> bool:
        """Returns whether a further new trial would pass the bound."""

    def stops(self, search: NextTrial) -> bool:
        """Returns whether the search must end here. A study never drops a trial that it has."""
        return not search.waiting and self.is_reached(search)

    def note_end(self, search: NextTrial) -> None:  # noqa: B027
        """Is told that it has ended the search."""

    def most_runs(self, outlook: Outlook) -> int | None:
        """Returns the most runs that it leaves a search, for a forecast; None if it cannot tell."""
        return None


class SolverTimeLimit(Limit):
    """The seconds that the solver may take for the search and its final race."""

    key = "time_budget"
    advice = "its time budget is spent; a larger `time_budget` lets it go on"
    leaves_the_rest = True

    def is_reached(self, search: NextTrial) -> bool:
        # The round's new trials so far have as many runs as it owes to earlier ones.
        coming = search.unseen_runs + 2 * search.owed_runs + search.sizes.first_runs
        return not search.spending.allows_search(coming)

    def stops(self, search: NextTrial) -> bool:
        """A resume must find the time short wherever the stored study did, or its rounds would differ."""
        is_wanted = any(trial.origin == QUEUED for trial in search.waiting)
        return not is_wanted and self.is_reached(search)

    def most_runs(self, outlook: Outlook) -> int | None:
        if not outlook.seconds_a_run:
            return None
        paid_for = int(self.bound / outlook.seconds_a_run)
        return max(int((1 - FINAL_SHARE) * paid_for) - outlook.scale_runs, 0)


class TargetLimit(Limit):
    """A mean that is good enough."""

    key = "target"
    advice = "it has reached its target; a harder `target`, or none, lets it go on"

    def is_reached(self, search: NextTrial) -> bool:
        return search.leader_reaches(self.bound)

    def most_runs(self, outlook: Outlook) -> int | None:
        return outlook.first_trials * outlook.sizes.first_runs if outlook.ends_early else None


class TrialLimit(Limit):
    """The configurations that may be tried."""

    key = "trials"
    advice = "it has made all its trials; a larger `trials` lets it go on"
    bounds_sweeps = True

    def is_reached(self, search: NextTrial) -> bool:
        return search.trials >= self.bound

    def most_runs(self, outlook: Outlook) -> int:
        # A round gives as many runs to earlier trials as to new ones, except while no trial has been judged.
        trials, sizes = int(self.bound), outlook.sizes
        promoting = max(trials - outlook.first_trials, 0)
        return min((trials + promoting) * sizes.first_runs, trials * sizes.full_runs)


class RunLimit(Limit):
    """The runs of the search and its final race. `RaceSizes.search_runs` is the search's share of them."""

    key = "runs"
    advice = "its runs are spent; a larger `runs` lets it go on"
    bounds_sweeps = True
    leaves_the_rest = True

    def is_reached(self, search: NextTrial) -> bool:
        return search.runs + search.sizes.first_runs > (search.sizes.search_runs or 0)

    def most_runs(self, outlook: Outlook) -> int | None:
        return outlook.sizes.search_runs


# The classes above, by their keys. If several are reached at once, the first is said to have ended the search.
LIMITS: dict[str, type[Limit]] = {limit.key: limit for limit in Limit.__subclasses__()}


def limits_of(keys: Limits) -> list[Limit]:
    """Returns a limit for each key that is set. Every search has one on its trials."""
    bounds = keys.with_trials(keys.trials or MAX_TRIALS).model_dump(exclude_none=True)
    return [limit(bounds[key]) for key, limit in LIMITS.items() if key in bounds]
