"""The sampler that a study names, or that a program passes."""

from dataclasses import replace

from mbotune.base import checks
from mbotune.tuning.definition.plan import Plan, SamplerFactory
from mbotune.tuning.definition.study_keys import StudyKeys
from mbotune.tuning.programs.named_function import NamedFunction


def sampler_function(keys: StudyKeys) -> NamedFunction | None:
    """Returns the user's function that makes the sampler, if the key `sampler` names one."""
    return NamedFunction("sampler", keys.sampler, keys.folder) if ":" in keys.sampler else None


def with_sampler(plan: Plan, own: SamplerFactory | None) -> Plan:
    """Returns the plan with the user's `own` sampler, if any. Raises InputError unless the plan's sampler works."""
    from mbotune.tuning.samplers.names import tried_out  # the samplers are slow to import
    from mbotune.tuning.samplers.optuna_sampler import OptunaSampler

    if plan.header.is_evaluation:
        return plan
    if own is not None and (isinstance(own, type) or not callable(own)):
        raise checks.refuse("sampler", "a name, or a function from a seed to an Optuna sampler", own)
    plan = replace(plan, sampler=own)
    made = tried_out(plan)
    if own is None:
        return plan
    assert isinstance(made, OptunaSampler)
    name = own.text if isinstance(own, NamedFunction) else f"own:{type(made.sampler).__name__}"
    return plan.with_header(settings=replace(plan.header.settings, sampler=name))
