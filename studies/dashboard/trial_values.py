"""A finished study's trials as Optuna shows them, with the exported winner as the best."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.statistics import Floats
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.dashboard.front_values import FrontValues, Shown
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.phases import FINAL
from mbotune.tuning.storage import optuna_encoding
from mbotune.tuning.storage.distributions import Distributions
from mbotune.tuning.storage.remarks import BASELINE, CONSTRAINTS, NO_TRIAL


class BehindWinner:
    """Gives each trial of a landscape its state and its value, in a study with one objective."""

    meaning = "The winner's validated mean, plus the distance by which the search estimates a trial to be behind it."

    def __init__(self, verdict: Verdict, landscape: Landscape) -> None:
        ranking = _ranking(verdict, landscape)
        self._verdict, self._estimates, self._winner = verdict, landscape.estimates, ranking[0]
        self._values = _values(verdict, landscape, ranking)

    def validated(self, configuration: Assignment) -> list[float]:
        """Returns a validated configuration's value."""
        return [float(self._verdict.scores(configuration, self._verdict.sets[TUNING]).mean())]

    def of(self, trial: Trial) -> Shown:
        runs, value = self._estimates.runs[trial.number], self._values[trial.number]
        if not runs:  # the search was ended before its turn
            return Shown(TrialState.PRUNED, None)
        if trial.number == self._winner:
            return Shown(TrialState.COMPLETE, [value])
        if self._estimates.failures[trial.number] == runs:
            return Shown(TrialState.FAIL, None)
        # One that is not behind the winner lies outside the space or the constraints, so it cannot win.
        is_ahead = self._verdict.objective.sign * (value - self._values[self._winner]) <= 0
        return Shown(TrialState.PRUNED if is_ahead else TrialState.COMPLETE, [value])


def values_for(verdict: Verdict) -> type[BehindWinner | FrontValues]:
    """Returns what gives the trials of this study their values."""
    return FrontValues if verdict.outcome.front else BehindWinner


def _ranking(verdict: Verdict, landscape: Landscape) -> list[int]:
    if landscape.group is None:
        return [trial.number for trial in verdict.ranking]
    return [verdict.outcome.group_winners[landscape.group]]


def final_trials(verdict: Verdict, landscape: Landscape) -> list[FrozenTrial]:
    """Returns the landscape's trials, and after them the baselines that were no trial."""
    header, estimates, group = verdict.header, landscape.estimates, landscape.group
    ranking = _ranking(verdict, landscape)
    tried = [trial.configuration for trial in landscape.trials]
    untried = [each for each in dict.fromkeys(verdict.baselines.values()) if group is None and each not in tried]
    distributions = Distributions(header.space, tried + untried)
    values, gains = values_for(verdict)(verdict, landscape), _gains(verdict, landscape, ranking[0])
    shown = []
    for trial, gain in zip(landscape.trials, gains, strict=True):
        failures = int(estimates.failures[trial.number])
        attributes = landscape.attributes(trial.number)
        attributes |= {"gain": round(gain, 4)} if math.isfinite(gain) else {}
        attributes |= {"failed runs": failures} if verdict.history.runs.failures else {}
        attributes |= _labels(verdict, trial, ranking) | _constraint_label(verdict, landscape, trial, ranking)
        shown.append(optuna_encoding.as_optuna_trial(trial, distributions, *values.of(trial), attributes))
    for baseline in untried:
        trial = Trial(number=NO_TRIAL, configuration=baseline, point=None)
        ours, theirs = (verdict.scores(each, verdict.sets[TUNING]) for each in (baseline, verdict.standard))
        gain = verdict.objective.mean_gain(theirs, ours, verdict.sets[TUNING])
        attributes = (
            {"runs": 0} | ({"gain": round(gain, 4)} if math.isfinite(gain) else {}) | _labels(verdict, trial, ranking)
        )
        shown.append(
            optuna_encoding.as_optuna_trial(
                trial, distributions, TrialState.PRUNED, values.validated(baseline), attributes
            )
        )
    if group is None:
        _name_baselines(verdict, dict(zip(tried + untried, shown, strict=True)))
    return shown


def _name_baselines(verdict: Verdict, shown: dict[Assignment, FrozenTrial]) -> None:
    for name, configuration in verdict.baselines.items():
        shown[configuration].system_attrs.setdefault(BASELINE, name)


def _validated(verdict: Verdict, landscape: Landscape) -> Sequence[int]:
    return verdict.sets[TUNING] if landscape.group is None else verdict.groups[landscape.group]


def _could_win(verdict: Verdict, landscape: Landscape) -> list[int]:
    """Returns the trials that lost by their objective. One that is ahead may have lost by a metric."""
    if verdict.header.objective.metrics:
        return []
    return [trial.number for trial in landscape.trials if trial.point is not None]


