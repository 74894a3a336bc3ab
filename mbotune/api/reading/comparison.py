"""Studies' verdicts, one alone or several side by side."""

from typing import TYPE_CHECKING, Any

from mbotune.api.reading.study import Study
from mbotune.base import checks
from mbotune.base.errors import InputError, suggestion
from mbotune.studies.analysis.across_studies import comparison_keys
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.pages.comparisons import across_studies_table
from mbotune.studies.pages.notebook import as_frames, as_html
from mbotune.studies.pages.passage import Passage

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go


class Comparison(str):
    """The text that `compare` returns. It also shows itself in a notebook, and gives its tables and figures."""

    _told: Passage
    _studies: list[Study]

    def _repr_html_(self) -> str:
        return as_html(self._told.items)

    def export(self) -> list[dict[str, Any]]:
        exports = [study.export() for study in self._studies]
        if len(exports) > 1:
            for export, study in zip(exports, self._studies, strict=True):
                export["comparison"] = comparison_keys(self._studies[0]._verdict, study._verdict)
        return exports

    def tables(self) -> dict[str, "pd.DataFrame"]:
        return as_frames(self._told.tables)

    def figures(self) -> dict[str, "go.Figure"]:
        from mbotune.studies.pages.figures import gains_by_set

        if len(self._studies) == 1:
            return self._studies[0].figures()
        verdicts = [study._verdict for study in self._studies]
        gains = {TUNING: [each.figure(each.gain_of_winner(TUNING)) for each in verdicts]}
        scale = " or ".join(dict.fromkeys(each.objective.gain_scale for each in verdicts))
        names = [study.name for study in self._studies]
        return {"gain": gains_by_set("Each study's winner, against what it was compared with", names, gains, scale)}


def compare(*studies: Study, table: str | None = None) -> Comparison:
    """Returns one study's verdict, or the winners of several side by side.

    The result is text, which shows itself in a notebook. Like a study, it has the methods `tables` and `figures`.
    Its method `export` lists the studies' exports; of several, each has its `comparison` with the first.

    Args:
        *studies: One or more finished studies.
        table: Return only this table of one study's report, by the name of its files, such as "wilcoxon".

    Example:
        >>> study = run(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), workers=0)
        >>> print(compare(study))
        Winner: ...
    """
    if not studies:
        raise InputError("compare needs at least one study")
    wanted = "a Study, such as load_study gives"
    checked = [checks.instance_of("what is compared", study, Study, wanted) for study in studies]
    if table is not None:
        told = _one_table(checked, checks.text("table", table))
    elif len(checked) == 1:
        told = checked[0]._told()
    else:
        winners = across_studies_table([study._verdict for study in checked])
        told = Passage([winners], {"studies": winners})
    comparison = Comparison(told)
    comparison._told, comparison._studies = told, checked
    return comparison


def _one_table(studies: list[Study], name: str) -> Passage:
    if len(studies) > 1:
        raise InputError("a table belongs to one study; evaluate several studies to get tables of them all")
    tables = studies[0]._report().tables
    if name not in tables:
        raise InputError(
            f"'{studies[0].name}' has no table '{name}'; it has {', '.join(tables)}.{suggestion(name, tables)}"
        )
    return Passage([tables[name]], {name: tables[name]})
