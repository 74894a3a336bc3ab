"""Writing a study that no driver is running, as Optuna and its dashboard should show it."""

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
from mbotune.tuning.storage.live_writer import optuna_name
from mbotune.tuning.storage.run_history import RunHistory

_END = "*mbotune rewrites the text above this line.*"
_FIGURES_DRAWN = "mbotune:figures"
_MOST_BARS = 12
_CARD_HEIGHT = 450  # pixels; the dashboard cuts off a taller figure


def is_finalized(snapshot: snapshots.Snapshot) -> bool:
    return (
        _FIGURES_DRAWN in snapshot.system_attrs
        and snapshot.user_attrs.get(optuna_encoding.PHASE) == optuna_encoding.FINISHED
    )


def show_unfinished(backend: Backend, history: RunHistory, phase: str) -> None:
    """Writes a study that no driver is running here, with each trial's present estimate."""
    landscape, old = Landscape(history), snapshots.read_or_spare(backend, history.name)
    distributions = Distributions(history.header.space, [trial.configuration for trial in landscape.trials])
    shown = []
    for trial, score, runs in zip(landscape.trials, landscape.scores().tolist(), landscape.estimates.runs, strict=True):
        state, value = (TrialState.COMPLETE, score) if trial.number and runs else (TrialState.RUNNING, None)
        shown.append(optuna_encoding.as_optuna_trial(trial, distributions, state, value, {"runs": int(runs)}))
    new = optuna_encoding.laid_out(old, shown, {optuna_encoding.PHASE: phase}, history)
    if history.outcome is None:
        new.system_attrs[optuna_encoding.LISTING] = [*listing_of(history)]
    optuna_encoding.rewrite(backend, history.name, old, new)


def finalize(backend: Backend, verdict: Verdict, anew: bool = False) -> None:
    """Unless `anew`, it does only what is not done yet. The caller must hold the study's claim."""
    name = verdict.history.name
    old = snapshots.read_or_spare(backend, name) or snapshots.Snapshot()
    rewriting = anew or old.is_spare or old.user_attrs.get(optuna_encoding.PHASE) != optuna_encoding.FINISHED
    if rewriting:
        winner = f"trial {verdict.ranking[0].number}: {verdict.label(verdict.winner)}"
        landscape = Landscape(verdict.history)
        attributes = {"winner": winner} | _attributes(verdict, landscape)
        new = optuna_encoding.laid_out(old, final_trials(verdict, landscape), attributes, verdict.history)
        new.system_attrs = _with_note(new.system_attrs, verdict)
        optuna_encoding.rewrite(backend, name, old, new)
    snapshots.delete(backend, name + SPARE)
    for group in verdict.group_winners:
        view = snapshots.read(backend, optuna_name(name, group))
        shown = view.user_attrs if view else {}
        current = (
            shown.get(optuna_encoding.VIEW_OF) == name and shown.get(optuna_encoding.PHASE) == optuna_encoding.FINISHED
        )
        if optuna_encoding.is_vacant(view) and (rewriting or not current):
            landscape = Landscape(verdict.history, group)
            attributes = {optuna_encoding.VIEW_OF: name} | _attributes(verdict, landscape)
            new = optuna_encoding.laid_out(view, final_trials(verdict, landscape), attributes, verdict.history)
            snapshots.write(backend, optuna_name(name, group), new)
    if rewriting or not is_finalized(old):
        _draw_figures(backend, verdict)


def _attributes(verdict: Verdict, landscape: Landscape) -> dict[str, Any]:
    effects = effects_of(verdict, landscape)
    shares = {name: round(share, 4) for name, share in effects.importances.items()} if effects else {}
    return {optuna_encoding.PHASE: optuna_encoding.FINISHED, "values": VALUES} | (
        {optuna_encoding.IMPORTANCES: shares} if shares else {}
    )


def _with_note(system_attrs: dict[str, Any], verdict: Verdict) -> dict[str, Any]:
    """The verdict is the study's note, above whatever a user wrote there."""
    scratch = optuna.create_study()
    for key, value in system_attrs.items():
        scratch._storage.set_study_system_attr(scratch._study_id, key, value)
    try:
        users_text = get_note(scratch).rpartition(_END)[2]
    except KeyError:  # a crash came between two of the note's records
        users_text = ""
    # The dashboard draws a table with no space between its columns.
    tables = [table.as_markdown(padding="&nbsp;" * 3) for table in verdict_tables(verdict).values()]
    note = "\n\n".join(["## Verdict", *map(markdown_text, sentences(verdict)), *tables, _END])
    if users_text and not users_text.startswith("## Verdict"):
        note += users_text if users_text.startswith("\n") else f"\n\n{users_text}"
    save_note(scratch, note)
    return dict(scratch._storage.get_study_system_attrs(scratch._study_id))


def _draw_figures(backend: Backend, verdict: Verdict) -> None:
    """Stores the figures and the listing. They come apart from the rest, as the dashboard's Rename drops them."""
    from mbotune.studies.pages import figures, style

    with backend.reporting_faults():
        study = optuna.load_study(study_name=verdict.history.name, storage=backend.storage)
        shares = study.user_attrs.get(optuna_encoding.IMPORTANCES)
        shown = {
            "importances": shares and figures.importance_figure(dict(list(shares.items())[:_MOST_BARS])),
            "gain": figures.gain_figure(verdict),
            "convergence": figures.convergence_figure(verdict),
            "ablation": figures.ablation_figure(verdict),
            "sweeps": figures.sweep_figure(verdict),
        }
        for name, figure in shown.items():
            if figure is not None:
                save_plotly_graph_object(study, style.resized(figure, _CARD_HEIGHT), graph_object_id=f"mbotune-{name}")
        backend.storage.set_study_system_attr(
            study._study_id, optuna_encoding.METRIC_NAMES, [verdict.header.objective.title]
        )
        listing = listing_of(verdict.history, verdict)
        backend.storage.set_study_system_attr(study._study_id, optuna_encoding.LISTING, [*listing])
        backend.storage.set_study_system_attr(study._study_id, _FIGURES_DRAWN, True)
        backend.sync()
