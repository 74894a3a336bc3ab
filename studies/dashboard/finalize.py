"""Writing a study that no driver is running, as Optuna and its dashboard should show it."""

import contextlib
from collections.abc import Iterator
from typing import Any

import optuna
from optuna.trial import TrialState
from optuna_dashboard import get_note, save_note, save_plotly_graph_object

from mbotune.studies.analysis.effects import effects_of
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.listing import listing_of
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.dashboard.trial_values import VALUES, final_trials
from mbotune.studies.pages.comparisons import verdict_tables
from mbotune.studies.pages.sentences import sentences
from mbotune.studies.pages.table import markdown_text
from mbotune.tuning.definition.schema import SPARE
from mbotune.tuning.storage import optuna_encoding, snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.distributions import Distributions
from mbotune.tuning.storage.optuna_encoding import FINISHED, LOG_SIZE, PHASE, optuna_name
from mbotune.tuning.storage.run_history import RunHistory
from mbotune.tuning.storage.snapshots import VIEW_OF

_END = "*mbotune rewrites the text above this line.*"
_MOST_BARS = 12
_CARD_HEIGHT = 450  # pixels; the dashboard cuts off a taller figure


def show_unfinished(backend: Backend, history: RunHistory, phase: str) -> None:
    """Writes a study that no driver is running here, with each trial's present estimate."""
    landscape = Landscape(history)
    distributions = Distributions(history.header.space, [trial.configuration for trial in landscape.trials])
    shown = []
    for trial, score, runs in zip(landscape.trials, landscape.scores().tolist(), landscape.estimates.runs, strict=True):
        state, value = (TrialState.COMPLETE, score) if runs else (TrialState.RUNNING, None)
        shown.append(optuna_encoding.as_optuna_trial(trial, distributions, state, value, {"runs": int(runs)}))
    with backend.writing():
        old = snapshots.read_or_spare(backend, history.name)
        optuna_encoding.rewrite(
            backend, history.name, old, optuna_encoding.laid_out(old, shown, {PHASE: phase}, history)
        )


def finalize(backend: Backend, verdict: Verdict) -> None:
    """Shows a finished study, as far as that is not done yet. The caller must hold its claim and store its log."""
    history = verdict.history
    shown = snapshots.read(backend, history.name, with_trials=False) or snapshots.Snapshot()
    is_current = shown.log == history.log.key and shown.system_attrs.get(LOG_SIZE) == len(history.log.data)
    if not is_current:
        _write_study(backend, verdict)
    if snapshots.read(backend, history.name + SPARE, with_trials=False):
        snapshots.delete(backend, history.name + SPARE)
    for group in verdict.group_winners:
        view = snapshots.read(backend, name := optuna_name(history.name, group))
        attributes = view.user_attrs if view and view.is_whole else {}
        shows_it = is_current and attributes.get(VIEW_OF) == history.name and attributes.get(PHASE) == FINISHED
        if optuna_encoding.is_vacant(view) and not shows_it:
            landscape = Landscape(history, group)
            attributes = {VIEW_OF: history.name} | _attributes(verdict, landscape)
            snapshots.write(
                backend, name, optuna_encoding.laid_out(view, final_trials(verdict, landscape), attributes, history)
            )


def _write_study(backend: Backend, verdict: Verdict) -> None:
    history, landscape = verdict.history, Landscape(verdict.history)
    winner = f"trial {verdict.ranking[0].number}: {verdict.label(verdict.winner)}"
    attributes: dict[str, Any] = {"winner": winner if verdict.has_winner else "none"} | _attributes(verdict, landscape)
    trials = final_trials(verdict, landscape)
    trials[0].system_attrs[optuna_encoding.PACKED_LOG] = history.log.packed()
    ours = _figures(verdict, attributes.get(optuna_encoding.IMPORTANCES))
    ours |= {optuna_encoding.LISTING: [*listing_of(history, verdict)], LOG_SIZE: len(history.log.data)}
    note = _verdict_note(verdict)
    with backend.writing():
        old = snapshots.read_or_spare(backend, history.name)
        new = optuna_encoding.laid_out(old, trials, attributes, history)
        new.system_attrs = _with_note(new.system_attrs, note) | ours
        optuna_encoding.rewrite(backend, history.name, old, new)


def _attributes(verdict: Verdict, landscape: Landscape) -> dict[str, Any]:
    effects = effects_of(verdict, landscape)
    shares = {name: round(share, 4) for name, share in effects.importances.items()} if effects else {}
    return {PHASE: FINISHED, "values": VALUES} | ({optuna_encoding.IMPORTANCES: shares} if shares else {})


def _verdict_note(verdict: Verdict) -> str:
    # The dashboard draws a table with no space between its columns.
    tables = [table.as_markdown(padding="&nbsp;" * 3) for table in verdict_tables(verdict).values()]
    return "\n\n".join(["## Verdict", *map(markdown_text, sentences(verdict)), *tables, _END])


@contextlib.contextmanager
def _as_study(system_attrs: dict[str, Any]) -> Iterator[optuna.Study]:
    """Gives a study for the dashboard's functions to write to, and then takes its system attributes over."""
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage)
    study_id = storage.get_study_id_from_name(study.study_name)
    for key, value in system_attrs.items():
        storage.set_study_system_attr(study_id, key, value)
    yield study
    system_attrs.update(storage.get_study_system_attrs(study_id))


def _with_note(system_attrs: dict[str, Any], note: str) -> dict[str, Any]:
    """The verdict is the study's note, above whatever a user wrote there."""
    with _as_study(system_attrs) as study:
        try:
            users_text = get_note(study).rpartition(_END)[2]
        except KeyError:  # a crash came between two of the note's records
            users_text = ""
        if users_text and not users_text.startswith("## Verdict"):
            note += users_text if users_text.startswith("\n") else f"\n\n{users_text}"
        save_note(study, note)
    return system_attrs


def _figures(verdict: Verdict, shares: dict[str, float] | None) -> dict[str, Any]:
    """Returns the system attributes that hold the figures of the dashboard's history page."""
    from mbotune.studies.pages import figures, style

    shown = {
        "importances": figures.importance_figure(dict(list(shares.items())[:_MOST_BARS])) if shares else None,
        "gain": figures.gain_figure(verdict),
        "convergence": figures.convergence_figure(verdict),
        "ablation": figures.ablation_figure(verdict),
        "sweeps": figures.sweep_figure(verdict),
    }
    system_attrs: dict[str, Any] = {}
    with _as_study(system_attrs) as study:
        for name, figure in shown.items():
            if figure is not None:
                save_plotly_graph_object(study, style.resized(figure, _CARD_HEIGHT), graph_object_id=f"mbotune-{name}")
    return system_attrs
