"""A study's keys and its solver, with the instances loaded and every check made, before any worker starts."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from mbotune.base.errors import InputError
from mbotune.tuning.definition import plan_checks
from mbotune.tuning.definition.baselines import Baselines
from mbotune.tuning.definition.configurations import ConfigurationReader, standard_of
from mbotune.tuning.definition.contract import HasCostModel, ParsesConfigurations, Solver
from mbotune.tuning.definition.exponents import features_named, scaling_of, with_exponents
from mbotune.tuning.definition.header import Header, Settings
from mbotune.tuning.definition.profile import InstanceRecord, Named, Profile
from mbotune.tuning.definition.results import SECONDS, WORK
from mbotune.tuning.definition.scaling import Scaling
from mbotune.tuning.definition.schema import FRONT_POINTS, RaceTable, ValidationTable
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.definition.study_keys import StudyKeys

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

SamplerFactory = Callable[[int], "BaseSampler"]
CostModel = Callable[[Assignment, int], float]  # a run's seconds, from its configuration and its instance's index
FeatureFinder = Callable[[Sequence[InstanceRecord], Sequence[str]], list[InstanceRecord]]  # gives instances these

_log = logging.getLogger(__name__)
_EVALUATION_RUNS = 10  # on each instance, by default


@dataclass(frozen=True)
class Plan:
    """A study as it is asked for: the header that it would have, and the live things that no log can hold."""

    header: Header
    solver: Solver
    instances: list[Any]  # as the solver takes them
    first_trials: dict[Assignment, str]  # with where each comes from
    sampler: SamplerFactory | None = None  # the user's own

    @cached_property
    def cost_model(self) -> CostModel | None:
        """The solver's cost model, if it has one. One instance stands for all of the same classes."""
        solver = self.solver
        if not isinstance(solver, HasCostModel):
            return None
        firsts: dict[str, int] = {}
        alike = [firsts.setdefault(str(record.classes), index) for index, record in enumerate(self.header.instances)]

        @lru_cache(2**16)
        def seconds(configuration: Assignment, index: int) -> float:
            return solver.expected_seconds(configuration, self.instances[index])

        values_on = lru_cache(2**16)(self.header.values_on)
        return lambda configuration, index: seconds(values_on(configuration, index), alike[index])

    def modelled_metrics(self, configuration: Assignment, index: int) -> dict[str, float] | None:
        """Returns the work of a run on the instance with this index, if the objective rests on a cost model's."""
        if self.cost_model is None or WORK not in self.header.objective.metrics:
            return None
        assert isinstance(self.solver, HasCostModel)
        seconds = self.solver.expected_seconds(self.header.values_on(configuration, index), self.instances[index])
        return {WORK: float(f"{1000 * seconds:.6g}")}

    def with_header(self, **changes: Any) -> "Plan":
        """Returns the plan with these fields of its header changed."""
        return replace(self, header=replace(self.header, **changes))


def make_plan(keys: StudyKeys, solver: Solver, with_features: FeatureFinder) -> Plan:
    """Loads the instances, checks the keys against the solver, and returns the plan. Raises InputError."""
    profile = solver.profile()
    plan_checks.check_strategy(keys, profile.objective)
    if keys.runs or keys.time_budget:  # a user who bounds the tuning wants no validation that dwarfs it
        profile = replace(profile, sizes=replace(profile.sizes, validation="half"))

    loaded = solver.instances()
    records = with_features([each.record for each in loaded], _features_needed(keys, profile))
    profile = with_exponents(profile, records)

    space = Space(profile.parameters, keys.forbidden)
    plan_checks.check_space(space, has_own_conditions=isinstance(solver, ParsesConfigurations))
    reader = ConfigurationReader(solver, space, scaling_of(space, profile.parameters, records))
    starts = _starts(keys, reader)
    profile, standard = _with_standard(profile, space)

    plan_checks.check_instances(records, keys)
    baselines = Baselines(standard, reader, space, profile.wording)
    baselines.add_entries(keys.baselines)

    settings = Settings(
        seed=keys.seed,
        limits=keys.limits,
        strategy=keys.strategy,
        sampler=keys.sampler,
        race=_with_front_points(keys),
        validation=keys.validation,
        repeatable=_is_repeatable(keys, solver, profile),
        group_by=keys.group_by,
        forbidden=keys.forbidden or None,
        start_from=[dict(each) for each in starts] or None,
        continue_from=list(dict.fromkeys(keys.continue_from)) or None,
    )
    if keys.evaluation:  # a validation alone, with its configurations as the baselines
        baselines.add_evaluated(keys.evaluation)
        runs = keys.evaluation.runs or _EVALUATION_RUNS * len(records)
        settings = replace(settings, strategy="evaluation", sampler="none", validation=ValidationTable(runs=runs))
    header = Header(settings=settings, profile=profile, instances=records, baselines=baselines.all)
    plan_checks.check_groups(header)
    plan_checks.check_rules(header)
    return Plan(header, solver, [each.problem for each in loaded], _first_trials(header, starts))


