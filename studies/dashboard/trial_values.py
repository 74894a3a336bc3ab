"""The values and gains of a finished study's trials, by which the exported winner is the best."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from optuna.trial import TrialState

from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.statistics import Floats
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.events import Trial
from mbotune.tuning.storage.shown_trials import Shown, ended


class BehindWinner:
    """Gives each trial of a landscape its state and its value, in a study with one objective."""

    meaning = "The winner's value is measured. Any other trial's is that plus the difference that the search estimates."

    def __init__(self, verdict: Verdict, landscape: Landscape) -> None:
        ranking = ranking_of(verdict, landscape)
        self._verdict, self._estimates, self._winner = verdict, landscape.estimates, ranking[0]
        self._values = _values(verdict, landscape, ranking)

    def validated(self, configuration: Assignment) -> list[float]:
        """Returns a validated configuration's value."""
        mean = self._verdict.scores(configuration, self._verdict.sets[TUNING]).mean()
        return [float(f"{mean:.12g}")]

    def is_measured(self, trial: Trial) -> bool:
        """Returns whether a trial's value is its validated mean."""
        return trial.number == self._winner or trial.configuration == self._verdict.standard

    def of(self, trial: Trial) -> Shown:
        tally, value = self._estimates.tally(trial.number), self._values[trial.number]
        if not tally.runs:  # the search was ended before its turn
            return Shown(TrialState.PRUNED)
        if trial.number == self._winner and self._verdict.has_winner:
            return Shown(TrialState.COMPLETE, [value])
        shown = ended(tally, [value])
        # One that is not behind the winner lies outside the space or the constraints, so it cannot win.
        is_ahead = self._verdict.objective.sign * (value - self._values[self._winner]) <= 0
        return Shown(TrialState.PRUNED, shown.values) if shown.values and is_ahead else shown


def ranking_of(verdict: Verdict, landscape: Landscape) -> list[int]:
    """Returns the numbers of the landscape's validated trials, the best first."""
    if landscape.group is None:
        return [trial.number for trial in verdict.ranking]
    return [verdict.outcome.group_winners[landscape.group]]


def validated_instances(verdict: Verdict, landscape: Landscape) -> Sequence[int]:
    return verdict.sets[TUNING] if landscape.group is None else verdict.groups[landscape.group]


def _could_win(verdict: Verdict, landscape: Landscape) -> list[int]:
    """Returns the trials that lost by their objective. One that is ahead may have lost by a metric."""
    if verdict.header.objective.metrics:
        return []
    return [trial.number for trial in landscape.trials if trial.point is not None]


def _values(verdict: Verdict, landscape: Landscape, ranking: list[int]) -> list[float]:
    """Returns each trial's value. Only one that could not win can be level with the winner, or ahead of it."""
    trials, instances = landscape.trials, validated_instances(verdict, landscape)
    sign = verdict.objective.sign
    level = float(verdict.scores(trials[ranking[0]].configuration, instances).mean())
    gaps = sign * ((scores := landscape.scores()) - scores[ranking[0]])
    decimals = _decimals(level, gaps)
    step, level = 10.0**-decimals, round(level, decimals)
    # The final race has the last word, so no trial that it put behind another comes out ahead of it.
    could_win = _could_win(verdict, landscape)
    for ahead, behind in itertools.pairwise(ranking if could_win else []):
        gaps[behind] = max(gaps[behind], gaps[ahead] + step)
    standard = [trial.number for trial in trials if trial.configuration == verdict.standard]
    # The search's gap between the winner and the standard is a lucky one, so validation replaces it.
    gaps[standard] = sign * (verdict.scores(verdict.standard, instances).mean() - level)
    # The final race overrules the model. Trials that the model puts ahead of the winner follow the ranks closely, in
    # the model's order.
    ahead_of_winner = [number for number in could_win if gaps[number] < step]
    others = sorted((number for number in ahead_of_winner if number not in (*ranking, *standard)), key=gaps.__getitem__)
    gaps[others] = step * np.arange(len(ranking), len(ranking) + len(others))
    gaps[ranking[0]] = 0
    return [round(level + sign * gap, decimals) for gap in gaps.tolist()]


def _decimals(level: float, gaps: Floats) -> int:
    """Returns the decimals that tell the trials apart at any level of costs. The dashboard prints every digit."""
    differences = np.abs(gaps[np.isfinite(gaps) & (gaps != 0)])
    sizes = [abs(level) * 1e-6, float(np.median(differences)) * 1e-4 if len(differences) else 0]
    least = min(filter(None, sizes), default=1e-6)
    return -math.floor(math.log10(max(least, 100 * math.ulp(level), 1e-300)))


def estimated_gains(verdict: Verdict, landscape: Landscape, winner: int) -> list[float]:
    """Returns each trial's gain: that of the winner's validation runs, moved back by the trial's distance behind it."""
    trials, instances, objective = landscape.trials, validated_instances(verdict, landscape), verdict.objective
    ours, theirs = (verdict.scores(each, instances) for each in (trials[winner].configuration, verdict.standard))
    rows = np.searchsorted(verdict.header.searched(landscape.group), instances)
    modelled = landscape.estimates.by_instance(landscape.effects())[rows]
    behind = modelled - modelled[:, [winner]]
    could_win = _could_win(verdict, landscape)
    behind[:, could_win] = objective.sign * np.maximum(objective.sign * behind[:, could_win], 0)
    gains, known = np.full(len(trials), np.nan), np.isfinite(behind).all(axis=0)
    gains[known] = objective.gains_behind(theirs, ours, behind[:, known], instances)
    if landscape.group is None and math.isfinite(gains[winner]):  # a stored verdict has the last word
        gains += verdict.gain_of_winner(TUNING).estimate.value - gains[winner]
    standard = [trial.number for trial in trials if trial.configuration == verdict.standard]
    gains[standard] = objective.mean_gain(theirs, theirs, instances)
    return list(map(float, gains))
