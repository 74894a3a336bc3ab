"""The configurations between a study's standard and its winner."""

from collections.abc import Collection
from functools import lru_cache
from typing import Any, NamedTuple

from mbotune.base.values import is_same
from mbotune.tuning.definition.domains import Domain
from mbotune.tuning.definition.parameters import Parameter
from mbotune.tuning.definition.space import Assignment, Space


class Step(NamedTuple):
    """A configuration is None where the space forbids it."""

    parameter: str
    alone: Assignment | None  # the standard with this change only
    so_far: Assignment | None  # with this change and those before it
    without: Assignment | None  # the winner with this change undone


def ablation_steps(space: Space, standard: Assignment, winner: Assignment) -> list[Step]:
    """Returns a step for each change, in the parameters' own order, as one chosen by results would flatter.

    A parameter that only one of the two has comes and goes with the change that makes it active.
    """

    def blend(changes: Collection[str]) -> Assignment | None:
        def choose(parameter: Parameter, domain: Domain | None, chosen: dict[str, Any]) -> Any:
            name = parameter.name
            source = winner if name in winner and (name in changes or name not in standard) else standard
            value = source.get(name, parameter.default)
            return domain and domain.at(0.5) if value is None else parameter.within_bounds(value, chosen)

        configuration = space.build(choose)
        return None if configuration is None or space.forbids(configuration) else configuration

    changed = [name for name in winner if not is_same(standard.get(name, winner[name]), winner[name])]
    return [
        Step(name, blend([name]), blend(changed[: index + 1]), blend([other for other in changed if other != name]))
        for index, name in enumerate(changed)
    ]


@lru_cache(4)  # sizing a validation asks this for every plan that it tries
def ablated(space: Space, standard: Assignment, winner: Assignment) -> tuple[Assignment, ...]:
    """Returns the distinct configurations that an ablation runs."""
    steps = ablation_steps(space, standard, winner)
    if not steps:
        return ()
    between = [each for step in steps for each in (step.alone, step.so_far, step.without) if each is not None]
    return tuple(dict.fromkeys([standard, winner, *between]))
