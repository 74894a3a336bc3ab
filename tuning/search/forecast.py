"""What a study is likely to spend, as far as its definition tells."""

from typing import Protocol

from mbotune.tuning.definition.run_budgets import allowed_runs, final_runs, run_budgets, validation_totals
from mbotune.tuning.definition.schema import StudyKeys
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Header

_SIZING_KEYS = {"top", "runs", "unseen_runs", "ablation_runs"}


class TimeLimit(Protocol):
    """What a search may ask of a limit on the study's wall time."""

    def allows(self, search_runs: float, final_runs: float, later_runs: float, leader: Assignment | None) -> bool:
        """Returns whether so many more runs fit: of the search, of the final race, and after those."""

    def share_of(self, runs: float, winner: Assignment) -> float:
        """Returns the part of these runs that there is time for, from 0 to 1."""


def search_runs(keys: StudyKeys, header: Header) -> int:
    """Returns the likely runs of the search over all instances, without its final race."""
    budgets = run_budgets(keys, header, len(header.tuning))
    if keys.strategy == "one-at-a-time":
        return budgets.search_runs or 8 * len(header.space.axes) * budgets.full_runs
    return min(2 * budgets.first_runs * header.most_trials, budgets.search_runs or 10**12)


def later_runs(keys: StudyKeys, header: Header, tuned_runs: int) -> int:
    """Returns the likely runs of the validation and the ablation, after a search and final race of `tuned_runs`."""
    if header.profile.validation_rule == "half" and "runs" not in keys.validation.model_fields_set:
        return allowed_runs(keys, (1 + len(header.groups)) * tuned_runs)
    totals = validation_totals(keys, header, tuned_runs)
    each = max(totals.runs, 2 * len(header.tuning))
    each += max(totals.unseen_runs, 2 * len(header.unseen)) if header.unseen else 0
    return (totals.top + len(header.baselines)) * each + 2 * len(header.space.axes) * totals.ablation_runs


def planned_spending(keys: StudyKeys, header: Header) -> str:
    """Returns a sentence on what the tuning will take, and one on what comes on top of it."""
    searches, searched = 1 + len(header.groups), search_runs(keys, header)
    tuned = searched + final_runs(keys, searched, False)
    bounds = [f"{searches * keys.runs:,} runs"] if keys.runs else []
    bounds += [f"{searches * keys.time_budget:,.10g} s of solver time"] if keys.time_budget else []
    if bounds:
        tuning = f"at most {' and '.join(bounds)}"
    elif header.trials is None and keys.strategy == "joint":
        return "The tuning and the validation share the time limit."
    else:
        tuning = f"about {searches * tuned:,} runs"
    if header.profile.validation_rule == "half" and not keys.validation.model_fields_set & _SIZING_KEYS:
        halves = [f"{searches * keys.runs // 2:,} runs"] if keys.runs else []
        halves += [f"{searches * keys.time_budget / 2:,.10g} s"] if keys.time_budget else []
        on_top = f"at most {' and '.join(halves) or 'half as many'}"
    else:
        on_top = "what [validation] asks for" if keys.time_budget else f"about {later_runs(keys, header, tuned):,} runs"
    return f"The tuning takes {tuning}. Validation and ablation add {on_top}."
