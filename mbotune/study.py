"""A stored study as Python users see it."""

import logging
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mbotune.files import printable
from mbotune.solver.configuration import Algorithm, Configuration
from mbotune.solver.limits import MAX_RUNS, check_whole
from mbotune.studies.analysis.export import export_document, export_text
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.comparisons import across_studies_table, verdict_tables
from mbotune.studies.pages.wording import sentences
from mbotune.tuning.storage.ledger import Ledger
from mbotune.tuning.storage.records import Numbers, Trial, phase_name

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger(__name__)


class Study:
    """Get one from `run` or `load_study`. Load it again to follow a study that is still running."""

    def __init__(self, stored: Ledger) -> None:
        self._stored = stored

    def __repr__(self) -> str:
        return f"<Study {self.name!r}, {f'won by {self.winner}' if self.finished else 'unfinished'}>"

    @property
    def name(self) -> str:
        return self._stored.name

    @property
    def finished(self) -> bool:
        return self._stored.finished

    @property
    def winner(self) -> Configuration:
        return self._verdict.winner

    @cached_property
    def _verdict(self) -> Verdict:
        verdict = Verdict(self._stored)
        if not self.finished:
            _log.warning(
                "study '%s' is being extended; this is its result at %d trials",
                self.name,
                len(verdict.trials),
            )
        return verdict

    def summary(self) -> dict[str, Any]:
        """What `mbotune list` shows."""
        summary = {"study": self.name, "finished": self.finished, "trials": len(self._stored.trials())}
        if self._stored.outcome is None:
            return summary | {"winner": None, "mean_deviation": None, "gain_over_paper": None}
        best = self.export(top=1)["configurations"][0]
        figures = {key: best["validation"][key] for key in ("mean_deviation", "gain_over_paper")}
        return summary | {"winner": best["parameters"]} | figures

    def export(self, *, top: int | None = None) -> dict[str, Any]:
        """The validated configurations, best first, as the JSON export has them."""
        if top is not None:
            check_whole("top", top, 1, MAX_RUNS)
            if top > (validated := len(self._verdict.ranking)):
                _log.warning("study '%s' validated %d configurations, so no more are exported", self.name, validated)
        return export_document(self._verdict, top)

    def export_text(self, format: str = "json", *, top: int | None = None) -> str:
        """As json, toml or csv."""
        return export_text(self.export(top=top), format)

    def report(self, path: str | Path | None = None) -> Path:
        """Writes the HTML report, by default into the study's folder, and returns where."""
        from mbotune.studies.pages.report import write_report

        path = Path(path) if path else self._stored.store.outputs(self.name) / "report.html"
        write_report(self._verdict, path)
        return path

    def trials(self) -> "pd.DataFrame":
        """A row for each trial. Its mean is a search figure, not a result."""
        import pandas as pd

        return pd.DataFrame(
            {"trial": trial.number, "group": group, "state": "COMPLETE" if trial.complete else "PRUNED"}
            | {"runs": trial.makespans.size, "mean_deviation": trial.mean}
            | trial.configuration.parameters()
            for group, trial in self._trials()
        )

    def runs(self) -> "pd.DataFrame":
        """A row for each solver run of each phase."""
        import pandas as pd

        header = self._stored.header
        searched = [
            (
                phase_name("search", group),
                trial.configuration,
                header.groups[group] if group else header.tuning,
                0,
                trial.makespans,
            )
            for group, trial in self._trials()
        ]
        later = [
            (each.phase, each.algorithm, each.instances, each.runs.start, each.makespans)
            for each in self._stored.run_sets
        ]
        # Stored in the order of arrival, which timing decides.
        later.sort(key=lambda each: (each[0], each[3], str(each[1]), each[2]))
        frames = [pd.DataFrame(self._columns(*each)) for each in (*searched, *later)]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def _trials(self) -> Iterator[tuple[str | None, Trial]]:
        for group in (None, *self._stored.header.groups):
            for trial in self._stored.trials(group):
                yield group, trial

    def _columns(
        self, phase: str, algorithm: Algorithm, instances: Sequence[int], first: int, makespans: Numbers
    ) -> dict[str, Any]:
        records = [self._stored.header.instances[index] for index in instances]
        runs = makespans.shape[1]
        scales = np.array([[10**record.decimals] for record in records])
        return {
            "phase": phase,
            "configuration": str(algorithm),
            "instance": np.repeat([record.name for record in records], runs),
            "run": np.tile(np.arange(first, first + runs), len(records)),
            "makespan": (makespans / scales if scales.max() > 1 else makespans).ravel(),
            "deviation": self._stored.deviations(makespans, instances).ravel(),
        }


def compare(*studies: Study) -> str:
    """One study's verdict, or the winners of several side by side. `Study.export` has the figures as data."""
    verdicts = [study._verdict for study in studies]
    if len(verdicts) > 1:
        return str(across_studies_table(verdicts))
    words = "\n".join(map(printable, sentences(verdicts[0])))
    return "\n\n".join([*map(str, verdict_tables(verdicts[0]).values()), words])
