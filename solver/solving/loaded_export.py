"""An export as `solve` uses it: which of its configurations suits an instance, and where it stops holding."""

import contextlib
import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.base.export_files import read_exported
from mbotune.solver.configuration import DEFAULTS, PAPER_BUDGET, Algorithm, Configuration, parsed_value
from mbotune.solver.cost_model import Work
from mbotune.solver.features import Features, ratio_of
from mbotune.solver.problem import benchmark

_log = logging.getLogger(__name__)
_FAR_INSTANCE = 2.5  # factors beyond what was tuned
_FAR_BUDGET = 20


@dataclass(frozen=True)
class LoadedExport:
    """A plain algorithm is one with nothing else known."""

    algorithm: Algorithm
    name: str = ""
    budget: int | Work = PAPER_BUDGET
    groups: dict[str, Configuration] = field(default_factory=dict)
    classes: tuple[str, ...] = ()  # the sizes and setup levels that it was tuned on
    choice: str | None = None  # how `algorithm` was picked, if it has been
    suits_long_runs: bool = False  # however short those were that it was tuned on

    def choose(self, features: Features) -> tuple[Algorithm, str | None]:
        """Returns the configuration for an instance, and which one that is if there was a choice."""
        for group, configuration in self.groups.items():
            if set(group.split("+")) <= {features.size, features.setup_level}:
                return configuration, f"group {group} of {self.name}"
        if not self.groups:
            return self.algorithm, self.choice
        return (
            self.algorithm,
            f"the winner of {self.name}, as no group fits {features.size} with {features.setup_level}",
        )

    def warn_if_far(self, instance: str, features: Features, evaluations: int, milliseconds: float) -> None:
        if not self.name:
            return
        sizes = [tuple(map(int, each.split("x"))) for each in self.classes if re.fullmatch(r"\d{1,9}x\d{1,9}", each)]
        # A level stands for every ratio that is nearest to it.
        levels = [] if features.setup_level in self.classes else set(self.classes) & benchmark.LONGEST_SETUP.keys()
        given: float
        if isinstance(self.budget, Work):
            what, given, tuned = "ms of work", float(f"{milliseconds:.3g}"), self.budget.on(features)
        else:
            what, given, tuned = "evaluations", evaluations, self.budget
        outside = [
            _outside("jobs", features.jobs, [size[0] for size in sizes], _FAR_INSTANCE),
            _outside("machines", features.machines, [size[1] for size in sizes], _FAR_INSTANCE),
            _outside("as the setup ratio", round(features.setup_ratio, 2), list(map(ratio_of, levels)), _FAR_INSTANCE),
            None if self.suits_long_runs and given > tuned else _outside(what, given, [tuned], _FAR_BUDGET),
        ]
        if causes := "; ".join(each for each in outside if each):
            _log.warning("%s lies far outside what %s was tuned for: %s", instance, self.name, causes)


def _outside(what: str, value: float, tuned: list[float] | list[int], factor: float) -> str | None:
    if not tuned or min(tuned) / factor < value < max(tuned) * factor:
        return None
    ends = " to ".join(dict.fromkeys(f"{end:,.10g}" for end in (min(tuned), max(tuned))))
    return f"{value:,.10g} {what}, against {ends}"


def load_export(path: str | Path, rank: int | None = None, group: str | None = None) -> LoadedExport:
    """Reads an export. With a `rank` or a `group`, that one configuration is used for every instance."""
    exported = read_exported(checks.path("path", path), DEFAULTS, parsed_value)
    if exported.solver is not None:
        raise InputError(f"{path} is an export for the solver {exported.solver}, not for MBO")
    if group is None:
        key, wanted, found = "rank", "1" if rank is None else str(checks.plain(rank)), exported.by_rank
    else:
        key, wanted, found = "group", checks.text("group", group), exported.by_group
    try:
        if wanted not in found:
            raise InputError(f"it has no {key} {wanted}; it has {', '.join(found) or 'none'}")
        groups = exported.by_group if rank is None and group is None else {}
        budget = PAPER_BUDGET if exported.budget is None else exported.budget
        return LoadedExport(
            Configuration.from_mapping(found[wanted]),
            str(path),
            budget if exported.work is None else Work.of(exported.work),
            {each: Configuration.from_mapping(parameters) for each, parameters in groups.items()},
            tuple(exported.classes or _classes_of(exported.instances)),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _classes_of(names: list[str]) -> list[str]:
    """Format 1 lists no classes, but benchmark names tell theirs."""
    with contextlib.suppress(KeyError, ValueError):
        known = list(map(benchmark.class_of, names))
        return [each for level, jobs, machines in known for each in (level, f"{jobs}x{machines}")]
    return []
