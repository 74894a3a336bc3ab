"""A study as one line of a list."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.history import History

if TYPE_CHECKING:
    from mbotune.studies.analysis.verdict import Verdict


class Listing(NamedTuple):
    """A study's `summary` as data, and what a table shows of its verdict. It is stored as JSON."""

    summary: dict[str, Any]
    heading: str
    mean: str = ""  # these two are cells, with their marks
    gain: str = ""
    winner: str = ""
    notes: Sequence[str] = ()  # what the marks mean


def listing_of(history: History, verdict: "Verdict | None" = None) -> Listing:
    """Returns a study's listing, from its `verdict` if the caller has one."""
    objective = objective_of(history)
    summary: dict[str, Any] = {"study": history.name, "finished": history.finished, "trials": len(history.trials())}
    summary["outcome"] = None
    keys = (f"mean_{objective.name}", f"gain_over_{history.header.baselines[0].name}")
    if history.header.is_evaluation:
        summary |= dict.fromkeys(("winner", *keys)) | {"evaluation": True}
        return Listing(
            summary, objective.column, winner=f"an evaluation of {len(history.header.baselines)} configurations"
        )
    if history.outcome is None:
        return _with_leader(history, Listing(summary | dict.fromkeys(("winner", *keys)), objective.column))
    from mbotune.studies.analysis.export import export_document
    from mbotune.studies.analysis.objections import outcome_of
    from mbotune.studies.analysis.results import verdict_of
    from mbotune.studies.analysis.validated import TUNING

    verdict = verdict or verdict_of(history)
    summary["outcome"] = outcome_of(verdict)
    if not verdict.has_feasible_winner:
        return Listing(summary | dict.fromkeys(("winner", *keys)), objective.column, winner="none")
    best = export_document(verdict, 1)["configurations"][0]
    summary |= {"winner": best["parameters"]} | {key: best["validation"][key] for key in keys}
    mean = verdict.mean(verdict.sets[TUNING], verdict.winner)
    gain = verdict.figure(verdict.gain_of_winner(TUNING))
    notes = [*mean.notes, *gain.notes]
    listing = Listing(summary, objective.column, mean.cell(), gain.cell(), verdict.label(verdict.winner), notes)
    return listing if history.finished else _with_leader(history, listing)


def _with_leader(history: History, listing: Listing) -> Listing:
    """A study that is growing keeps its last winner in the table, until it has the next."""
    from mbotune.tuning.model.leaders import leaders_of

    if not (leaders := leaders_of(history)):
        return listing
    header, configuration = history.header, history.trials()[leaders[0].trial].configuration
    summary = listing.summary | {"leader": {"parameters": header.mentioned(configuration), "validated": False}}
    if listing.winner:
        return listing._replace(summary=summary)
    return listing._replace(summary=summary, winner=f"leader, not validated: {header.label(configuration)}")
