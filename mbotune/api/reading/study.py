"""A stored study as Python users see it. Every command loads this, so what only one method needs is imported there."""

import logging
from collections.abc import Mapping
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mbotune.api.reading.exporter import Exporter, values_for
from mbotune.api.storing import outputs
from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.base.files import csv_text, file_name
from mbotune.studies.analysis.evaluation import Evaluation
from mbotune.studies.analysis.evaluation_export import evaluation_document
from mbotune.studies.analysis.export import FORMATS, export_document
from mbotune.studies.analysis.listing import listing_of
from mbotune.studies.analysis.provisional import provisional_document
from mbotune.studies.analysis.results import evaluation_of, verdict_of
from mbotune.studies.analysis.run_table import run_rows
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.analysis.within import verdict_within
from mbotune.studies.pages.answer import answer
from mbotune.studies.pages.comparisons import verdict_tables
from mbotune.studies.pages.details import details
from mbotune.studies.pages.evaluation import evaluation_report, evaluation_tables
from mbotune.studies.pages.evaluation_answer import evaluation_answer, evaluation_notes
from mbotune.studies.pages.notebook import as_frames, as_html
from mbotune.studies.pages.passage import SCREEN_WIDTH, Passage
from mbotune.tuning.records.history import History

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

    from mbotune.studies.pages.report_files import Report

_log = logging.getLogger(__name__)


