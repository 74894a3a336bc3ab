"""What a user may say about a file, where its content leaves a doubt."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mbotune.base import checks
from mbotune.solver.problem.units import unit_named

_CHOICES = {"decimal": (".", ","), "rows": ("jobs", "machines"), "direction": ("from-to", "to-from")}


@dataclass
class Options:
    """What a user says about how to read a file."""

    setups: Sequence[Path] = ()
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    rows: str | None = None
    job_column: str | None = None
    machines: Sequence[str] = ()
    direction: str | None = None
    unit: str | None = None
    quantity: str | None = None

    def __post_init__(self) -> None:
        for name in ("encoding", "sheet", "job_column", "unit", "quantity", *_CHOICES):
            value = getattr(self, name)
            if value is not None and checks.text(name, value) not in _CHOICES.get(name, (value,)):
                raise checks.refuse(name, "'{}' or '{}'".format(*_CHOICES[name]), value)
        self.machines = checks.texts("machines", self.machines)
        if self.unit is not None:
            if unit_named(self.unit) is None:
                raise checks.refuse("unit", "s, min, h or d", self.unit)
            self.unit = unit_named(self.unit)

    def for_tables(self) -> list[str]:
        """Returns those that are given and mean something in a CSV or xlsx table alone."""
        names = ("setups", "sheet", "job_column", "machines", "direction", "quantity")
        return [name for name in names if getattr(self, name)]


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')} (in a study file: {name})"
