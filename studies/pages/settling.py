"""A finished study as Optuna and its dashboard show it, with the exported winner as its best trial."""

import itertools
import math
import statistics
import warnings
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState
from optuna_dashboard import get_note, save_note, save_plotly_graph_object

from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.verdict import TUNING, Verdict
from mbotune.studies.pages.comparisons import verdict_tables
from mbotune.studies.pages.sentences import sentences
from mbotune.studies.pages.table import markdown_text
from mbotune.studies.pages.terms import terms_of
from mbotune.tuning.definition.keys import SPARE
from mbotune.tuning.records import Trial, phase_name
from mbotune.tuning.storage import ledger, snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.board import optuna_name
from mbotune.tuning.storage.contents import Contents
from mbotune.tuning.storage.distributions import Distributions

_END = "*mbotune rewrites the text above this line.*"
_FIGURES_DRAWN = "mbotune:figures"
_VALUES = "The winner's validated mean, plus a trial's estimated distance behind it."


def is_settled(snapshot: snapshots.Snapshot) -> bool:
    return _FIGURES_DRAWN in snapshot.system_attrs and snapshot.user_attrs.get(ledger.PHASE) == ledger.FINISHED


def show_unfinished(backend: Backend, contents: Contents, phase: str) -> None:
    """Writes a study that no driver is running here, with each trial's present estimate."""
    landscape, old = Landscape(contents), snapshots.read_or_spare(backend, contents.name)
    distributions = Distributions(contents.header.space, [trial.configuration for trial in landscape.trials])
    shown = []
    for trial, score, runs in zip(landscape.trials, landscape.scores().tolist(), landscape.estimates.runs, strict=True):
        state, value = (TrialState.COMPLETE, score) if trial.number and runs else (TrialState.RUNNING, None)
        shown.append(ledger.as_optuna_trial(trial, distributions, state, value, {"runs": int(runs)}))
    ledger.rewrite(backend, contents.name, old, ledger.laid_out(old, shown, {ledger.PHASE: phase}, contents))


def settle(backend: Backend, verdict: Verdict, anew: bool = False) -> None:
    """Unless `anew`, it does only what is not done yet. The caller must hold the study's claim."""
    name = verdict.contents.name
    old = snapshots.read_or_spare(backend, name) or snapshots.Snapshot()
    rewriting = anew or old.is_spare or old.user_attrs.get(ledger.PHASE) != ledger.FINISHED
    if rewriting:
        winner = f"trial {verdict.ranking[0].number}: {verdict.label(verdict.winner)}"
        attributes = {"winner": winner, ledger.PHASE: ledger.FINISHED, "values": _VALUES}
        new = ledger.laid_out(old, _trials(verdict, None), attributes, verdict.contents)
        new.system_attrs = _with_note(new.system_attrs, verdict)
        ledger.rewrite(backend, name, old, new)
    snapshots.delete(backend, name + SPARE)
    for group in verdict.group_winners:
        view = snapshots.read(backend, optuna_name(name, group))
        current = view and (view.user_attrs.get(ledger.VIEW_OF), view.user_attrs.get(ledger.PHASE)) == (
            name,
            "finished",
        )
        if ledger.is_vacant(view) and (rewriting or not current):
            attributes = {ledger.VIEW_OF: name, ledger.PHASE: ledger.FINISHED, "values": _VALUES}
            snapshots.write(
                backend, optuna_name(name, group), ledger.laid_out(view, _trials(verdict, group), attributes)
            )
    if rewriting or not is_settled(old):
        _draw_figures(backend, verdict)


