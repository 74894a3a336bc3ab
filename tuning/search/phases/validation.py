"""The runs that a verdict rests on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mbotune.tuning.definition.run_budgets import per_instance
from mbotune.tuning.definition.schema import Validation
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Header
from mbotune.tuning.search.instance_order import spread_order
from mbotune.tuning.search.phases.ablation import ablation_steps

Wanted = list[tuple[Assignment, Sequence[int], int]]  # with the runs on each of the instances

_LEAST_ABLATION_SHARE = 0.25


@dataclass(frozen=True)
class ValidationPlan:
    """Runs are for each instance, and at least two, so that there is a spread."""

    header: Header
    runs: int
    unseen_runs: int
    ablation_runs: int
    ablation_instances: Sequence[int]

    @classmethod
    def of(cls, header: Header, totals: Validation, share: float = 1.0) -> "ValidationPlan":
        """With a `share` of the totals."""
        ablation = round(totals.ablation_runs * share) if share > _LEAST_ABLATION_SHARE else 0
        instances: Sequence[int] = header.tuning
        if 0 < ablation < 2 * len(instances):
            instances = sorted(spread_order(header, instances, 0)[: max(ablation // 2, 1)])
        return cls(
            header,
            per_instance(round(totals.runs * share), len(header.tuning), least=2),
            per_instance(round(totals.unseen_runs * share), len(header.unseen), least=2) if header.unseen else 0,
            max(ablation // len(instances), 2)
            if len(instances) < len(header.tuning)
            else ablation and per_instance(ablation, len(instances)),
            instances,
        )

    def validation(self, ranking: Sequence[Assignment], group_winners: Mapping[str, Assignment]) -> Wanted:
        header = self.header
        contenders = dict.fromkeys([*ranking, *(named.configuration for named in header.baselines)])
        wanted: Wanted = [(each, header.tuning, self.runs) for each in contenders]
        wanted += [(each, header.unseen, self.unseen_runs) for each in contenders if header.unseen]
        return wanted + [(own, header.groups[group], self.runs) for group, own in group_winners.items()]

    def ablation(self, winner: Assignment) -> Wanted:
        header = self.header
        steps = ablation_steps(header.space, header.standard, winner) if self.ablation_runs else []
        between = [each for step in steps for each in (step.alone, step.so_far, step.without) if each is not None]
        ends = [header.standard, winner] if steps else []
        return [(each, self.ablation_instances, self.ablation_runs) for each in dict.fromkeys([*ends, *between])]


def total_runs(wanted: Wanted) -> int:
    return sum(len(instances) * runs for _, instances, runs in wanted)
