"""Ending a study's search early. Its leaders are validated as they stand, and the search can go on later."""

import logging

from mbotune.base.errors import InputError
from mbotune.tuning.budget.sizes import scale_runs
from mbotune.tuning.definition.header import Finishing
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.schema import Validation
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.model.leaders import leaders_of
from mbotune.tuning.records.history import RunHistory
from mbotune.tuning.validation.outcome import Selection, selected
from mbotune.tuning.validation.plan import InstanceSamples, ValidationPlan, Wanted
from mbotune.tuning.validation.sizes import ValidationSizes

_log = logging.getLogger(__name__)


def end_search(plan: Plan, history: RunHistory, runs: int) -> None:
    """Records the leaders, and their largest validation within so many more runs. Raises InputError if none fits."""
    header = history.header
    if header.finishing and header.finishing.runs == runs:
        return
    if history.finished and not header.finishing:
        _log.warning("--finish changes nothing, as study '%s' has its verdict", history.name)
        return
    if not (ranking := [leader.trial for leader in leaders_of(history)]):
        raise InputError(f"finish: study '{history.name}' has no leader yet; run it for a while first")
    group_winners = {group: best[0].trial for group in header.groups if (best := leaders_of(history, group))}
    selection, samples = selected(plan, history, ranking, group_winners), InstanceSamples(header)
    sizes = ValidationSizes(samples, selection.ranking[0].configuration, Validation(), least={})
    totals = sizes.largest(lambda planned: _new_runs(plan, history, selection, planned) <= runs)
    if (needed := _new_runs(plan, history, selection, ValidationPlan.of(samples, totals))) > runs:
        raise InputError(f"finish: {runs:,} runs are too few for a verdict on this study; it needs {needed:,}")
    validation = totals.model_dump(exclude_none=True)
    history.change_header(
        finishing=Finishing(runs=runs, ranking=ranking, group_winners=group_winners, validation=validation)
    )


def reopen_search(history: RunHistory) -> None:
    """Lets a search that was ended early go on, as if it never had been."""
    if history.header.finishing:
        _log.warning("study '%s' was finished early, and now goes on with its search", history.name)
        history.change_header(finishing=None)


def _new_runs(plan: Plan, history: RunHistory, selection: Selection, planned: ValidationPlan) -> int:
    """Returns how often the solver must be called for a plan."""
    header, contenders = history.header, selection.contenders
    instances = [*planned.instances, *planned.unseen_instances]
    wanted: dict[str, Wanted] = {
        "reference": [(header.standard, instances, scale_runs(plan.keys, header))],
        "validation": planned.validation(contenders),
        "ablation": planned.ablation(contenders.ranking[0]),
    }
    # Where runs are compared side by side, other ranks than those that were being validated begin anew.
    ranks, begun = [trial.number for trial in selection.ranking[: planned.top]], history.decisions.get("validation")
    begins_anew = header.compares_side_by_side and begun is not None and begun.trials[: len(ranks)] != ranks
    lacking: set[tuple[str, Assignment, int, int]] = set()
    for phase, requests in wanted.items():
        for each, on, runs in requests:
            for at in on:
                is_void = begins_anew and phase != "reference"
                spans = [range(runs)] if is_void else history.missing(phase, each, at, range(runs))
                lacking.update((phase, each, at, run) for span in spans for run in span)
    if not header.profile.deterministic:
        return len(lacking)
    known = {place[1:3] for place, (_, status) in history.endings.items() if status is not Status.CAPPED}
    return len({place[1:3] for place in lacking} - known)