def _features_needed(keys: StudyKeys, profile: Profile) -> list[str]:
    """Those of the space, and those that the rules of an evaluation follow."""
    names = features_named(profile.parameters)
    for each in keys.evaluation.configurations if keys.evaluation else ():
        if each.scaling and not isinstance(each.parameters, str):
            names += Scaling.from_keys(each.scaling).used_features(each.parameters)
    return list(dict.fromkeys(names))


def _with_front_points(keys: StudyKeys) -> RaceTable:
    """Returns the keys of `[race]`. A front has more finalists by default, and at least those that are validated."""
    if keys.objective.trade_off is None or "finalists" in keys.race.model_fields_set:
        return keys.race
    return keys.race.model_copy(update={"finalists": max(FRONT_POINTS, keys.validation.top)})


def _is_repeatable(keys: StudyKeys, solver: Solver, profile: Profile) -> bool:
    """By default a study is, unless mbotune's own clock is its measure, its budget, a constraint or its trade-off."""
    if keys.repeatable is not None:
        return keys.repeatable
    objective = profile.objective
    if objective.is_time:
        return objective.measure == "reported-time"
    counts_seconds = keys.time_budget is not None or SECONDS in objective.metrics
    has_own_clock = isinstance(solver, HasCostModel) or profile.traits.reports_seconds
    return has_own_clock or not counts_seconds


def _with_standard(profile: Profile, space: Space) -> tuple[Profile, Named]:
    """Returns the profile with the words for what the verdict compares with, and that configuration."""
    if profile.known.standard:
        return profile, profile.known.standard
    standard = standard_of(space)
    wording = replace(profile.wording, standard_title=standard.title, lacks_defaults=standard.is_stand_in)
    return replace(profile, wording=wording), Named(name="defaults", configuration=standard.configuration)


def _starts(keys: StudyKeys, reader: ConfigurationReader) -> list[Assignment]:
    try:
        return [each for entry in keys.start_from for each in reader.starts(entry, keys.folder)]
    except InputError as error:
        raise InputError(f"start_from: {error}") from None


def _first_trials(header: Header, starts: list[Assignment]) -> dict[Assignment, str]:
    """Returns the configurations that are tried before any proposal: the known ones, and the user's starts."""
    space, title = header.space, header.wording.standard_title
    trials: dict[Assignment, str] = {}
    if space.forbids(header.standard):
        _log.warning("%s is forbidden; it runs only as what the verdict compares with", title)
    else:
        trials[header.standard] = title
    for other in header.profile.known.others:
        if not space.forbids(other.configuration):
            trials.setdefault(other.configuration, other.name)
    for configuration in starts:
        if rule := space.forbids(configuration):
            _log.warning('start_from: %s is forbidden by "%s", and is left out', header.label(configuration), rule)
            continue
        if configuration not in space:
            _log.warning("start_from: %s lies outside the space, so it cannot win", header.label(configuration))
        trials.setdefault(configuration, "start_from")
    return trials
