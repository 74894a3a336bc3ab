"""What comes before the first round of a race: the trials that it has already, or a pilot that times the solver."""

from collections import Counter
from collections.abc import Sequence
from statistics import median_low

from mbotune.tuning.budget.budget import RaceBudget
from mbotune.tuning.records.phases import EARLIER, SEARCH
from mbotune.tuning.search.entrants import Entrant
from mbotune.tuning.search.race_parts import RaceParts
from mbotune.tuning.search.steps import Steps

# The pilot runs on this many instances, within this share of a time budget. More give the first caps and the first
# estimate of a run's time a wider base, and leave cores idle for longer.
_PILOT_INSTANCES = 16
_PILOT_SHARE = 0.02


def take_stored(parts: RaceParts, budget: RaceBudget) -> Steps[None]:
    """Takes in the trials of the studies that this one continues from, and those that the rounds would not repeat."""
    trials, entrants, visible = parts.trials, parts.entrants, parts.visible
    earlier = trials.all[: trials.history.earlier_trials] if trials.group is None else []
    own = visible.stored_trials(trials.all[len(earlier) :])
    yield from parts.measurements.take_earlier(earlier, parts.ranking.order)
    for trial in earlier:
        free_runs = Counter[int]()
        for runs in trials.history.runs.stretches(EARLIER, trial.configuration):
            free_runs[runs.instance] += len(runs.costs)
        entrants.enter_stored(trial, visible.start_stored(SEARCH, trial), free_runs)
    resumed = [entrants.enter_stored(trial, visible.start_stored(SEARCH, trial), Counter()) for trial in own]
    entrants.slots += len(resumed)
    _complete_first_runs(parts, resumed, budget.sizes.first_runs)

    if parts.measurements.pending:
        parts.judge.see((yield from visible.next_results()), budget.sizes)
    if earlier:
        parts.judge.judge([trial.number for trial in earlier], (), budget.sizes)


def _complete_first_runs(parts: RaceParts, resumed: Sequence[Entrant], first_runs: int) -> None:
    """Asks for the first runs that a kill has cut off. They are as many as most trials got, at any budget."""
    usual = median_low([entrant.runs for entrant in resumed if entrant.runs] or [first_runs])
    due = min(max(usual, 2), first_runs)
    for entrant in resumed:
        if entrant.runs < due:
            parts.entrants.give_runs(entrant, due - entrant.runs, priority=0)


def run_pilot(parts: RaceParts, budget: RaceBudget) -> Steps[None]:
    """Runs the first trial alone, if caps or a time budget need to know how long runs take."""
    entrants, visible = parts.entrants, parts.visible
    has_time_budget = budget.keys.time_budget is not None
    if entrants.runs or not (has_time_budget or parts.ranking.objective.record.capping):
        return
    pilot = entrants.enter_next(first_place=0)
    if pilot is None:
        return
    most = min(max(len(parts.ranking.order), 2), _PILOT_INSTANCES, budget.sizes.full_runs)
    while pilot.runs < most:
        runs = most - pilot.runs
        if has_time_budget:  # its runs double, so that it can stop once it has had its share
            runs = min(runs, max(pilot.runs, 1))
        sizes = visible.batch_sizes(runs, smallest=1)
        visible.close_round([entrants.give_runs(pilot, size, priority=0) for size in sizes])
        while parts.measurements.pending_runs > visible.open_share * pilot.runs:
            parts.judge.see((yield from visible.next_results()), budget.sizes)
        if pilot.runs > 1 and budget.spending.affordable(share=_PILOT_SHARE) == 0:
            return
