"""The validation of a study as numbers: every contender against every baseline, on fresh seeds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mbotune.errors import InputError
from mbotune.solver import paper
from mbotune.solver.configuration import PAPER_BUDGET, Algorithm, Configuration
from mbotune.studies.analysis.statistics import (
    LEVEL,
    Estimate,
    Floats,
    holm,
    on_such_instances,
    on_these_instances,
    wins_ties_losses,
)
from mbotune.tuning.search.ablation import Step, ablation_steps
from mbotune.tuning.storage.ledger import Ledger

TUNING, UNSEEN = "tuning", "unseen"


@dataclass
class Gain:
    """In points of deviation, positive where the contender is better."""

    estimate: Estimate
    record: tuple[int, int, int]  # wins, ties and losses by instance
    p_value: float = 1.0  # corrected

    @property
    def shown(self) -> bool:
        return self.p_value < LEVEL


class Worth(NamedTuple):
    step: Step
    alone: Estimate  # gain over the paper's choice
    so_far: Estimate  # likewise
    in_winner: Estimate  # what the winner loses without it


class Verdict:
    def __init__(self, stored: Ledger) -> None:
        if stored.outcome is None:
            raise InputError(f"study '{stored.name}' has not finished; the command that started it resumes it")
        self.stored, self.header, self.outcome = stored, stored.header, stored.outcome
        self.trials = stored.trials()[: self.outcome.trials]
        self.ranking = [self.trials[number] for number in self.outcome.ranking]
        self.winner: Configuration = self.ranking[0].configuration
        self.baselines = self.header.baselines
        self.sets = {TUNING: self.header.tuning} | ({UNSEEN: self.header.unseen} if self.header.unseen else {})
        self.group_winners: dict[str, Configuration] = {}
        for group, number in self.outcome.group_winners.items():
            if number >= len(trials := stored.trials(group)):
                raise InputError(
                    f"the trials of group {group} were deleted from '{stored.name}'; run it under a new name"
                )
            self.group_winners[group] = trials[number].configuration

        tests: list[Gain] = []
        self.gains: dict[tuple[str, Algorithm, Algorithm], Gain] = {}
        for where in self.sets:
            for contender in (trial.configuration for trial in self.ranking):
                for baseline in dict.fromkeys(self.baselines.values()):
                    gain = _gain(self.deviations(baseline, where) - self.deviations(contender, where), where)
                    self.gains[where, contender, baseline] = gain
                    tests += [gain] if contender != baseline else []
        # Each group's own configuration against the one for all; under None, the groups together.
        tables = {
            group: self.in_group(self.winner, group) - self.in_group(own, group)
            for group, own in self.group_winners.items()
        }
        self.group_gains: dict[str | None, Gain] = {group: _gain(table, TUNING) for group, table in tables.items()}
        if tables:
            self.group_gains[None] = _gain(np.vstack(list(tables.values())), TUNING)
        tests += self.group_gains.values()
        self.tests = len(tests)
        for gain, p_value in zip(tests, holm([gain.estimate.p_value for gain in tests]), strict=True):
            gain.p_value = p_value

    @property
    def is_papers_experiment(self) -> bool:
        """Whether the paper's published figures measure the same thing."""
        records = [self.header.instances[index] for index in self.header.tuning]
        known = {record.benchmark if record.reference_kind == "best known" else None for record in records}
        return known == paper.DEVIATIONS.keys() and self.header.settings["budget"] == PAPER_BUDGET

    def runs(self, where: str) -> range:
        return range(self.outcome.validation_runs if where == TUNING else self.outcome.unseen_runs)

    def deviations(self, algorithm: Algorithm, where: str = TUNING) -> Floats:
        return self._deviations("validation", algorithm, self.sets[where], self.runs(where))

    def in_group(self, algorithm: Algorithm, group: str) -> Floats:
        return self._deviations("validation", algorithm, self.header.groups[group], self.runs(TUNING))

    def curve(self, algorithm: Algorithm) -> Floats:
        makespans = self.stored.curves(algorithm, self.header.tuning, self.runs(TUNING))
        return np.asarray(self.stored.deviations(makespans, self.header.tuning).mean(axis=0))

    def ablation(self) -> list[Worth]:
        def gain(contender: Algorithm, over: Algorithm) -> Estimate:
            runs = range(self.outcome.ablation_runs)
            better, worse = (self._deviations("ablation", each, self.header.tuning, runs) for each in (contender, over))
            return on_these_instances(worse - better)

        start = self.baselines["paper"]
        return [
            Worth(step, gain(step.alone, start), gain(step.so_far, start), gain(self.winner, step.without))
            for step in (ablation_steps(self.winner) if self.outcome.ablation_runs else [])
        ]

    def _deviations(self, phase: str, algorithm: Algorithm, instances: tuple[int, ...], runs: range) -> Floats:
        return self.stored.deviations(self.stored.makespans(phase, algorithm, instances, runs), instances)


def _gain(table: Floats, where: str) -> Gain:
    estimate = on_these_instances(table) if where == TUNING else on_such_instances(table)
    return Gain(estimate, wins_ties_losses(table))
