"""The configurations between the paper's choice and a winner."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from mbotune.solver.configuration import DEFAULTS, DEPENDENT, PAPER_CHOICE, Configuration


class Step(NamedTuple):
    option: str
    alone: Configuration  # the paper's choice with this change only
    so_far: Configuration  # with this change and those before it
    without: Configuration  # the winner with this change undone


def ablation_steps(winner: Configuration) -> list[Step]:
    """In the parameters' own order. An order chosen by results would flatter the first steps."""
    changed = [name for name in DEFAULTS if name not in DEPENDENT and getattr(winner, name) != DEFAULTS[name]]
    return [
        Step(
            option,
            _blend(winner, [option]),
            _blend(winner, changed[: index + 1]),
            _blend(winner, [other for other in changed if other != option]),
        )
        for index, option in enumerate(changed)
    ]


def _blend(winner: Configuration, options: Sequence[str]) -> Configuration:
    values = asdict(PAPER_CHOICE) | {name: getattr(winner, name) for name in (*options, *DEPENDENT)}
    values["shared"] = min(values["shared"], values["neighbors"] - 1)
    return Configuration(**values)
