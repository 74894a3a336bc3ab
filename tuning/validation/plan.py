"""Which runs a verdict rests on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mbotune.tuning.budget.sizes import per_instance
from mbotune.tuning.definition.header import Header, phase_seed
from mbotune.tuning.definition.schema import Validation
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.events import Outcome
from mbotune.tuning.search.instance_order import spread_order
from mbotune.tuning.validation.ablation import ablation_steps

Wanted = list[tuple[Assignment, Sequence[int], int]]  # with the runs on each of the instances

_LEAST_ABLATION_SHARE = 0.25  # a time limit that leaves less of the validation leaves no ablation


class Contenders(NamedTuple):
    """What is validated against the baselines."""

    ranking: Sequence[Assignment]  # the finalists, best first; the best few are validated
    rivals: Sequence[Assignment] = ()
    group_winners: Mapping[str, Assignment] = {}


class InstanceSamples:
    """Draws samples of a study's instances, spread over their classes. A larger sample holds every smaller one."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self._seed = phase_seed(header.settings["seed"], "sample") if header.profile.validation_rule == "half" else 0

    @cached_property
    def _tuning_order(self) -> list[int]:
        order = spread_order(self.header, self.header.tuning, self._seed)
        groups = self.header.groups.values() if self._seed else ()
        return list(dict.fromkeys([*(min(members, key=order.index) for members in groups), *order]))

    @cached_property
    def _unseen_order(self) -> list[int]:
        return spread_order(self.header, self.header.unseen, self._seed)

    def tuning(self, count: int | None) -> Sequence[int]:
        """Returns so many tuning instances, or all for None."""
        everything = count is None or count >= len(self.header.tuning)
        return self.header.tuning if everything else sorted(self._tuning_order[:count])

    def unseen(self, count: int | None) -> Sequence[int]:
        """Returns so many unseen instances, or all for None."""
        everything = count is None or count >= len(self.header.unseen)
        return self.header.unseen if everything else sorted(self._unseen_order[:count])


@dataclass(frozen=True)
class ValidationPlan:
    """The instances of the validation and the ablation, with the runs on each."""

    header: Header
    top: int
    instances: Sequence[int]
    runs: int
    unseen_instances: Sequence[int]
    unseen_runs: int
    ablation_instances: Sequence[int]
    ablation_runs: int

    @classmethod
    def of(cls, samples: InstanceSamples, totals: Validation, share: float = 1.0) -> "ValidationPlan":
        """Returns the plan for a `share` of the runs in `totals`."""
        header = samples.header
        sampled = totals.instances and max(totals.instances, len(header.groups))
        count, runs = _spread(totals.runs, len(samples.tuning(sampled)), share, bool(sampled), len(header.groups))
        tuning = samples.tuning(count)
        count, unseen_runs = _spread(
            totals.unseen_runs, len(samples.unseen(totals.unseen_instances)), share, bool(totals.unseen_instances)
        )
        unseen = samples.unseen(count)
        ablation = round(totals.ablation_runs * share) if share > _LEAST_ABLATION_SHARE else 0
        on, ablation_runs = tuning, ablation and per_instance(ablation, len(tuning), least=2)
        if 0 < ablation < 2 * len(tuning):
            on = samples.tuning(max(ablation // 2, 1))
            ablation_runs = max(ablation // len(on), 2)
        if header.profile.deterministic:
            runs, unseen_runs, ablation_runs = 1, min(unseen_runs, 1), min(ablation_runs, 1)
        return cls(header, totals.top, tuning, runs, unseen, unseen_runs, on, ablation_runs)

    @classmethod
    def of_evaluation(cls, header: Header) -> "ValidationPlan":
        """Returns the plan that spreads an evaluation's runs evenly, over a sample if the instances are more."""
        samples, runs = InstanceSamples(header), header.settings["validation"]["runs"]
        each = 1 if header.profile.deterministic else max(runs // len(header.instances), 1)
        unseen = samples.unseen(max(runs // 2, runs - len(header.tuning)))
        tuning = samples.tuning(runs - len(unseen))
        return cls(header, len(header.baselines), tuning, each, unseen, each if unseen else 0, tuning, 0)

    def validation(self, contenders: Contenders) -> Wanted:
        """Returns the runs of the contenders and the baselines, and those of each group's winner on its group."""
        header, sampled = self.header, set(self.instances)
        ranking, rivals, group_winners = contenders
        everyone = dict.fromkeys([*ranking[: self.top], *rivals, *(named.configuration for named in header.baselines)])
        wanted: Wanted = [(each, self.instances, self.runs) for each in everyone if self.instances]
        wanted += [(each, self.unseen_instances, self.unseen_runs) for each in everyone if self.unseen_instances]
        for group, own in group_winners.items():
            wanted.append((own, [index for index in header.groups[group] if index in sampled], self.runs))
        return wanted

    def ablation(self, winner: Assignment) -> Wanted:
        """Returns the runs of the configurations from the standard to the winner."""
        between = ablated(self.header, winner) if self.ablation_runs else []
        return [(each, self.ablation_instances, self.ablation_runs) for each in between]

    def all_runs(self, contenders: Contenders) -> Wanted:
        """Returns the runs of the validation and of the ablation."""
        return self.validation(contenders) + self.ablation(contenders.ranking[0])


def _spread(total: int, instances: int, share: float, is_sample: bool, least_instances: int = 0) -> tuple[int, int]:
    """Returns on how many of the instances a `share` of so many runs are made, and the runs on each.

    Those are at least two, unless a sample was asked for with one run for each instance, or the share is too small.
    """
    if not instances:
        return 0, 0
    each = per_instance(total, instances, least=2)
    if is_sample and total == instances:
        each = 1
    runs = max(int(min(share, 1) * each * instances), 2)
    count = min(max(runs, least_instances), instances)
    return count, max(runs // count, 1)


def validation_keys(header: Header, outcome: Outcome) -> dict[str, int]:
    """Returns the keys of `[validation]` that give an outcome's validation."""
    tuning, unseen = len(outcome.validation_instances or header.tuning), len(outcome.unseen_instances or header.unseen)
    keys = {"top": len(outcome.ranking), "runs": outcome.validation_runs * tuning}
    if header.unseen:
        keys["unseen_runs"] = outcome.unseen_runs * unseen
    # A plan sets two runs aside for each instance of the ablation, even if a deterministic solver makes one.
    ablation_runs = max(outcome.ablation_runs, 2) if outcome.ablation_runs else 0
    keys["ablation_runs"] = ablation_runs * len(outcome.ablation_instances or header.tuning)
    has_single_runs = not header.profile.deterministic and 1 in (outcome.validation_runs, outcome.unseen_runs)
    if tuning < len(header.tuning) or has_single_runs:
        keys["instances"] = tuning
    if unseen < len(header.unseen) or (unseen and has_single_runs):
        keys["unseen_instances"] = unseen
    return keys


def ablated(header: Header, winner: Assignment) -> list[Assignment]:
    """Returns the distinct configurations that an ablation runs."""
    steps = ablation_steps(header.space, header.standard, winner)
    between = [each for step in steps for each in (step.alone, step.so_far, step.without) if each is not None]
    return list(dict.fromkeys([header.standard, winner, *between])) if steps else []


def total_runs(wanted: Wanted) -> int:
    return sum(len(instances) * runs for _, instances, runs in wanted)