def _constraint_label(verdict: Verdict, landscape: Landscape, trial: Trial, ranking: list[int]) -> dict[str, str]:
    if not verdict.header.objective.constraints:
        return {}
    if trial.group is None and trial.number in ranking:
        findings = verdict.checks(trial.configuration, verdict.sets[TUNING])
        return {CONSTRAINTS: ", ".join(f"{check.constraint.text}: {check.finding}" for check in findings)}
    if trial.point is None or not landscape.estimates.metrics.of_trial(trial.number):
        return {}
    return {CONSTRAINTS: "likely broken" if landscape.breaks[trial.number] else "likely kept"}


def _values(verdict: Verdict, landscape: Landscape, ranking: list[int]) -> list[float]:
    """Returns each trial's value. Only one that could not win can be level with the winner, or ahead of it."""
    trials, instances = landscape.trials, _validated(verdict, landscape)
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
    others = sorted((number for number in ahead_of_winner if number not in ranking), key=gaps.__getitem__)
    gaps[others] = step * np.arange(len(ranking), len(ranking) + len(others))
    gaps[ranking[0]] = 0
    return [round(level + sign * gap, decimals) for gap in gaps.tolist()]


def _decimals(level: float, gaps: Floats) -> int:
    """Returns the decimals that tell the trials apart at any level of costs. The dashboard prints every digit."""
    differences = np.abs(gaps[np.isfinite(gaps) & (gaps != 0)])
    sizes = [abs(level) * 1e-6, float(np.median(differences)) * 1e-4 if len(differences) else 0]
    least = min(filter(None, sizes), default=1e-6)
    return -math.floor(math.log10(max(least, 100 * math.ulp(level), 1e-300)))


def _gains(verdict: Verdict, landscape: Landscape, winner: int) -> list[float]:
    """Returns each trial's gain: that of the winner's validation runs, moved back by the trial's distance behind it."""
    trials, instances, objective = landscape.trials, _validated(verdict, landscape), verdict.objective
    ours, theirs = (verdict.scores(each, instances) for each in (trials[winner].configuration, verdict.standard))
    rows = np.searchsorted(verdict.header.searched(landscape.group), instances)
    modelled = landscape.estimates.by_instance(landscape.effects())[rows]
    behind = modelled - modelled[:, [winner]]
    could_win = _could_win(verdict, landscape)
    behind[:, could_win] = objective.sign * np.maximum(objective.sign * behind[:, could_win], 0)
    gains, known = np.full(len(trials), np.nan), np.isfinite(behind).all(axis=0)
    gains[known] = objective.gains_behind(theirs, ours, behind[:, known], instances)
    if landscape.group is None and math.isfinite(gains[winner]):  # a stored verdict has the last word
        gains += verdict.gains[TUNING, verdict.winner, verdict.standard].estimate.value - gains[winner]
    standard = [trial.number for trial in trials if trial.configuration == verdict.standard]
    gains[standard] = objective.mean_gain(theirs, theirs, instances)
    return list(map(float, gains))


def _is_finalist(verdict: Verdict, trial: Trial, ranking: list[int]) -> bool:
    return trial.number in ranking or bool(verdict.history.runs.count(FINAL.of(trial.group), trial.configuration))


def _labels(verdict: Verdict, trial: Trial, ranking: list[int]) -> dict[str, Any]:
    configuration, standard = trial.configuration, verdict.standard
    roles = ["winner"] if trial.number == ranking[0] else ["finalist"] * _is_finalist(verdict, trial, ranking)
    if verdict.outcome.front and trial.number in verdict.outcome.front.trials:
        roles = ["winner" if trial.number == ranking[0] else "", "front"]
    roles += [
        f"baseline {name}"
        for name, each in verdict.baselines.items()
        if each == configuration and (each != standard or not trial.origin)
    ]
    labels: dict[str, Any] = {"role": ", ".join(dict.fromkeys(filter(None, (*roles, trial.origin))))}
    labels |= {"rank": ranking.index(trial.number) + 1} if trial.number in ranking else {}
    if trial.group is not None or not (trial.number in ranking or configuration in verdict.baselines.values()):
        return labels
    for where, instances in verdict.sets.items():
        prefix = "validated" if where == TUNING else "unseen"
        labels[f"{prefix} {verdict.objective.noun}"] = float(f"{verdict.scores(configuration, instances).mean():.6g}")
        if trial.number in ranking:
            gain = verdict.gains[where, configuration, standard].estimate
            labels[f"{prefix} gain"] = round(gain.value, 4)
            if interval := gain.interval:
                labels[f"{prefix} gain, 95% interval"] = "{:z.2f} to {:z.2f}".format(*interval)
    return labels
