"""Which runs a verdict rests on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mbotune.tuning.budget.sizes import runs_on_each
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.schema import ValidationTable
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.events import Outcome
from mbotune.tuning.search.instance_order import spread_order
from mbotune.tuning.validation.ablation import ablated

_LEAST_ABLATION_SHARE = 0.25  # a time limit that leaves less of the validation leaves no ablation
_LEAST_RUNS = 2  # on an instance, for an interval that rests on the seeds


class Contenders(NamedTuple):
    """What is validated against the baselines."""

    ranking: Sequence[Assignment]  # the finalists, best first; the best few are validated
    rivals: Sequence[Assignment] = ()
    group_winners: Mapping[str, Assignment] = {}

    @property
    def winner(self) -> Assignment:
        return self.ranking[0]


class Sample(NamedTuple):
    """Some instances, with the runs that a configuration gets on each."""

    instances: Sequence[int]
    runs: int


class Wanted(NamedTuple):
    """The runs of one configuration."""

    configuration: Assignment
    instances: Sequence[int]
    runs: int  # on each


def total_runs(wanted: Iterable[Wanted]) -> int:
    return sum(len(each.instances) * each.runs for each in wanted)


class InstanceSamples:
    """Draws samples of a study's instances, spread over their classes. A larger sample holds every smaller one."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self._seed = header.seed_for("sample") if header.profile.sizes.validation == "half" else 0

    @cached_property
    def _tuning_order(self) -> list[int]:
        order = spread_order(self.header, self.header.tuning, self._seed)
        groups = self.header.groups.values() if self._seed else ()
        first_of_each = [min(members, key=order.index) for members in groups]
        return list(dict.fromkeys(first_of_each + order))

    @cached_property
    def _unseen_order(self) -> list[int]:
        return spread_order(self.header, self.header.unseen, self._seed)

    def tuning(self, count: int | None) -> Sequence[int]:
        """Returns so many tuning instances, or all for None."""
        if count is None or count >= len(self.header.tuning):
            return self.header.tuning
        return sorted(self._tuning_order[:count])

    def unseen(self, count: int | None) -> Sequence[int]:
        """Returns so many unseen instances, or all for None."""
        if count is None or count >= len(self.header.unseen):
            return self.header.unseen
        return sorted(self._unseen_order[:count])


