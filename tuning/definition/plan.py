"""A study's keys and its solver, with the instances loaded and every check made, before any worker starts."""

import contextlib
import json
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from mbotune.base.errors import InputError, suggestion
from mbotune.base.export_files import read_exported
from mbotune.tuning.definition.contract import HasCostModel, ParsesConfigurations, Solver
from mbotune.tuning.definition.header import Header, InstanceRecord, Named, Origin, Profile
from mbotune.tuning.definition.parameters import spelled
from mbotune.tuning.definition.results import SECONDS
from mbotune.tuning.definition.schema import EvaluationTable, StudyKeys
from mbotune.tuning.definition.space import Assignment, Space

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

SamplerFactory = Callable[[int], "BaseSampler"]
CostModel = Callable[[Assignment, int], float]  # a run's seconds, from its configuration and its instance's index
SAMPLERS = ("gp", "tpe", "random", "grid")

_log = logging.getLogger(__name__)
_EVALUATION_RUNS = 10  # on each instance, by default
_EMPTY = "the space is empty: forbidden, or a bound, rules out every configuration"


@dataclass(frozen=True)
class Plan:
    """All that the driver needs to run a study."""

    keys: StudyKeys
    solver: Solver
    instances: list[Any]  # as the solver takes them
    header: Header
    first_trials: dict[Assignment, str]  # with where each comes from
    sampler: SamplerFactory | None  # the user's own

    @cached_property
    def cost_model(self) -> CostModel | None:
        """The solver's cost model, if it has one. One instance stands for all of the same classes."""
        if not isinstance(solver := self.solver, HasCostModel):
            return None
        firsts: dict[str, int] = {}
        alike = [firsts.setdefault(str(record.classes), index) for index, record in enumerate(self.header.instances)]
        seconds = lru_cache(2**16)(lambda configuration, at: solver.expected_seconds(configuration, self.instances[at]))
        return lambda configuration, at: seconds(configuration, alike[at])


def make_plan(keys: StudyKeys, solver: Solver, sampler: SamplerFactory | None = None) -> Plan:
    """Loads the instances, checks the keys against the solver, and returns the plan. Raises InputError."""
    settings = keys.model_dump(include={"seed", "runs", "time_budget", "target", "strategy", "group_by", "race"})
    settings["validation"] = keys.validation.model_dump(exclude_unset=True)  # the rest may depend on the search
    settings |= {"sampler": _sampler_name(keys.sampler, sampler), "forbidden": keys.forbidden or None}
    settings["continue_from"] = list(dict.fromkeys(keys.continue_from)) or None
    profile = Profile(**solver.profile())
    if keys.target is not None and (keys.strategy != "joint" or profile.objective.aggregate == "rank"):
        raise InputError('target is a mean that ends a joint search, so it goes with neither sweeps nor "rank"')
    if profile.objective.constraints and keys.strategy != "joint":
        raise InputError("constraints need the joint strategy, as a sweep has no model of where they hold")
    if keys.continue_from and keys.strategy != "joint":
        raise InputError("continue_from needs the joint strategy, as sweeps compare their values on equal runs")
    if keys.runs or keys.time_budget:
        profile.validation_rule = "half"
    if keys.repeatable is False or (keys.repeatable is None and _rests_on_our_clock(keys, solver, profile)):
        settings["repeatable"] = False
    space = Space(profile.parameters, keys.forbidden)
    _check_usable(space, isinstance(solver, ParsesConfigurations))
    starts = [each for entry in keys.start_from for each in _starts(entry, keys, solver, space)]
    settings["start_from"] = list(map(dict, starts)) or None
    if profile.standard is None:
        configuration, profile.standard_title = standard_of(space)
        profile.lacks_defaults = profile.standard_title != "the defaults"
        profile.standard = Named(name="defaults", configuration=configuration)

    loaded = solver.instances()
    records = [InstanceRecord(**fields) for fields, _ in loaded]
    _check_apart(records)
    if all(record.unseen for record in records) and not keys.evaluation:
        raise InputError("instances: a search needs some to tune on; only `mbotune evaluate` takes unseen ones alone")
    header = Header(
        settings=settings, trials=keys.trial_limit, profile=profile, instances=records, baselines=[profile.standard]
    )
    header.is_gradual = bool(keys.race.gradual)
    _add_baselines(header, keys, solver)
    if keys.evaluation:
        _make_evaluation(header, keys.evaluation, solver)
    _check_groups(header)
    instances = [instance for _, instance in loaded]
    return Plan(keys, solver, instances, header, _first_trials(header, starts), sampler)


