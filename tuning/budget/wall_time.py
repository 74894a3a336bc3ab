"""The key `time_limit`: the wall time that one command may take for a study."""

import logging
from collections.abc import Callable

from mbotune.tuning.budget.deadline import Deadline
from mbotune.tuning.budget.limits import Limit, NextTrial
from mbotune.tuning.budget.sizes import final_runs
from mbotune.tuning.budget.spending import RunCounts
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import SEARCH
from mbotune.tuning.records.turns import ShortOfTime, TimeUp

_log = logging.getLogger(__name__)
_LEAST_PART = 4  # the limit must leave one in so many of a study's runs, or its usual rounds are too large


class WallTimeLimit(Limit):
    """Ends the search over all instances in time for what follows. Each group's is taken to need as many runs.

    It decides counts alone, which go into the log, so that the study can be repeated without a clock. `later_runs`
    forecasts the runs of the validation and the ablation from those of a tuning.
    """

    key = "trials"
    is_forecast = True

    def __init__(
        self, deadline: Deadline, history: History, counts: RunCounts, later_runs: Callable[[int], int]
    ) -> None:
        super().__init__(deadline.allowed.seconds)
        self.deadline = deadline
        self._history = history
        self._counts = counts
        self._later_runs = later_runs
        self._groups = len(history.header.groups)

    def after_first_run(self, configuration: Assignment, instance: int) -> None:
        """Makes the search a gradual one if runs like this leave no room for its usual rounds."""
        usual = self._history.limits.runs or self._history.header.profile.sizes.runs
        if not self.deadline.has_room_for(usual // _LEAST_PART, configuration, instance):
            self._history.add(ShortOfTime())

    def is_reached(self, search: NextTrial) -> bool:
        history = self._history
        had = history.outcome.trials - history.earlier_trials if history.outcome else 0
        if search.trials < max(2, had):
            return False
        searched = search.runs + search.owed_runs + search.sizes.first_runs
        final = final_runs(history.header.settings.race, history.limits, searched)
        coming = self._counts.open.total() + max(searched - self._counts.requested[SEARCH], 0)
        return not self.deadline.allows(
            search_runs=coming + self._groups * searched,
            final_runs=(1 + self._groups) * final,
            later_runs=self._later_runs(searched + final),
            leader=search.leader.configuration if search.leader else None,
        )

    def note_end(self, search: NextTrial) -> None:
        self._history.add(TimeUp(trials=search.trials))
        _log.warning("the time limit ends the search at %d trials; export --format study repeats it", search.trials)

    def most_final_runs(self, searched: int, due: int, leader: Assignment | None) -> int | None:
        """Returns the runs of each final race, or None if there is time for all that are `due`."""
        coming = self._counts.open.total() + self._groups * searched
        in_all = self.deadline.most_final_runs(coming, self._later_runs(searched + due), leader)
        each = in_all / (1 + self._groups)
        return int(each) if each < due else None