@dataclass(frozen=True)
class ValidationPlan:
    """The samples on which the best `top` ranks are validated, and on which the winner is taken apart."""

    header: Header
    top: int
    tuning: Sample
    unseen: Sample
    ablation: Sample

    @classmethod
    def of(cls, samples: InstanceSamples, keys: ValidationTable, share: float = 1.0) -> "ValidationPlan":
        """Returns the plan for a `share` of the runs that the keys of `[validation]` ask for."""
        header = samples.header
        useful_runs, groups = header.traits.useful_runs, len(header.groups)

        sampled = keys.instances and max(keys.instances, groups)
        count, runs = _spread(keys.runs, len(samples.tuning(sampled)), share, bool(sampled), least_instances=groups)
        tuning = Sample(samples.tuning(count), useful_runs(runs))

        sampled = keys.unseen_instances
        count, runs = _spread(keys.unseen_runs, len(samples.unseen(sampled)), share, bool(sampled))
        unseen = Sample(samples.unseen(count), useful_runs(runs))

        total = round(keys.ablation_runs * share) if share > _LEAST_ABLATION_SHARE else 0
        instances, runs = _ablation_sample(samples, tuning.instances, total)
        return cls(header, keys.top, tuning, unseen, Sample(instances, useful_runs(runs)))

    @classmethod
    def of_evaluation(cls, header: Header) -> "ValidationPlan":
        """Returns the plan that spreads an evaluation's runs evenly, over a sample if the instances are more."""
        samples, total = InstanceSamples(header), header.settings.validation.runs
        runs = header.traits.useful_runs(max(total // len(header.instances), 1))
        unseen = samples.unseen(max(total // 2, total - len(header.tuning)))
        tuning = samples.tuning(total - len(unseen))
        return cls(
            header,
            top=len(header.baselines),
            tuning=Sample(tuning, runs),
            unseen=Sample(unseen, runs if unseen else 0),
            ablation=Sample(tuning, 0),
        )

    @property
    def instances(self) -> list[int]:
        """All that the validation runs on."""
        return [*self.tuning.instances, *self.unseen.instances]

    def without_ablation(self) -> "ValidationPlan":
        return ValidationPlan(self.header, self.top, self.tuning, self.unseen, self.ablation._replace(runs=0))

    def validation_runs(self, contenders: Contenders) -> list[Wanted]:
        """Returns the runs of the contenders and the baselines, and those of each group's winner on its group."""
        baselines = [named.configuration for named in self.header.baselines]
        everyone = [*contenders.ranking[: self.top], *contenders.rivals, *baselines]
        on_own_group = contenders.group_winners
        if self.header.crosses_groups:
            everyone += contenders.group_winners.values()
            on_own_group = {}
        samples = [sample for sample in (self.tuning, self.unseen) if sample.instances]
        wanted = [Wanted(configuration, *sample) for sample in samples for configuration in dict.fromkeys(everyone)]
        sampled = set(self.tuning.instances)
        for group, winner in on_own_group.items():
            members = [index for index in self.header.groups[group] if index in sampled]
            wanted.append(Wanted(winner, members, self.tuning.runs))
        return wanted

    def ablation_runs(self, winner: Assignment) -> list[Wanted]:
        """Returns the runs of the configurations from the standard to the winner."""
        if not self.ablation.runs:
            return []
        between = ablated(self.header.space, self.header.standard, winner)
        return [Wanted(configuration, *self.ablation) for configuration in between]


def _spread(total: int, instances: int, share: float, is_sample: bool, least_instances: int = 0) -> tuple[int, int]:
    """Returns on how many of the instances a `share` of so many runs are made, and the runs on each.

    Those are at least two, unless a sample was asked for with one run for each instance, or the share is too small.
    """
    if not instances:
        return 0, 0
    each = max(runs_on_each(total, instances), _LEAST_RUNS)
    if is_sample and total == instances:
        each = 1
    runs = max(int(min(share, 1) * each * instances), 2)
    count = min(max(runs, least_instances), instances)
    return count, max(runs // count, 1)


def _ablation_sample(samples: InstanceSamples, validated: Sequence[int], total: int) -> Sample:
    """The ablation runs on the validated instances, or on fewer if those could not get two runs each."""
    if not total:
        return Sample(validated, 0)
    if total >= _LEAST_RUNS * len(validated):
        return Sample(validated, runs_on_each(total, len(validated)))
    instances = samples.tuning(max(total // _LEAST_RUNS, 1))
    return Sample(instances, max(total // len(instances), _LEAST_RUNS))


def validation_keys(header: Header, outcome: Outcome) -> dict[str, int]:
    """Returns the keys of `[validation]` that give an outcome's validation."""
    tuning = len(outcome.validation_instances or header.tuning)
    unseen = len(outcome.unseen_instances or header.unseen)
    top = outcome.front.proposed if outcome.front else len(outcome.ranking)
    keys = {"top": top, "runs": outcome.validation_runs * tuning}
    if header.unseen:
        keys["unseen_runs"] = outcome.unseen_runs * unseen
    # A plan sets two runs aside for each instance of the ablation, even if only one is useful.
    ablation_runs = max(outcome.ablation_runs, _LEAST_RUNS) if outcome.ablation_runs else 0
    keys["ablation_runs"] = ablation_runs * len(outcome.ablation_instances or header.tuning)
    usual_runs = header.traits.useful_runs(_LEAST_RUNS)
    has_single_runs = any(0 < runs < usual_runs for runs in (outcome.validation_runs, outcome.unseen_runs))
    if tuning < len(header.tuning) or has_single_runs:
        keys["instances"] = tuning
    if unseen < len(header.unseen) or (unseen and has_single_runs):
        keys["unseen_instances"] = unseen
    return keys
