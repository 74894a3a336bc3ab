"""Whether a study's keys, space and instances go together. Each check raises InputError, or warns."""

import logging

from mbotune.base.errors import InputError, suggestion
from mbotune.base.values import has_twins, is_among
from mbotune.tuning.definition.configurations import EMPTY_SPACE
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.parameters import spelled
from mbotune.tuning.definition.profile import InstanceRecord
from mbotune.tuning.definition.scaling import Scaling
from mbotune.tuning.definition.space import Space
from mbotune.tuning.definition.study_keys import StudyKeys

_log = logging.getLogger(__name__)


def check_strategy(keys: StudyKeys, objective: ObjectiveRecord) -> None:
    is_joint = keys.strategy == "joint"
    if keys.target is not None and objective.aggregate == "rank":
        raise InputError('target is a mean, so it does not go with the aggregate "rank"')
    if objective.constraints and not is_joint:
        raise InputError("constraints need the joint strategy, as a sweep has no model of where they hold")
    if objective.trade_off and not is_joint:
        raise InputError("trade_off needs the joint strategy, as a sweep follows one objective")
    if objective.trade_off and keys.target is not None:
        raise InputError("target does not go with trade_off, as it would end the search at one point of the front")
    if objective.trade_off and keys.group_by:
        raise InputError("group_by does not go with trade_off; for a front of each group, run a study on each")
    if keys.time_limit and not is_joint:
        raise InputError("a time limit needs the joint strategy, as sweeps cannot end early")
    if keys.continue_from and not is_joint:
        raise InputError("continue_from needs the joint strategy, as sweeps compare their values on equal runs")


def check_space(space: Space, has_own_conditions: bool) -> None:
    """Refuses an empty space, and warns of a condition that names a value which never occurs."""
    samples = space.samples(100)
    usual = space.nearest({})
    holds_defaults = usual is not None and not space.forbids(usual)
    if not (samples or holds_defaults or space.samples(5000)) and next(iter(space), None) is None:
        raise InputError(EMPTY_SPACE)
    # A solver's own conditions may well name values that this study leaves out.
    conditions = [each.tuned_when if has_own_conditions else each.when for each in space.parameters.values()]
    for rule in filter(None, (*conditions, *space.forbidden)):
        for name, value in rule.compared_values():
            known = space.parameters[name].values
            if known is not None and not (is_among(value, known) if has_twins(known) else value in known):
                hint = suggestion(spelled(value), map(spelled, known)) if isinstance(value, str) else ""
                _log.warning("%s", rule.error(f"{name} is never {value!r}.{hint}"))


def check_instances(records: list[InstanceRecord], keys: StudyKeys) -> None:
    tuned_on = {record.fingerprint: record.problem_name for record in records if not record.unseen}
    names = set()
    for record in records:
        if record.unseen and (twin := tuned_on.get(record.fingerprint)):
            alias = "" if twin == record.problem_name else f" (as {twin})"
            raise InputError(f"{record.problem_name} is in both the unseen and the tuning instances{alias}")
        if record.name in names:
            raise InputError(f"two different instances are called '{record.problem_name}'; give one a name")
        names.add(record.name)
    if not tuned_on and not keys.evaluation:
        raise InputError("instances: a search needs some to tune on; only `mbotune evaluate` takes unseen ones alone")


def check_groups(header: Header) -> None:
    grouping, kinds = header.settings.group_by, list(header.instances[0].classes)
    if grouping is None:
        return
    for kind in grouping.split("+"):
        if kind not in kinds:
            allowed = " or ".join(kinds) or "left out"
            if len(kinds) > 1:
                allowed += f", or {'+'.join(kinds)}"
            raise InputError(f"group_by must be {allowed}, not '{kind}'.{suggestion(kind, kinds)}")
    if len(header.groups) < 2:
        raise InputError(f"group_by: all the instances have the same {grouping}, so there is one group")


def check_rules(header: Header) -> None:
    """Checks the rules that an evaluation has from other studies against its own instances and space."""
    for named in header.baselines:
        scaling = Scaling.from_keys(named.scaling) if named.scaling else header.scaling
        if scaling is None or not scaling.used_exponents(named.configuration):
            continue
        far = []
        for index, record in enumerate(header.instances):
            values = scaling.values(named.configuration, record.features)
            if values != header.values_on(named.configuration, index):
                raise InputError(
                    f"'{named.name}' has the numbers of another rule here, but other values; evaluate it apart"
                )
            if rule := header.space.forbids(values):
                raise InputError(f"on instance {record.name}, '{named.name}' is forbidden by \"{rule}\"")
            far += [
                f"{record.name}, whose {each}" for each in scaling.far_features(named.configuration, record.features)
            ]
        if far and named.scaling:
            _log.warning("'%s' was tuned far from instances such as %s", named.name, far[0])
