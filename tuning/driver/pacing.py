"""Fitting a search and its final race into a limit on the study's wall time. It decides counts alone."""

import logging

from mbotune.tuning.budget.sizes import final_runs
from mbotune.tuning.budget.time_limit import TimeLimit
from mbotune.tuning.definition.schema import StudyKeys
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.driver.forecast import Forecast
from mbotune.tuning.search.run_requests import RunRequests, Steps
from mbotune.tuning.search.trials import Trials

_log = logging.getLogger(__name__)
_LEAST_PART = 4  # the limit must leave one in so many of a study's runs, or its usual rounds are too large


class Pacing:
    """Paces the search over all instances. Each group's search is taken to need as many runs."""

    def __init__(self, limit: TimeLimit, keys: StudyKeys, requests: RunRequests, forecast: Forecast) -> None:
        self._limit, self._keys, self._requests, self._forecast = limit, keys, requests, forecast
        self._history, self._groups = requests.history, len(requests.history.header.groups)

    def after_first_run(self, configuration: Assignment, instance: int) -> None:
        """Makes the search a gradual one if runs like this leave no room for its usual rounds."""
        usual = (self._keys.runs or self._history.header.profile.usual_runs) // _LEAST_PART
        if not self._limit.has_room_for(usual, configuration, instance):
            self._history.change_header(is_gradual=True)

    def allows_trial(self, trials: Trials, search_runs: int, made: int) -> Steps[bool]:
        """Returns whether there is time for one more trial. If not, those `made` become the study's limit."""
        history = self._history
        had = history.outcome.trials - history.header.earlier_trials if history.outcome else 0
        if made < max(2, had) or self._fits(trials, search_runs):
            return True
        yield from self._requests.until_wanted("search")  # the runs under way tell the pace better than a forecast
        if self._fits(trials, search_runs):
            return True
        history.change_header(trials=made)
        _log.warning("the time limit ends the search at %d trials; the export's counts repeat the study", made)
        return False

    def _fits(self, trials: Trials, search_runs: int) -> bool:
        final = final_runs(self._keys, search_runs, False)
        coming = self._requests.open.total() + max(search_runs - self._requests.requested["search"], 0)
        later = self._forecast.later_runs(search_runs + final)
        return self._limit.allows(
            coming + self._groups * search_runs, (1 + self._groups) * final, later, _leader(trials)
        )

    def most_final_runs(self, trials: Trials, search_runs: int, due: int) -> int | None:
        """Returns the runs of each final race, or None if there is time for all that are `due`."""
        coming = self._requests.open.total() + self._groups * search_runs
        later = self._forecast.later_runs(search_runs + due)
        most = self._limit.most_final_runs(coming, later, _leader(trials)) / (1 + self._groups)
        return int(most) if most < due else None


def _leader(trials: Trials) -> Assignment | None:
    return trials.all[trials.leaders.best[0].trial].configuration if trials.leaders.best else None
