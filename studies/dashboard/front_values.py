"""A finished trade-off's trials as Optuna shows them, so that its Pareto front is the validated one."""

import math

from optuna.trial import TrialState

from mbotune.studies.analysis.front import Front
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.events import Trial
from mbotune.tuning.storage.shown_trials import Shown, ended


class FrontValues:
    """Gives each trial of a landscape its state and its two values."""

    meaning = (
        "The validated means of the trials that have any, and the search's estimates for the others. A trial that no "
        "point of the validated front beats is shown as pruned, as it may only have had luck."
    )

    def __init__(self, verdict: Verdict, landscape: Landscape) -> None:
        self._front = front = Front(verdict)
        self._estimates, self._scores = landscape.estimates, landscape.scores()
        self._validated = {*verdict.baselines.values(), *(trial.configuration for trial in verdict.ranking)}
        self._of_points = [self.validated(point.configuration) or [] for point in front.points]

    def validated(self, configuration: Assignment) -> list[float] | None:
        """Returns a validated configuration's values, or None if it has no level."""
        level, score = self._front.place(configuration)
        return None if level is None else _rounded(score.value, level.value)

    def is_measured(self, trial: Trial) -> bool:
        """Returns whether a trial's values are those of its validation."""
        return trial.configuration in self._validated

    def of(self, trial: Trial) -> Shown:
        if trial.configuration in self._validated:
            values = self.validated(trial.configuration)
        elif not self._estimates.runs[trial.number]:  # the search was ended before its turn
            return Shown(TrialState.PRUNED, None)
        else:
            values = self._estimated(trial.number)
        if values is None:
            return Shown(TrialState.FAIL, None)
        if trial.configuration not in self._validated:
            by_its_runs = ended(self._estimates.tally(trial.number), values)
            if by_its_runs.state != TrialState.COMPLETE:
                return by_its_runs
        is_complete = trial in self._front.points or any(self._beats(point, values) for point in self._of_points)
        return Shown(TrialState.COMPLETE if is_complete else TrialState.PRUNED, values)

    def _estimated(self, number: int) -> list[float] | None:
        estimates, score = self._estimates, float(self._scores[number])
        level = estimates.metrics.level(number)
        if level is None or not math.isfinite(score) or estimates.failures[number] == estimates.runs[number]:
            return None
        return _rounded(score, level)

    def _beats(self, point: list[float], values: list[float]) -> bool:
        signs = self._front.verdict.objective.sign, self._front.trade_off.sign
        leads = [sign * (theirs - ours) for sign, ours, theirs in zip(signs, point, values, strict=True)]
        return min(leads) >= 0 and max(leads) > 0


def _rounded(*values: float) -> list[float]:
    """The dashboard prints every digit."""
    return [float(f"{value:.8g}") for value in values]