def _rests_on_our_clock(keys: StudyKeys, solver: Solver, profile: Profile) -> bool:
    """Returns whether mbotune's own clock is the study's measure, budget or constraint, so that it could not repeat."""
    if profile.objective.is_time:
        return profile.objective.measure != "reported-time"
    is_timed = keys.time_budget is not None or any(each.metric == SECONDS for each in profile.objective.bounds)
    return is_timed and not (isinstance(solver, HasCostModel) or profile.reports_seconds)


def configuration_from(entry: Mapping[str, Any], solver: Solver, space: Space) -> Assignment:
    """Returns a user's table as a configuration. Other parameters get their defaults, or the nearest values."""
    if not isinstance(solver, ParsesConfigurations):
        return space.completed(entry)
    given = {solver.parameter_name(name): value for name, value in entry.items()}
    usual: Mapping[str, Any] = {}
    with contextlib.suppress(InputError):  # the solver names the cause below
        usual = space.nearest(given) or {}
    return Assignment(solver.configuration({**usual, **given}))


def _check_active(given: str | Mapping[str, Any], configuration: Assignment, solver: Solver, space: Space) -> None:
    """Raises InputError if a user has given a value that the configuration would run without."""
    for written in () if isinstance(given, str) else given:
        name = solver.parameter_name(written) if isinstance(solver, ParsesConfigurations) else written
        if name in space.parameters and name not in configuration:
            when = space.parameters[name].when
            needs = f'; it needs "{when.text}"' if when else ""
            raise InputError(f"{name} is inactive with the other values, so it would change nothing{needs}")


def _sampler_name(name: str, own: SamplerFactory | None) -> str:
    """What a study records of its sampler."""
    if own is not None:
        from optuna.samplers import BaseSampler

        with contextlib.suppress(TypeError):
            if not isinstance(own, type) and isinstance(sampler := own(0), BaseSampler):
                return f"own:{type(sampler).__name__}"
        raise InputError("sampler must be a name, or a function from a seed to an Optuna sampler")
    if name not in SAMPLERS:
        raise InputError(f"sampler must be one of {', '.join(SAMPLERS)}, not '{name}'.{suggestion(name, SAMPLERS)}")
    return name


def _check_usable(space: Space, has_own_conditions: bool) -> None:
    samples = space.samples(100)
    usual = space.nearest({})
    holds_defaults = usual is not None and not space.forbids(usual)
    if not (samples or holds_defaults or space.samples(5000)) and next(iter(space), None) is None:
        raise InputError(_EMPTY)
    # A solver's own conditions may well name values that this study leaves out.
    conditions = [each.tuned_when if has_own_conditions else each.when for each in space.parameters.values()]
    for rule in filter(None, (*conditions, *space.forbidden)):
        for name, value in rule.compared_values():
            known = space.parameters[name].values
            if known is not None and value not in known:
                hint = suggestion(spelled(value), map(spelled, known)) if isinstance(value, str) else ""
                _log.warning("%s", rule.error(f"{name} is never {value!r}.{hint}"))


def standard_of(space: Space) -> tuple[Assignment, str]:
    """Returns the defaults, or what stands in for them; and what to call it."""
    given = {name: each.default for name, each in space.parameters.items() if each.default is not None}
    configuration = space.nearest(given)
    if configuration is not None and configuration.keys() <= given.keys():
        if rule := space.forbids(configuration):
            raise InputError(f'the defaults are forbidden by "{rule}"')
        for name, value in configuration.items():
            if value != given[name]:
                raise InputError(f"{name}: the default {given[name]!r} lies outside the bounds that the others set")
        return configuration, "the defaults"
    if configuration is None or space.forbids(configuration):
        if (allowed := next(iter(space.samples(100) or space.samples(5000) or space), None)) is None:
            raise InputError(_EMPTY)
        return allowed, "an arbitrary allowed configuration"
    some = any(name in given for name in space.axes)
    return configuration, "the defaults and the middle of the space" if some else "the middle of the space"


def _starts(entry: str | dict[str, Any], keys: StudyKeys, solver: Solver, space: Space) -> list[Assignment]:
    def typed(name: str, cell: str) -> Any:
        if any(isinstance(value, str) for value in space.parameters[name].values or ()):
            return cell
        return json.loads(cell.lower().replace(",", "."))

    try:
        if isinstance(entry, dict):
            found = [configuration_from(entry, solver, space)]
            _check_active(entry, found[0], solver, space)
        elif isinstance(solver, ParsesConfigurations) and entry.replace("-", "").isalnum() and len(entry) < 50:
            found = [Assignment(solver.configuration(entry))]
        else:
            complete = solver.configuration if isinstance(solver, ParsesConfigurations) else space.completed
            exported = read_exported(keys.folder / entry, space.parameters, typed)
            found = [Assignment(complete(each)) for each in (*exported.by_rank.values(), *exported.by_group.values())]
        for configuration in found:
            if configuration.keys() - space.parameters.keys():
                raise InputError(f"'{entry}' is no configuration of the solver that is tuned")
            if isinstance(entry, dict) and (rule := space.forbids(configuration)):
                raise InputError(f'{entry} is forbidden by "{rule}"')
    except InputError as error:
        raise InputError(f"start_from: {error}") from None
    return found


