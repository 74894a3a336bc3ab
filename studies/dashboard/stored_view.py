"""Writing a study that no driver is running, as Optuna and its dashboard should show it."""

from typing import Any, NamedTuple

from optuna.trial import FrozenTrial
from optuna_dashboard import save_plotly_graph_object

from mbotune.studies.analysis.effects import effects_of
from mbotune.studies.analysis.evaluation import Evaluation
from mbotune.studies.analysis.front import front_of
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.listing import Listing, listing_of
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.dashboard import notes
from mbotune.studies.dashboard.final_trials import FinalTrials, likely_compliance
from mbotune.studies.dashboard.validated_trials import evaluation_trials
from mbotune.studies.pages.answer import answer
from mbotune.studies.pages.evaluation_answer import evaluation_answer
from mbotune.tuning.definition.study_name import SPARE
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.history import History
from mbotune.tuning.storage import optuna_encoding, shown_trials, snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.distributions import Distributions
from mbotune.tuning.storage.optuna_encoding import FINISHED, LOG_SIZE, NO_WINNER, PHASE, VERDICT, WINNER, optuna_name
from mbotune.tuning.storage.snapshots import VIEW_OF, Snapshot

_MOST_BARS = 12
_CARD_HEIGHT = 450  # pixels; the dashboard cuts off a taller figure


def show_unfinished(backend: Backend, history: History, phase: str, old: Snapshot | None = None) -> None:
    """Writes a study that no driver is running here, with each trial's present estimate, over its `old` view."""
    shown = _estimated_trials(history) if history.trials() and history.header.tuning else []
    with backend.writing():
        old = old or snapshots.read_or_spare(backend, history.name)
        new = optuna_encoding.laid_out(old, shown, {PHASE: phase}, history)
        new.system_attrs |= optuna_encoding.leader_attribute(history, None)
        optuna_encoding.rewrite(backend, history.name, old, new)


def _estimated_trials(history: History) -> list[FrozenTrial]:
    landscape = Landscape(history)
    distributions = Distributions(history.header.space, [trial.configuration for trial in landscape.trials])
    objective, trials = objective_of(history), []
    for trial, score in zip(landscape.trials, landscape.scores().tolist(), strict=True):
        tally, level = landscape.estimates.tally(trial.number), landscape.estimates.metrics.level(trial.number)
        shown = shown_trials.RUNNING
        if tally.runs:
            shown = shown_trials.ended(tally, shown_trials.values_of(objective.record, score, level))
        attributes = shown_trials.estimate_attributes(objective, tally, shown)
        compliance = likely_compliance(landscape, trial) if objective.record.constraints else None
        trials.append(shown_trials.as_optuna_trial(trial, distributions, shown, attributes, compliance))
    return trials


def show_finished(backend: Backend, result: Verdict | Evaluation) -> None:
    """Shows a finished study, as far as that is not done yet. The caller must hold its claim and store its log."""
    history = result.history
    shown = snapshots.read(backend, history.name, with_trials=False) or snapshots.Snapshot()
    is_current = shown.log == history.log.key and shown.system_attrs.get(LOG_SIZE) == len(history.log.data)
    if not is_current:
        _write(backend, history, _of_verdict(result) if isinstance(result, Verdict) else _of_evaluation(result))
    _remove_spare(backend, history.name)
    if isinstance(result, Verdict):
        _show_groups(backend, result, is_current)


def _remove_spare(backend: Backend, name: str) -> None:
    if snapshots.read(backend, name + SPARE, with_trials=False):
        snapshots.delete(backend, name + SPARE)


def _show_groups(backend: Backend, verdict: Verdict, is_current: bool) -> None:
    history = verdict.history
    for group in verdict.group_winners:
        name = optuna_name(history.name, group)
        view = snapshots.read(backend, name, with_trials=False)
        if not (is_current and view and view.is_whole and view.user_attrs.get(PHASE) == FINISHED):
            _write_group(backend, verdict, group)
        _remove_spare(backend, name)


