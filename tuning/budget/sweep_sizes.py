"""How large the sweeps are, where a study tunes one parameter at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

from mbotune.tuning.budget.sizes import check_runs, runs_on_each, scale_runs
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.parameters import Parameter
from mbotune.tuning.records.history import History

_MOST_SWEPT = 100  # of a longer range, a sweep takes `_SPREAD` values
_SPREAD = 9


def swept_values(parameter: Parameter, chosen: Mapping[str, Any]) -> Sequence[Any]:
    """Returns the values that a sweep of the parameter visits, given the values of the others."""
    domain = parameter.domain(chosen)
    if domain is None:
        return ()
    if hasattr(domain, "index") and len(domain.values) <= _MOST_SWEPT:
        return domain.values
    return [domain.at(step / (_SPREAD - 1)) for step in range(_SPREAD)]


def most_swept(header: Header) -> int:
    """Returns the most trials that the sweeps can have, whichever values they keep."""
    trials = 2 + len(header.settings.start_from or ())  # with the standard and the starting point
    for name in header.space.axes:
        trials += _most_values(header.space.parameters[name]) - 1
    return trials


def _most_values(parameter: Parameter) -> int:
    if parameter.values:
        return len(parameter.values)
    return len(swept_values(parameter, {})) if parameter.fixed_domain else _MOST_SWEPT


def sweep_runs(history: History, instances: int) -> int:
    """Returns the runs that every trial can get on so many instances. Raises InputError if `runs` are too few."""
    header, runs = history.header, history.limits.runs
    if runs is None:
        passes = runs_on_each(header.settings.race.full_runs or header.profile.sizes.sweep_runs, instances)
    else:
        one_pass = most_swept(header) * instances
        reserved = scale_runs(history) * instances
        check_runs(runs, needed=one_pass + reserved)
        passes = (runs - reserved) // one_pass
    return header.traits.useful_runs(passes) * instances