def _first_trials(header: Header, starts: list[Assignment]) -> dict[Assignment, str]:
    profile, trials = header.profile, dict[Assignment, str]()
    known = [(header.standard, profile.standard_title), *((each.configuration, each.name) for each in profile.others)]
    for configuration, origin in known:
        if not header.space.forbids(configuration):
            trials.setdefault(configuration, origin)
    if header.standard not in trials:
        _log.warning("%s is forbidden; it runs only as what the verdict compares with", profile.standard_title)
    for configuration in starts:
        if rule := header.space.forbids(configuration):
            _log.warning('start_from: %s is forbidden by "%s", and is left out', header.label(configuration), rule)
            continue
        if configuration not in header.space:
            _log.warning("start_from: %s lies outside the space, so it cannot win", header.label(configuration))
        trials.setdefault(configuration, "start_from")
    return trials


def _add_baselines(header: Header, keys: StudyKeys, solver: Solver) -> None:
    try:
        for entry in keys.baselines:
            if isinstance(entry, str):
                _add_baseline(header, solver, entry, entry)
            else:
                _add_baseline(header, solver, entry.get("name"), {key: entry[key] for key in entry if key != "name"})
    except InputError as error:
        raise InputError(f"baselines: {error}") from None


def _add_baseline(
    header: Header,
    solver: Solver,
    name: object,
    values: str | dict[str, Any],
    group: str | None = None,
    origin: Origin | None = None,
) -> None:
    if isinstance(solver, ParsesConfigurations):
        configuration = Assignment(solver.configuration(values))
    elif isinstance(values, str):
        raise InputError(f"give '{values}' as a table of parameters with a name")
    else:
        configuration = header.space.completed(values)
    _check_active(values, configuration, solver, header.space)
    name = header.label(configuration) if name is None else str(name)
    if configuration != header.standard and (rule := header.space.forbids(configuration)):
        raise InputError(f"'{name}' is forbidden by \"{rule}\"")
    known = next((named for named in header.baselines if named.name == name), None)
    if known is None:
        header.baselines.append(Named(name=name, configuration=configuration, group=group, origin=origin))
    elif (known.configuration, known.group) != (configuration, group):
        raise InputError(f"the name '{name}' is taken")


def _make_evaluation(header: Header, evaluation: EvaluationTable, solver: Solver) -> None:
    """An evaluation is a validation alone, with its configurations as the baselines."""
    for each in evaluation.configurations:
        try:
            origin = Origin(**each.chosen_by.model_dump()) if each.chosen_by else None
            _add_baseline(header, solver, each.name, each.parameters, each.group, origin)
        except InputError as error:
            raise InputError(f"the configuration '{each.name}': {error}") from None
    if len(header.baselines) < 2:
        raise InputError(f"an evaluation needs a configuration besides {header.profile.standard_title}")
    if clash := {each.group for each in header.baselines}.intersection(each.name for each in header.baselines):
        raise InputError(f"'{clash.pop()}' is the name of both a configuration and a group")
    runs = evaluation.runs or _EVALUATION_RUNS * len(header.instances)
    header.settings |= {"strategy": "evaluation", "sampler": "none", "validation": {"runs": runs}}


def _check_apart(records: list[InstanceRecord]) -> None:
    tuned_on = {record.fingerprint: record.name for record in records if not record.unseen}
    names = set()
    for record in records:
        if record.unseen and (twin := tuned_on.get(record.fingerprint)):
            alias = "" if twin == record.name else f" (as {twin})"
            raise InputError(f"{record.name} is in both the unseen and the tuning instances{alias}")
        if record.name in names:
            raise InputError(f"two different instances are called '{record.name}'; give one a name")
        names.add(record.name)


def _check_groups(header: Header) -> None:
    kind, kinds = header.settings["group_by"], list(header.instances[0].classes)
    for each in () if kind is None else kind.split("+"):
        if each not in kinds:
            both = f", or {'+'.join(kinds)}" * (len(kinds) > 1)
            raise InputError(
                f"group_by must be {' or '.join(kinds) or 'left out'}{both}, not '{each}'.{suggestion(each, kinds)}"
            )
    if kind and len(header.groups) < 2:
        raise InputError(f"group_by: all the instances have the same {kind}, so there is one group")