def _trials(verdict: Verdict, group: str | None) -> list[FrozenTrial]:
    contents, header = verdict.contents, verdict.header
    ranking = verdict.outcome.ranking if group is None else [verdict.outcome.group_winners[group]]
    landscape = Landscape(contents, group)
    scores, estimates = landscape.scores().tolist(), landscape.estimates
    level = float(verdict.scores(landscape.trials[ranking[0]].configuration, header.searched(group)).mean())
    level = float(f"{level:.7g}")  # the dashboard prints every digit
    gaps = [score - scores[ranking[0]] for score in scores]
    # The final race has the last word, so no trial that it put behind another comes out ahead of it.
    step = 1e-6 * (abs(level) or max((abs(gap) for gap in gaps if gap == gap), default=0) or 1)
    for ahead, behind in itertools.pairwise(ranking):
        gaps[behind] = max(gaps[behind], gaps[ahead] + step)
    # The search's gap between the winner and the standard is a lucky one, so validation replaces it.
    standard = float(verdict.scores(verdict.standard, header.searched(group)).mean()) - level
    for each in landscape.trials:
        if each.configuration == verdict.standard:
            gaps[each.number] = standard

    alike = [
        number
        for number in landscape.as_good_as(ranking[0])
        if number not in ranking and landscape.trials[number].configuration != verdict.standard
    ]
    pooled = dict.fromkeys(alike, statistics.fmean(gaps[number] for number in alike) if alike else 0.0)

    tried = [trial.configuration for trial in landscape.trials]
    untried = [each for each in dict.fromkeys(verdict.baselines.values()) if group is None and each not in tried]
    distributions = Distributions(header.space, tried + untried)
    shown = []
    for trial, gap in zip(landscape.trials, gaps, strict=True):
        attributes: dict[str, Any] = {"runs": int(estimates.runs[trial.number])}
        if math.isfinite(standard - gap):
            scale = 1 if header.has_references else max(abs(level + standard), abs(level + gap)) / 100 or 1
            attributes["gain"] = round((standard - gap) / scale, 4)
        attributes |= {"failed runs": int(estimates.failures[trial.number])} if contents.failures else {}
        attributes |= _labels(verdict, trial, ranking)
        if trial.number == ranking[0]:
            state, value = TrialState.COMPLETE, level
        elif estimates.failures[trial.number] == estimates.runs[trial.number]:
            state, value = TrialState.FAIL, None
        elif trial.point is None and gap <= 0:  # outside the space, it must not be the best trial
            state, value = TrialState.PRUNED, level + gap
        else:
            least = step * (1 if trial.number in ranking else len(ranking))
            state, value = TrialState.COMPLETE, level + max(pooled.get(trial.number, gap), least)
        shown.append(ledger.as_optuna_trial(trial, distributions, state, value, attributes))
    for baseline in untried:
        trial = Trial(number=-1, configuration=baseline, point=None)
        value = verdict.scores(baseline, header.tuning).mean()
        gain = verdict.gain_table(baseline, verdict.standard, header.tuning).mean()
        attributes = {"runs": 0, "gain": round(float(gain), 4)} | _labels(verdict, trial, ranking)
        shown.append(ledger.as_optuna_trial(trial, distributions, TrialState.PRUNED, float(value), attributes))
    return shown


def _is_finalist(verdict: Verdict, trial: Trial, ranking: list[int]) -> bool:
    return trial.number in ranking or (phase_name("final", trial.group), trial.configuration) in verdict.contents.runs


def _labels(verdict: Verdict, trial: Trial, ranking: list[int]) -> dict[str, Any]:
    configuration, standard = trial.configuration, verdict.standard
    roles = ["winner"] if trial.number == ranking[0] else ["finalist"] * _is_finalist(verdict, trial, ranking)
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
        labels[f"{prefix} {verdict.measure}"] = float(f"{verdict.scores(configuration, instances).mean():.6g}")
        if trial.number in ranking:
            gain = verdict.gains[where, configuration, standard].estimate
            labels[f"{prefix} gain"] = round(gain.value, 4)
            if interval := gain.interval:
                labels[f"{prefix} gain, 95% interval"] = "{:z.2f} to {:z.2f}".format(*interval)
    return labels


def _with_note(system_attrs: dict[str, Any], verdict: Verdict) -> dict[str, Any]:
    """The verdict is the study's note, above whatever a user wrote there."""
    scratch = optuna.create_study()
    for key, value in system_attrs.items():
        scratch._storage.set_study_system_attr(scratch._study_id, key, value)
    try:
        users_text = get_note(scratch).rpartition(_END)[2]
    except KeyError:  # a crash came between two of the note's records
        users_text = ""
    # As code, since the dashboard draws Markdown tables with no space between the columns.
    tables = [
        "\n".join(f"    {line}" for line in str(table).splitlines()) for table in verdict_tables(verdict).values()
    ]
    note = "\n\n".join(["## Verdict", *map(markdown_text, sentences(verdict)), *tables, _END])
    if users_text and not users_text.startswith("## Verdict"):
        note += users_text if users_text.startswith("\n") else f"\n\n{users_text}"
    save_note(scratch, note)
    return dict(scratch._storage.get_study_system_attrs(scratch._study_id))


def _draw_figures(backend: Backend, verdict: Verdict) -> None:
    """Apart from the rest, as the dashboard's Rename drops them."""
    from mbotune.studies.pages import figures

    shown = {
        "gain": figures.gain_figure(verdict),
        "convergence": figures.convergence_figure(verdict),
        "ablation": figures.ablation_figure(verdict),
        "sweeps": figures.sweep_figure(verdict),
    }
    with backend.reporting_faults():
        study = optuna.load_study(study_name=verdict.contents.name, storage=backend.storage)
        for name, figure in shown.items():
            if figure is not None:
                save_plotly_graph_object(study, figure, graph_object_id=f"mbotune-{name}")
        with warnings.catch_warnings(action="ignore"):  # Optuna calls it experimental
            study.set_metric_names([terms_of(verdict.header).axis])
        backend.storage.set_study_system_attr(study._study_id, _FIGURES_DRAWN, True)
        backend.sync()
