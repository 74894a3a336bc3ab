"""The verdict and the main figures, placed on the study where optuna-dashboard shows them."""

import textwrap
import warnings

from optuna_dashboard import get_note, save_note, save_plotly_graph_object

from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages import figures
from mbotune.studies.pages.comparisons import verdict_tables
from mbotune.studies.pages.table import markdown_text
from mbotune.studies.pages.wording import sentences

_PUBLISHED = "mbotune.published_for_trials"
_END = "*mbotune rewrites the text above this line.*"


def publish(verdict: Verdict) -> None:
    """Once for each outcome. What a user wrote into the note is kept."""
    stored = verdict.stored
    study = stored.optuna_study()
    with stored.store.reporting_faults():
        if study.user_attrs.get(_PUBLISHED) == verdict.outcome.trials:
            return
        try:
            users_text = get_note(study).rpartition(_END)[2]
        except KeyError:  # a crash came between two of the note's records
            users_text = ""
        save_note(study, _note(verdict) + ("" if users_text.startswith("## Verdict") else users_text))
        shown = {
            "gain": figures.gain_figure(verdict),
            "convergence": figures.convergence_figure(verdict),
            "ablation": figures.ablation_figure(verdict),
            "sweeps": figures.sweep_figure(verdict) if verdict.outcome.sweeps else None,
        }
        for name, figure in shown.items():
            if figure is not None:
                save_plotly_graph_object(study, figure, graph_object_id=f"mbotune-{name}")
        with warnings.catch_warnings(action="ignore"):  # Optuna calls it experimental
            study.set_metric_names(["deviation (%)"])
        study.set_user_attr("winner", f"trial {verdict.ranking[0].number}: {verdict.winner}")
        study.set_user_attr(_PUBLISHED, verdict.outcome.trials)


def _note(verdict: Verdict) -> str:
    winner = verdict.ranking[0]
    best = min((trial for trial in verdict.trials if trial.complete), key=lambda trial: trial.mean)
    if best is winner:
        relation = f"The dashboard's best trial, {best.number}, is the exported winner."
    else:
        chooser = "The last sweep" if verdict.outcome.sweeps else "A final race among the space's best, on new seeds,"
        relation = (
            f"The dashboard's best trial, {best.number}, is not the exported winner. It has the lowest mean on the "
            f"search's seeds, which is partly luck. {chooser} picked trial {winner.number}."
        )
    paragraphs = [
        *map(markdown_text, sentences(verdict)),
        relation + " Trial values are search figures, not results.",
    ]
    # As code, since the dashboard draws Markdown tables with no space between the columns.
    tables = [textwrap.indent(str(table), "    ") for table in verdict_tables(verdict).values()]
    return "\n\n".join(["## Verdict", *paragraphs, *tables, _END])