class Study:
    """A stored study. Get one from `run` or `load_study`, and load it again to follow one that is still running.

    In a notebook, it shows its verdict.

    Attributes:
        name: Its name in the storage.
        finished: Whether it has its verdict.
        winner: A `Configuration` for MBO, and a dictionary of parameters for a solver of your own. It is a `Rule` if
            its values follow the instance. It is None if no run was solved, or if no configuration was found that
            keeps the constraints. With a trade-off, it is the best point of the front that is no worse than the
            defaults in the second objective.

    Example:
        >>> study = run(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), workers=0)
        >>> study.finished, len(study.trials()), study.export(top=1)["configurations"][0]["rank"]
        (True, 4, 1)
    """

    def __init__(self, history: History, folder: Path) -> None:
        self._history, self._folder = history, folder

    def __repr__(self) -> str:
        return f"<Study {self.name!r}, {f'won by {self.winner}' if self.finished else 'unfinished'}>"

    @property
    def name(self) -> str:
        return self._history.name

    @property
    def finished(self) -> bool:
        return self._history.finished

    @property
    def winner(self) -> Any:
        from mbotune.api.reading.winners import users_rule

        header = self._history.header
        if self._verdict.has_feasible_winner and (rule := header.rule(self._verdict.winner)):
            return users_rule(rule, header.profile)
        return self.winner_for()

    def winner_for(self, /, **features: float) -> Any:
        """Returns the winner's values for one instance, whether or not the winner is a rule.

        They are a `Configuration` for MBO, and a dictionary for a solver of your own. It logs a notice if the instance
        is far from those that the study met.

        Args:
            **features: The instance's features, such as `cities=800`.
        """
        from mbotune.api.reading.winners import users_values

        if not self._verdict.has_feasible_winner:
            return None
        values = values_for(self._history, self._verdict.winner, features)
        return users_values(values, self._history.header.profile)

    @cached_property
    def _verdict(self) -> Verdict:
        return verdict_of(self._history)

    @property
    def _result(self) -> Verdict | Evaluation:
        return self._verdict

    def verdict(self) -> str:
        """Returns the text that `mbotune run` ends with: the winner, whether to use it, its gains, and any warning.

        `compare` adds the other ranks and the method.
        """
        return self._answer().text(SCREEN_WIDTH)

    def _answer(self) -> Passage:
        return answer(self._verdict)

    def _told(self) -> Passage:
        tables = verdict_tables(self._verdict)
        return Passage([*self._answer().items, *tables.values(), *details(self._verdict)], tables)

    def _repr_html_(self) -> str:
        if self._history.outcome is None:
            return as_html([f"Study '{self.name}' has not finished. It has {len(self._history.trials()):,} trials."])
        return as_html(self._told().items)

    def summary(self) -> dict[str, Any]:
        """Returns what `mbotune list` shows. Its `outcome` is "better" only if nothing speaks against the winner."""
        return listing_of(self._history, self._verdict if self._history.outcome else None).summary

    def export(self, *, top: int | None = None, provisional: bool = False, within: str | None = None) -> dict[str, Any]:
        """Returns the validated configurations, best first, as the JSON export has them.

        Args:
            top: Only the best so many.
            provisional: If the study has not finished, return its leaders instead, marked as not validated.
            within: For a study with a trade-off, a bound such as "seconds<=2". The best point of the front within it
                then takes the winner's place.
        """
        if within is not None:
            return self._within(within).export(top=top)
        top = None if top is None else checks.whole("top", top, 1, checks.MAX_RUNS)
        if checks.flag("provisional", provisional) and not self.finished:
            return provisional_document(self._history, top)
        if top is not None and top > (validated := len(self._verdict.ranking)):
            _log.warning("study '%s' validated %d configurations, so no more are exported", self.name, validated)
        return export_document(self._verdict, top)

    def export_text(
        self,
        format: str | None = None,
        *,
        top: int | None = None,
        provisional: bool = False,
        within: str | None = None,
        template: str | Path | None = None,
        features: Mapping[str, float] | None = None,
    ) -> str:
        """Returns the export as the text of a file.

        Args:
            format: "json", which is the default, "toml" or "csv". Or "parameters" for the winner's values alone, as
                JSON, or "command" for its command line, quoted for a shell. Or "study" for a study file that repeats
                the study.
            top, provisional, within: As for `export`.
            template: In place of a format, a file whose placeholders are filled in with the winner's values.
            features: Those of one instance, such as `{"cities": 800}`. Every format then gives the values for it alone.
        """
        exporter = self._exporter(top, provisional, within, features)
        if format is not None:
            checks.text("format", format)
        if template is not None:
            return exporter.filled(checks.path("template", template))
        return exporter.text(format)

    def write_export(
        self,
        path: str | Path,
        format: str | None = None,
        *,
        top: int | None = None,
        provisional: bool = False,
        within: str | None = None,
        template: str | Path | None = None,
        features: Mapping[str, float] | None = None,
    ) -> None:
        """Writes the export to a file. The paths in a study file then hold from where that is.

        Args:
            path: A file that mbotune did not write is not overwritten.
            format: As for `export_text`. By default the path's suffix, or else "json".
            top, provisional, within, template, features: As for `export_text`.
        """
        path = checks.path("path", path)
        exporter = self._exporter(top, provisional, within, features)
        suffix = path.suffix.lower().removeprefix(".")
        if format is not None:
            checks.text("format", format)
        elif suffix in FORMATS:
            format = suffix
        if template is None:
            outputs.write_named(path, exporter.text(format, saved_in=path.parent))
        elif (template := checks.path("template", template)).resolve() == path.resolve():
            raise InputError(f"{path} is the template, and would be overwritten; choose another name")
        else:
            outputs.write_named(path, exporter.filled(template))

    def _exporter(
        self, top: int | None, provisional: bool, within: str | None, features: Mapping[str, float] | None
    ) -> Exporter:
        if within is not None:
            return self._within(within)._exporter(top, False, None, features)
        if features is not None:
            checks.instance_of("features", features, Mapping, 'a mapping such as {"cities": 800}')  # type: ignore[type-abstract]
        return Exporter(
            history=self._history,
            document=lambda best: self.export(top=best, provisional=provisional),
            top=top,
            features=features,
        )

    def archive(self, path: str | Path | None = None, *, max_size: float = 100) -> Path:
        """Writes one zip file with the study's results and all that repeats it, and returns where.

        It holds the study file, your own code and instances, the versions, the runs, the export, the report and the
        commands. It holds no credential and no absolute path.

        Args:
            path: By default the study's name with `.zip` after it, in the study's folder.
            max_size: The most megabytes of your own files. The largest are left out first, with a notice.
        """
        from mbotune.api.repeating.archive import write_archive

        if not checks.is_number(max_size := checks.plain(max_size)) or max_size < 0:
            raise checks.refuse("max_size", "a number of megabytes, from 0", max_size)
        path = self._folder / f"{file_name(self.name)}.zip" if path in (None, "") else checks.path("path", path)
        if path.suffix.lower() != ".zip":
            raise InputError(f"an archive is a zip file, so its name must end in .zip, which {path} does not")
        write_archive(self._history, path, max_size, lambda shared: stored_study(shared, self._folder)._result_files())
        return path

    def _result_files(self) -> dict[Path, bytes]:
        from mbotune.studies.pages.report_files import files_of

        texts = {outputs.EXPORT: self.export_text(), "runs.csv": self._runs_csv()}
        files = {Path(name): text.encode(errors="replace") for name, text in texts.items()}
        return files | files_of(Path(outputs.REPORT), self._report())

    def _runs_csv(self) -> str:
        table = run_rows(self._history)
        return csv_text(chain([table.columns], table.rows))

    def _within(self, bound: str) -> "Study":
        study = Study(self._history, self._folder)
        study._verdict = verdict_within(self._verdict, checks.text("within", bound))
        return study

    def report(self, path: str | Path | None = None) -> Path:
        """Writes the HTML report, and returns where. That of a study without a verdict shows its leaders.

        Its tables go into the folder `report-tables` beside it, and its figures into `report-figures`.

        Args:
            path: By default `report.html` in the study's folder.
        """
        from mbotune.studies.pages.report_files import files_of, folders_beside

        path = self._folder / outputs.REPORT if path in (None, "") else checks.path("path", path)
        outputs.check_name_of_report(path)
        outputs.write_report(path, files_of(path, self._report()), folders_beside(path))
        return path

    def _report(self) -> "Report":
        from mbotune.studies.pages.report import provisional_report, report_of

        return provisional_report(self._history) if self._history.outcome is None else report_of(self._verdict)

    def tables(self) -> dict[str, "pd.DataFrame"]:
        """Returns the report's tables, by the names of their files."""
        return as_frames(self._report().tables)

    def figures(self) -> dict[str, "go.Figure"]:
        """Returns the report's figures as Plotly's objects, by the names of their files."""
        return {name: figure for name, figure in self._report().figures.items() if figure is not None}

    def trials(self) -> "pd.DataFrame":
        """Returns a row for each trial.

        Its mean allows for the instances that it ran on, and is a search figure, no result.
        """
        from mbotune.api.reading.frames import trial_frame

        return trial_frame(self._history)

    def runs(self, *, details: bool = False) -> "pd.DataFrame":
        """Returns a row for each solver run of each phase.

        A run of your own solver has a `status` and its metrics. An unsolved one has no cost and an `error`, and the
        cost of a capped one is a lower bound. Where time is the aim or the budget, each run has its `seconds` too.

        Args:
            details: Return the table of `mbotune runs` instead, which needs no join. It has each run's deviation,
                its parameters, its instance's classes, and its id, seed, node and start.
                Equal studies differ in it, as it tells when and where their runs were made.
        """
        from mbotune.api.reading.frames import result_frame, run_frame

        if checks.flag("details", details):
            return run_frame(self._history)
        return result_frame(self._history)

    def describe_run(self, id: int) -> str:
        """Returns a text with the facts of one run, the command that repeats it, and the end of its output.

        Args:
            id: The run's `id` in `runs(details=True)`.
        """
        from mbotune.api.reading.run_details import describe_run

        if not checks.is_number(id := checks.plain(id)) or not isinstance(id, int):
            raise checks.refuse("a run's id", "a whole number", id)
        return describe_run(self._history, id)