def _write_group(backend: Backend, verdict: Verdict, group: str) -> None:
    history, landscape = verdict.history, Landscape(verdict.history, group)
    name, final = optuna_name(history.name, group), FinalTrials(verdict, landscape)
    trials, attributes = final.all(), {VIEW_OF: history.name} | _attributes(verdict, landscape, final)
    with backend.writing():
        if optuna_encoding.is_vacant(name, snapshots.read(backend, name)):
            old = snapshots.read_or_spare(backend, name)
            optuna_encoding.rewrite(backend, name, old, optuna_encoding.laid_out(old, trials, attributes, history))


class _Content(NamedTuple):
    """What Optuna shows of a finished study."""

    trials: list[FrozenTrial]
    attributes: dict[str, Any]
    figures: dict[str, Any]  # as system attributes
    listing: Listing


def _of_verdict(verdict: Verdict) -> _Content:
    landscape = Landscape(verdict.history)
    final = FinalTrials(verdict, landscape)
    attributes = _attributes(verdict, landscape, final)
    attributes[VERDICT] = answer(verdict).prose
    figures = dashboard_figures(verdict, landscape, attributes.get(optuna_encoding.IMPORTANCES))
    return _Content(final.all(), attributes, figures, listing_of(verdict.history, verdict))


def _of_evaluation(evaluation: Evaluation) -> _Content:
    meaning = f"Each configuration's mean on the {next(iter(evaluation.sets))} instances."
    if evaluation.history.runs.failures:
        meaning += f" Unsolved runs are {evaluation.objective.price_note}."
    attributes = {PHASE: FINISHED, "values": meaning}
    attributes[VERDICT] = " ".join(evaluation_answer(evaluation))
    return _Content(evaluation_trials(evaluation), attributes, {}, listing_of(evaluation.history))


def _write(backend: Backend, history: History, content: _Content) -> None:
    content.trials[0].system_attrs[optuna_encoding.PACKED_LOG] = history.log.packed()
    ours = content.figures | {optuna_encoding.LISTING: [*content.listing], LOG_SIZE: len(history.log.data)}
    with backend.writing():
        old = snapshots.read_or_spare(backend, history.name)
        new = optuna_encoding.laid_out(old, content.trials, content.attributes, history)
        new.system_attrs |= ours
        optuna_encoding.rewrite(backend, history.name, old, new)


def _attributes(verdict: Verdict, landscape: Landscape, final: FinalTrials) -> dict[str, Any]:
    attributes: dict[str, Any] = {WINNER: NO_WINNER, PHASE: FINISHED, "values": final.meaning}
    if final.winner:
        attributes[WINNER] = f"trial {final.winner.number}: {verdict.label(final.winner.configuration)}"
    if effects := effects_of(verdict, landscape):
        attributes[optuna_encoding.IMPORTANCES] = {name: round(share, 4) for name, share in effects.importances.items()}
    return attributes


def dashboard_figures(verdict: Verdict, landscape: Landscape, shares: dict[str, float] | None) -> dict[str, Any]:
    """Returns the system attributes that hold the figures of the dashboard's history page."""
    from mbotune.studies.pages import convergence, figures, front_figure, metric_figures, search_figures, style

    front = front_of(verdict)
    shown = {
        "front": front and front_figure.front_figure(front, landscape),
        "importances": figures.importance_figure(dict(list(shares.items())[:_MOST_BARS])) if shares else None,
        "gain": figures.gain_figure(verdict),
        "metrics": metric_figures.trade_off_figure(verdict.history, landscape, verdict.winning_trial, "winner"),
        "convergence": convergence.convergence_figure(verdict, TUNING),
        "ablation": figures.ablation_figure(verdict),
        "sweeps": search_figures.sweep_figure(verdict),
    }
    system_attrs: dict[str, Any] = {}
    with notes.as_study(system_attrs) as study:
        for name, figure in shown.items():
            if figure is not None:
                save_plotly_graph_object(study, style.as_card(figure, _CARD_HEIGHT), graph_object_id=f"mbotune-{name}")
    return system_attrs
