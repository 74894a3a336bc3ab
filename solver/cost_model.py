"""Work: a run's time by a fixed cost model, in milliseconds of the machine that the model was fitted on.

A budget of work becomes a number of evaluations before the run starts, so it repeats exactly on any machine.
Results depend on the prices, so they are as fixed as the algorithm. benchmarks/work_model.py checks them.
"""

import math
import re
from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

from mbotune.base import checks
from mbotune.solver.configuration import Algorithm, Configuration
from mbotune.solver.features import Features
from mbotune.solver.own_moves.naming import MOVES
from mbotune.solver.problem.maxima import MAX_BUDGET

MAX_MILLISECONDS = 1e10
_LEAN_SHARE = 8  # a lean start takes one in so many evaluations

# Nanoseconds. "Far" units are those whose table outgrows the cache, weighted by how much.
PRICES = {
    "tour": 44.0,
    "neighbor": 13.0,
    "neighbor with options": 18.0,
    "place in a pool": 0.42,
    "step in pairs": 0.47,
    "section in pairs": 0.66,
    "section transposed": 0.65,
    "far section": 0.06,
    "draw": 10.0,
    "link": 0.82,
    "far link": 0.2,
    "shortlisted move": 15.0,
    "position": 8.6,
    "section of a position": 3.6,
    "far position": 25.0,
    "insertion": 120.0,
    "followed step": 2.3,
    "followed section": 1.1,
    "screened position": 4.3,
    # A user's move has the price of a swap that is written as one, whatever its code does.
    "own move": 30.0,
    "job of an own move": 1.0,
    "link of an own move": 0.6,
}
_LINKS = {"interchange": 12, "swap": 7, "insertion": 6, "block": 6}  # that screening looks up for a candidate

Units = dict[str, float]


class Work(NamedTuple):
    """A run's budget in modelled milliseconds, in all or for each operation."""

    milliseconds: float
    per_operation: bool = False

    @classmethod
    def of(cls, given: object) -> "Work":
        """Returns the work that a number or a text such as "2.5 * n * m" stands for."""
        if isinstance(given := checks.plain(given), str):
            found = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)([*·]?(?:n[*·]?m|m[*·]?n))?", given.replace(" ", ""))
            work = cls(float(found[1]), bool(found[2])) if found else cls(0)
        else:
            work = cls(given if checks.is_number(given) else 0)
        if not 0 < work.milliseconds <= MAX_MILLISECONDS:
            raise checks.refuse("work", 'milliseconds above 0 and at most 1e10, such as 20 or "2.5 * n * m"', given)
        return work

    def on(self, features: Features) -> float:
        return self.milliseconds * (features.jobs * features.machines if self.per_operation else 1)

    def spelled(self) -> float | str:
        return f"{self.milliseconds:.15g} * n * m" if self.per_operation else float(self.milliseconds)