class EvaluationStudy(Study):
    """A stored evaluation. It has no winner, and its export has every configuration and every pair."""

    def __repr__(self) -> str:
        return f"<Study {self.name!r}, {'an' if self.finished else 'an unfinished'} evaluation>"

    @property
    def winner(self) -> None:
        return None

    @property
    def _verdict(self) -> Verdict:
        raise InputError(f"'{self.name}' is an evaluation, which has no winner")

    @cached_property
    def _result(self) -> Evaluation:
        return evaluation_of(self._history)

    def verdict(self) -> str:
        """Returns the text that `mbotune evaluate` ends with, which has the tables too."""
        return str(self._told())

    def _answer(self) -> Passage:
        return Passage(evaluation_answer(self._result))

    def _told(self) -> Passage:
        tables = evaluation_tables(self._result)
        return Passage([*self._answer().items, *tables.values(), *evaluation_notes(self._result)], tables)

    def summary(self) -> dict[str, Any]:
        return listing_of(self._history).summary

    def export(self, *, top: int | None = None, provisional: bool = False, within: str | None = None) -> dict[str, Any]:
        if top is not None or within is not None:
            raise InputError(f"'{self.name}' is an evaluation, which has no ranks; export all of it")
        return evaluation_document(self._result)

    def _report(self) -> "Report":
        return evaluation_report(self._result)

    def trials(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.json_normalize(self.export()["configurations"])


def stored_study(history: History, folder: Path) -> Study:
    """Returns a stored study or evaluation, whose files go into this folder."""
    return EvaluationStudy(history, folder) if history.header.is_evaluation else Study(history, folder)
