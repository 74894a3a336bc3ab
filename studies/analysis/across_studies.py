"""The winners of several studies beside each other, by the validation runs that each has."""

from typing import Any

import numpy as np

from mbotune.base.figure import Figure
from mbotune.studies.analysis.gains import Paired
from mbotune.studies.analysis.validated import TUNING, basis_of
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.records.phases import CHOOSING_PHASES, VALIDATION


def tuning_runs(verdict: Verdict) -> int:
    """Returns the runs of a study's search and final race."""
    return verdict.history.runs.total(CHOOSING_PHASES)


def gain_over_first(first: Verdict, other: Verdict) -> Figure | str:
    """Returns the gain of one study's winner over the first study's, or what keeps the two from being compared."""

    def scored_on(verdict: Verdict) -> object:
        header, references = verdict.header, verdict.history.references
        return header.profile.settings, [(header.instances[at].fingerprint, references.get(at)) for at in header.tuning]

    if len({(each.header.profile.kind, each.header.wording.exported.get("solver")) for each in (first, other)}) > 1:
        return "another solver"
    shared = sorted(set(first.sets[TUNING]) & set(other.sets[TUNING]))
    if scored_on(first) != scored_on(other) or not shared:
        return "other instances or budget"
    if len({(each.header.objective.measure, each.header.objective.cutoff) for each in (first, other)}) > 1:
        return "another objective"
    # Both by the first study's objective, and on the runs that both have.
    runs = min(first.runs(shared), other.runs(shared))
    costs = [each.history.runs.costs(VALIDATION, each.winner, shared, runs) for each in (first, other)]
    theirs, ours = (first.objective.scores(each, shared) for each in costs)
    gain = first.estimator.estimate(Paired(theirs, ours, shared))
    return first.objective.gain_figure(gain.value, gain.interval, basis_of(np.isnan(costs).astype(float)))


def comparison_keys(first: Verdict, other: Verdict) -> dict[str, Any]:
    """Returns what a comparison of studies says of one, beyond its export."""
    keys: dict[str, Any] = {"first": first.history.name, "tuning_runs": tuning_runs(other)}
    if other is first:
        return keys
    if isinstance(gain := gain_over_first(first, other), str):
        return keys | {"not_comparable": gain}
    interval = gain.interval and [float(f"{end:.6g}") for end in gain.interval]
    is_shown = gain.interval is not None and not gain.interval[0] <= 0 <= gain.interval[1]
    return keys | {
        "gain_over_first": float(f"{gain.value:.6g}"),
        "gain_interval": interval,
        "difference_shown": is_shown,
    }
