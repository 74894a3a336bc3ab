"""A study's definition, as the head of its log holds it. Changing it needs a new FORMAT_VERSION and a migration."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import PlainSerializer

from mbotune.base.seeds import derive_seed
from mbotune.tuning.definition.exponents import scaling_of
from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.profile import BUDGET, TIME_OF, InstanceRecord, Named, Profile, Traits, Wording
from mbotune.tuning.definition.rule import Rule, as_rule
from mbotune.tuning.definition.scaling import Scaling
from mbotune.tuning.definition.schema import Limits, RaceTable, ValidationTable
from mbotune.tuning.definition.space import Assignment, Space


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keys of the study file that no solver reads. `StudyKeys` explains each."""

    seed: int
    limits: Limits
    strategy: Literal["joint", "one-at-a-time", "evaluation"]
    sampler: str
    race: RaceTable
    # Only the keys that the user gave are stored, as the rest may depend on the search.
    validation: Annotated[ValidationTable, PlainSerializer(ValidationTable.given)]
    repeatable: bool = True  # whether each decision sees a fixed set of results, and not all that have arrived
    group_by: str | None = None
    forbidden: list[str] | None = None
    start_from: list[dict[str, Any]] | None = None
    continue_from: list[str] | None = None


@dataclass(frozen=True, kw_only=True)
class Header:
    """What a study is: its settings, its solver, its instances and its baselines.

    The search never changes it. A study gets a new one only when a user asks for it again, with more runs for example.
    """

    settings: Settings
    profile: Profile
    instances: list[InstanceRecord]  # runs name them by their places here
    baselines: list[Named]  # the standard first; in an evaluation, all that it compares
    versions: dict[str, str] = field(default_factory=dict)  # of the packages that it began with
    evaluation_seed: int | None = None  # of an evaluation's runs; None in a study with a search

    @cached_property
    def space(self) -> Space:
        return Space(self.profile.parameters, self.settings.forbidden or ())

    @property
    def objective(self) -> ObjectiveRecord:
        return self.profile.objective

    @property
    def traits(self) -> Traits:
        return self.profile.traits

    @property
    def wording(self) -> Wording:
        return self.profile.wording

    @property
    def standard(self) -> Assignment:
        """The configuration that the verdict compares with: the first baseline, such as the defaults."""
        return self.baselines[0].configuration

    @property
    def is_evaluation(self) -> bool:
        """Whether it compares given configurations, and has no search."""
        return self.settings.strategy == "evaluation"

    def seed_for(self, purpose: str) -> int:
        """Returns the study's seed for a purpose, such as "sampler"."""
        return derive_seed(self.settings.seed, purpose)

    @cached_property
    def tuning(self) -> tuple[int, ...]:
        """The instances that are tuned on."""
        return tuple(index for index, record in enumerate(self.instances) if not record.unseen)

    @cached_property
    def unseen(self) -> tuple[int, ...]:
        """The instances that only the validation meets."""
        return tuple(index for index, record in enumerate(self.instances) if record.unseen)

    @cached_property
    def groups(self) -> dict[str, tuple[int, ...]]:
        """The instances of each group that is also tuned by itself."""
        if not self.settings.group_by:
            return {}
        return self.classes(self.settings.group_by, self.tuning)

    @property
    def crosses_groups(self) -> bool:
        """Whether each group's winner is validated on all instances, which shows what wins at which budget."""
        return self.settings.group_by == BUDGET

    def classes(self, kind: str, instances: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
        """Returns the instances by their class of a `kind`, such as "size". Kinds can be joined by +."""
        members: dict[str, list[int]] = {}
        for index in instances:
            classes = self.instances[index].classes
            name = "+".join(classes.get(each, "") for each in kind.split("+"))
            members.setdefault(name, []).append(index)
        return {name: tuple(indices) for name, indices in members.items()}

    def searched(self, group: str | None) -> tuple[int, ...]:
        """Returns the instances of a group, or for None all that are tuned on."""
        return self.tuning if group is None else self.groups[group]

    @cached_property
    def illustrated(self) -> int:
        """The instance whose best solution a report draws."""
        return min(self.tuning, key=lambda index: self.instances[index].work)

    @cached_property
    def scaling(self) -> Scaling | None:
        """How its parameters follow the instances, or None if none does."""
        return scaling_of(self.space, self.profile.parameters, self.instances)

    @cached_property
    def _other_scalings(self) -> dict[Assignment, Scaling]:
        return {named.configuration: Scaling.from_keys(named.scaling) for named in self.baselines if named.scaling}

    def _scaling_of(self, configuration: Assignment) -> Scaling | None:
        return self._other_scalings.get(configuration, self.scaling)

    def rule(self, configuration: Assignment) -> Rule | None:
        """Returns a configuration as a rule, or None if it is a constant."""
        return as_rule(self.mentioned(configuration), self._scaling_of(configuration))

    def values_on(self, configuration: Assignment, instance: int) -> Assignment:
        """Returns what the solver gets for a configuration on the instance with this index."""
        if (scaling := self._scaling_of(configuration)) is None:
            return configuration
        if TIME_OF in configuration:
            paced_by = self.values_on(Assignment(json.loads(configuration[TIME_OF])), instance)
            return Assignment(configuration | {TIME_OF: json.dumps(paced_by)})
        return scaling.values(configuration, self.instances[instance].features)

    def mentioned(self, configuration: Assignment) -> dict[str, Any]:
        """Returns the parameters that exports and labels give."""
        return self.space.without_implied(configuration)

    def label(self, configuration: Assignment) -> str:
        """Returns a configuration as tables and messages show it."""
        return self.wording.label(configuration, self.space)