def start_positions(algorithm: Algorithm, jobs: int, budget: int) -> int:
    """Returns the most positions that the start tries for a job; 0 for a random one."""
    start = algorithm.start if isinstance(algorithm, Configuration) else "neh"
    return {"random": 0, "neh": jobs, "lean-neh": min(max(budget // (_LEAN_SHARE * jobs), 1), jobs)}[start]


def start_evaluations(algorithm: Algorithm, jobs: int, budget: int) -> int:
    """Returns the most evaluations that the start can take."""
    most = start_positions(algorithm, jobs, budget)
    return min(max(most * jobs - most * (most - 1) // 2 - 1, 0), budget)


def rebuild_evaluations(chosen: Configuration, jobs: int) -> int:
    """Returns the evaluations of one rebuild, in which each removed job tries every position."""
    removed = min(chosen.rebuild_jobs, jobs)
    return removed * jobs - removed * (removed - 1) // 2


def _far(table_bytes: float) -> float:
    """Rises with a table's size: the first cache holds 32 kB, the second 1 MB."""
    return min(math.sqrt(table_bytes / 2**20), 5.0)


def _tour(chosen: Configuration, features: Features, sections: int) -> tuple[Units, float]:
    """What a tour does, other than its insertions; and the evaluations of those."""
    jobs, rows = features.jobs, chosen.neighbors + (chosen.birds - 1) * (chosen.neighbors - chosen.shared)
    group = 32 // features.lane_bytes
    transposed = (rows + max(group - 5, 0)) // group * group
    paired = -(-max(rows - transposed, 0) // 4) * 4
    own = [move.name for move in chosen.moves]
    kinds = [*MOVES, *own] if chosen.vns else chosen.move.split("+")
    moved = rows * (1 - chosen.rebuild) / len(kinds)
    drawn = {kind: moved * (chosen.shortlist if kind in ("insertion", "block") else 1) for kind in kinds}
    own_calls = chosen.candidates * sum(drawn.pop(name) for name in own)
    screened = chosen.candidates > 1
    links = screened * chosen.candidates * sum(count * _LINKS[kind] for kind, count in drawn.items())
    block = (3 + min(chosen.block_length, jobs // 2)) / 4  # against the move of one job
    shortlisted = (chosen.shortlist > 1) * (drawn.get("insertion", 0) + drawn.get("block", 0) * block)
    followed = (chosen.shortlist > 1) * chosen.birds * jobs
    far = _far(jobs * jobs * sections * 16)
    return {
        "tour": 1,
        "neighbor": rows,
        "neighbor with options": 0 if chosen.has_paper_moves else rows,
        "place in a pool": (rows + chosen.birds) * chosen.shared,
        "step in pairs": paired * jobs,
        "section in pairs": paired * jobs * sections,
        "section transposed": transposed * jobs * sections,
        "far section": rows * jobs * sections * far,
        "draw": screened * sum(drawn.values()) * -(-chosen.candidates // 8),
        "link": links,
        "far link": links * _far(jobs * jobs * 4),
        "shortlisted move": shortlisted,
        "followed step": followed,
        "followed section": followed * sections,
        "own move": own_calls,
        "job of an own move": own_calls * jobs,
        "link of an own move": screened * own_calls * jobs,
    }, rows * chosen.rebuild * rebuild_evaluations(chosen, jobs)


def units(algorithm: Algorithm, features: Features, budget: int) -> Units:
    """Returns how much of each thing in `PRICES` a run does."""
    jobs, sections = features.jobs, -(-features.machines * features.lane_bytes // 16)
    positions: float = start_evaluations(algorithm, jobs, budget)
    done: Units = dict.fromkeys(PRICES, 0.0)
    if isinstance(algorithm, Configuration):
        each, inserting = _tour(algorithm, features, sections)
        tours = (budget - positions) / (each["neighbor"] * (1 - algorithm.rebuild) + inserting)
        done |= {name: count * tours for name, count in each.items()}
        if 0 < (most := start_positions(algorithm, jobs, budget)) < jobs:
            done["screened position"] = most * (jobs * jobs - most * most) / 2
            followed = min(jobs, budget) * jobs / 2  # heads and tails are needed all the same
            done["followed step"] += followed
            done["followed section"] += followed * sections
        positions += tours * inserting
    else:
        positions = budget
    return done | {
        "position": positions,
        "section of a position": positions * sections,
        "far position": positions * _far(jobs * jobs * sections * 16) ** 2 / 5,
        "insertion": positions / jobs,
    }


@lru_cache(4096)
def milliseconds_of(algorithm: Algorithm, features: Features, budget: int) -> float:
    return math.fsum(PRICES[name] * count for name, count in units(algorithm, features, budget).items()) / 1e6


@lru_cache(4096)
def evaluations_for(algorithm: Algorithm, features: Features, milliseconds: float) -> int:
    """Returns as many evaluations as the work pays for, and at least one."""
    budgets = range(1, MAX_BUDGET + 1)
    return max(bisect_right(budgets, milliseconds, key=lambda budget: milliseconds_of(algorithm, features, budget)), 1)
