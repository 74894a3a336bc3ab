"""The configurations that a study may try, and their place in a unit cube.

Samplers work in the cube, whose axes never change. So `shared`, whose range depends on `neighbors`, is sampled
jointly with the rest: its coordinate is a fraction of the values allowed. Other numbers are spread by their
logarithm, as the step from 3 to 5 birds matters more than that from 39 to 41.
"""

import bisect
import itertools
import math
from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

from mbotune.errors import InputError, suggestion
from mbotune.solver.configuration import (
    DEFAULTS,
    DEPENDENT,
    Configuration,
    checked_value,
    has_effect,
    with_full_names,
)

Point = dict[str, float]

_MAX_VALUES = 10_000
_RANGE_KEYS = ("min", "max", "step")


def is_numeric(name: str) -> bool:
    return not isinstance(DEFAULTS[name], str | bool)


class Space:
    """Each parameter has a list of values. One that is left out keeps the paper's."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        given = {name: _values(name, entry) for name, entry in with_full_names(table).items()}
        self.given = {name: given[name] for name in DEFAULTS if name in given}
        self.values = {name: (default,) for name, default in DEFAULTS.items()} | self.given
        most_neighbors = self.values["neighbors"][-1]
        self.values["neighbors"] = tuple(k for k in self.values["neighbors"] if self._shared_for(k))
        if not self.values["neighbors"]:
            raise InputError(
                f"the space is empty: shared is at least {self.values['shared'][0]} and must be less than "
                f"neighbors, which is at most {most_neighbors}"
            )
        self.values["shared"] = tuple(sorted({x for k in self.values["neighbors"] for x in self._shared_for(k)}))
        for name in self.given:
            if not any(has_effect(name, switches) for switches in self._switches()):
                raise InputError(f"{name} has no effect with the values given for {DEPENDENT[name][0]}")
        self.axes = tuple(name for name in self.given if len(self.values[name]) > 1)

    def _shared_for(self, neighbors: int) -> tuple[int, ...]:
        if "shared" not in self.given:
            return (min(DEFAULTS["shared"], neighbors - 1),)
        return tuple(shared for shared in self.given["shared"] if shared < neighbors)

    def allowed(self, name: str, neighbors: int) -> tuple[Any, ...]:
        return self._shared_for(neighbors) if name == "shared" else self.values[name]

    def _switches(self) -> Iterator[dict[str, Any]]:
        """Every combination of the options that others depend on."""
        names = [option for option, _ in DEPENDENT.values()]
        for values in itertools.product(*(self.values[name] for name in names)):
            yield dict(zip(names, values, strict=True))

    def _free(self, switches: dict[str, Any]) -> list[str]:
        tied = {*switches, "neighbors", "shared"}
        return [name for name in DEFAULTS if name not in tied and has_effect(name, switches)]

    @cached_property
    def _pairs(self) -> list[dict[str, int]]:
        return [{"neighbors": k, "shared": x} for k in self.values["neighbors"] for x in self._shared_for(k)]

    @cached_property
    def size(self) -> int:
        return len(self._pairs) * sum(
            math.prod(len(self.values[name]) for name in self._free(switches)) for switches in self._switches()
        )

    def __getitem__(self, number: int) -> Configuration:
        """Every configuration has one number below `size`."""
        number, pair = divmod(number, len(self._pairs))
        for switches in self._switches():
            values: dict[str, Any] = switches | self._pairs[pair]
            rest = number
            for name in self._free(switches):
                rest, index = divmod(rest, len(self.values[name]))
                values[name] = self.values[name][index]
            if rest == 0:
                return Configuration(**values)
            number -= math.prod(len(self.values[name]) for name in self._free(switches))
        raise IndexError("past the end of the space")

    def __contains__(self, configuration: Configuration) -> bool:
        values = vars(configuration)
        return all(
            value in self.allowed(name, configuration.neighbors) or not has_effect(name, values)
            for name, value in values.items()
        )

    @cached_property
    def _edges(self) -> dict[str, list[float]]:
        return {name: _log_edges(self.values[name]) for name in self.axes if is_numeric(name) and name != "shared"}

    def configuration_at(self, point: Point) -> Configuration:
        chosen: dict[str, Any] = {}
        for name in DEFAULTS:
            values = self.allowed(name, chosen.get("neighbors", 0))
            if name in self._edges:
                index = bisect.bisect(self._edges[name], point[name]) - 1
            else:
                index = int(point.get(name, 0) * len(values))
            chosen[name] = values[min(index, len(values) - 1)]
        return Configuration(**chosen)

    def point_of(self, configuration: Configuration) -> Point:
        """The middle of the configuration's cell, or of the nearest one in the space."""
        point = {}
        neighbors = _nearest(self.values["neighbors"], configuration.neighbors)
        for name in self.axes:
            values = self.allowed(name, neighbors)
            index = values.index(_nearest(values, getattr(configuration, name)))
            point[name] = self.coordinate(name, index, len(values))
        return point

    def coordinate(self, name: str, index: int, count: int) -> float:
        """Of the value at `index` among the `count` allowed."""
        edges = self._edges.get(name)
        return (edges[index] + edges[index + 1]) / 2 if edges else (index + 0.5) / count


def _nearest(values: tuple[Any, ...], value: Any) -> Any:
    if isinstance(value, str):
        return value if value in values else values[0]
    return min(values, key=lambda other: abs(other - value))


def _log_edges(values: tuple[float, ...]) -> list[float]:
    logs = [math.log(value) for value in values]
    inner = [(low + high) / 2 for low, high in itertools.pairwise(logs)]
    low, high = 2 * logs[0] - inner[0], 2 * logs[-1] - inner[-1]
    return [round((edge - low) / (high - low), 9) for edge in (low, *inner, high)]


def _values(name: str, entry: Any) -> tuple[Any, ...]:
    listed = _range(name, entry) if isinstance(entry, Mapping) else entry
    if not isinstance(listed, list | tuple | range):
        listed = [listed]
    if not listed:
        raise InputError(f"the space is empty: {name} has no values")
    values = dict.fromkeys(checked_value(name, value) for value in listed)
    return tuple(sorted(values) if is_numeric(name) else values)


def _range(name: str, entry: Mapping[str, Any]) -> list[Any]:
    for key in entry:
        if key not in _RANGE_KEYS:
            raise InputError(
                f"{name}: unknown key '{key}'; a range has min, max and step.{suggestion(key, _RANGE_KEYS)}"
            )
    if not is_numeric(name):
        raise InputError(f"{name} takes a value or a list, not a range")
    whole = isinstance(DEFAULTS[name], int)
    if "min" not in entry or "max" not in entry or not (whole or "step" in entry):
        raise InputError(f"{name}: a range needs min and max{'' if whole else ' and step'}")
    low, high = checked_value(name, entry["min"]), checked_value(name, entry["max"])
    step = entry.get("step", 2 if name == "birds" else 1)
    if not isinstance(step, int if whole else int | float) or not 0 < step < math.inf:
        raise InputError(f"{name}: step must be a positive {'whole ' if whole else ''}number, not {step!r}")
    if low > high:
        raise InputError(f"the space is empty: {name} has min {low} above max {high}")
    start, stop, stride = (Decimal(repr(float(number))) for number in (low, high, step))
    count = int((stop - start) / stride) + 1
    if count > _MAX_VALUES:
        raise InputError(f"{name}: the range has {count:,} values, and the limit is {_MAX_VALUES:,}; raise its step")
    return [type(low)(start + index * stride) for index in range(count)]
