"""The V in which the birds fly. Rank 0 leads, odd ranks are the left wing and even ranks the right."""

import itertools
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.primitives.compiling import inlined, pasted
from mbotune.solver.kernel.shop import ORDERS_AT_ONCE, Order

Ranks = NDArray[np.uint32]  # the bird at each rank

LEFT, RIGHT = 1, 2
# A tour has at least four neighbors, so a batch touches at most so many tours.
_TOURS_IN_A_BATCH = 1 + ORDERS_AT_ONCE // 4


@inlined
def change_leader(ranks: Ranks, wing: int) -> None:
    """The leader goes to the tail of a wing, whose first bird leads."""
    leader, vacant = ranks[0], np.uint64(0)
    for rank in range(wing, len(ranks), 2):
        ranks[vacant] = ranks[np.uint64(rank)]
        vacant = np.uint64(rank)
    ranks[vacant] = leader


@lru_cache(64)
def table_of_makers(made: tuple[int, ...], tours: int, alternate_wings: bool) -> Order:
    """Returns the table that `makers_from_now` reads. `made` says how many neighbors each rank makes in a tour."""
    tour = np.repeat(np.arange(len(made)), made)

    def coming_tours(wing: int, tours_to_lead: int) -> Iterator[NDArray[np.int64]]:
        ranks = np.arange(len(made))
        while True:
            yield from itertools.repeat(ranks[tour], tours_to_lead)
            change_leader.py_func(ranks, wing)  # type: ignore[attr-defined]
            tours_to_lead = tours
            if alternate_wings:
                wing = LEFT + RIGHT - wing

    table = np.zeros((2, _TOURS_IN_A_BATCH, len(tour) + ORDERS_AT_ONCE), np.uint16)
    for wing, tours_to_lead in itertools.product((LEFT, RIGHT), range(1, _TOURS_IN_A_BATCH + 1)):
        makers = np.concatenate(list(itertools.islice(coming_tours(wing, tours_to_lead), _TOURS_IN_A_BATCH)))
        table[wing - LEFT, tours_to_lead - 1] = makers[: table.shape[2]]
    return table


@pasted
def makers_from_now(table: Order, wing: int, tours_to_lead: int) -> Order:
    """Returns who makes each neighbor of this tour and a batch beyond it, by the ranks that the birds have now."""
    makers: Order = table[np.uint64(wing - LEFT), np.uint64(min(tours_to_lead, _TOURS_IN_A_BATCH) - 1)]
    return makers
