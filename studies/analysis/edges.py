"""Whether a configuration lies at an end of a range that could be wider."""

from collections.abc import Iterator
from typing import Any

from mbotune.tuning.definition.domains import Listed
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.space import Assignment

_NEAR = 0.02  # of a range; a search comes close to the end of a real one, but seldom hits it
_FEWEST_VALUES = 4  # with fewer, most values are at an end


def at_edges(header: Header, configuration: Assignment) -> Iterator[tuple[str, str, Any]]:
    """Yields each such parameter's name, "lower" or "upper", and the value at that end.

    Where a solver does not state its limits, 0 is taken for one, and so is 1 for a count or a share.
    """
    if (limits := header.profile.extremes) is None:
        return
    for name in header.space.axes:
        parameter = header.space.parameters[name]
        domain, value = parameter.fixed_domain, configuration.get(name)
        if domain is None or value is None or not (parameter.numeric and parameter.ordered):
            continue
        if isinstance(domain, Listed) and len(domain.values) < _FEWEST_VALUES:
            continue
        low, high = domain.values[0], domain.values[-1]
        natural = limits.get(name) or (0, 1)
        for side, end, gap in (("lower", low, domain.place(value)), ("upper", high, 1 - domain.place(value))):
            if (value == end or gap < _NEAR) and end not in natural:
                yield name, side, end
