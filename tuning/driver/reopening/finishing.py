"""Ending a study's search early. Its leaders are validated as they stand, and the search can go on later."""

import logging
from functools import partial

from mbotune.base.errors import InputError
from mbotune.tuning.budget.sizes import scale_runs
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.schema import ValidationTable
from mbotune.tuning.model.leaders import leaders_of
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import ABLATION, REFERENCE, VALIDATION, Phase
from mbotune.tuning.records.runs import RunKey
from mbotune.tuning.records.turns import Finishing, Reopening
from mbotune.tuning.search.calls import Calls, calls_of
from mbotune.tuning.validation.outcome import Selection, selected
from mbotune.tuning.validation.plan import InstanceSamples, ValidationPlan, Wanted
from mbotune.tuning.validation.sizes import FittedSizes

_log = logging.getLogger(__name__)


def end_search(plan: Plan, history: History, runs: int) -> None:
    """Records the leaders, and their largest validation within so many more runs. Raises InputError if none fits."""
    if history.finishing and history.finishing.runs == runs:
        return
    if history.finished and not history.finishing:
        _log.warning("--finish changes nothing, as study '%s' has its verdict", history.name)
        return
    ranking = [leader.trial for leader in leaders_of(history)]
    if not ranking:
        raise InputError(f"finish: study '{history.name}' has no leader yet; run it for a while first")
    group_winners = {group: best[0].trial for group in history.header.groups if (best := leaders_of(history, group))}
    selection = selected(plan, history, ranking, group_winners)

    new_calls = partial(_new_calls, history, calls_of(history), selection)
    sizes = FittedSizes(
        InstanceSamples(history.header),
        given=ValidationTable(),
        least={},
        winner=selection.contenders.winner,
        fits=lambda planned: new_calls(planned) <= runs,
    )
    size = sizes.largest_size()
    if (needed := new_calls(sizes.plan(size))) > runs:
        raise InputError(f"finish: {runs:,} runs are too few for a verdict on this study; it needs {needed:,}")
    validation = sizes.keys(size).model_dump(exclude_none=True)
    history.add(Finishing(runs=runs, ranking=ranking, group_winners=group_winners, validation=validation))


def reopen_search(history: History) -> None:
    """Lets a search that was ended early go on, as if it never had been."""
    if history.finishing:
        _log.warning("study '%s' was finished early, and now goes on with its search", history.name)
        history.add(Reopening())


def _new_calls(history: History, calls: Calls, selection: Selection, planned: ValidationPlan) -> int:
    """Returns how often the solver must be called for a plan."""
    contenders = selection.contenders
    for_scales = [Wanted(history.header.standard, planned.instances, scale_runs(history))]
    for_verdict = _keys(VALIDATION, planned.validation_runs(contenders))
    for_verdict |= _keys(ABLATION, planned.ablation_runs(contenders.winner))

    # Where runs are compared side by side, other ranks than those that were being validated begin anew.
    ranks = [trial.number for trial in selection.ranking[: planned.top]]
    begun = history.decisions.get(VALIDATION)
    begins_anew = history.compares_side_by_side and begun is not None and begun.trials[: len(ranks)] != ranks
    lacking = {key for key in _keys(REFERENCE, for_scales) if key not in history.runs}
    lacking |= {key for key in for_verdict if begins_anew or key not in history.runs}
    return calls.needed_for(lacking)


def _keys(phase: Phase, wanted: list[Wanted]) -> set[RunKey]:
    return {
        RunKey(phase, each.configuration, instance, number)
        for each in wanted
        for instance in each.instances
        for number in range(each.runs)
    }
