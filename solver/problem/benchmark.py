"""The 480 instances of Ruiz, Maroto and Alcaraz (2005), generated from Taillard's (1993) seeds."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.problem.instance import Instance

_MODULUS = 2**31 - 1
_MULTIPLIER = 16807
_LONGEST_PROCESSING = 99
LONGEST_SETUP = {"SDST10": 9, "SDST50": 49, "SDST100": 99, "SDST125": 124}


def testbed(*bases: str) -> tuple[str, ...]:
    return tuple(f"{level}_{base}" for level in LONGEST_SETUP for base in bases)


PAPER_TESTBED = testbed("ta001", "ta011", "ta021", "ta031")
UNSEEN_TESTBED = testbed("ta002", "ta012", "ta022", "ta032")


def _rows(file: str) -> list[list[str]]:
    return list(csv.reader((Path(__file__).parents[1] / "data" / file).read_text().splitlines()))[1:]


@cache
def _seeds() -> dict[str, tuple[int, int, int]]:
    return {base: (int(jobs), int(machines), int(seed)) for base, jobs, machines, seed in _rows("seeds.csv")}


@cache
def best_known_makespans() -> dict[str, int]:
    """Returns the best-known makespans by instance name, in the benchmark's order."""
    return {name: int(makespan) for name, makespan in _rows("best_known.csv")}


def class_of(name: str) -> tuple[str, int, int]:
    """Returns a benchmark instance's setup level, jobs and machines."""
    level, base = name.split("_")
    return level, *_seeds()[base][:2]


def _draws(seed: int, count: int, high: int) -> NDArray[np.int64]:
    """Taillard's generator. Each pass doubles the states known, by jumping ahead."""
    states = np.array([seed * _MULTIPLIER % _MODULUS], np.int64)
    while len(states) < count:
        jump = pow(_MULTIPLIER, len(states), _MODULUS)
        states = np.concatenate([states, states[: count - len(states)] * jump % _MODULUS])
    return 1 + states * high // _MODULUS


def _processing(base: str) -> NDArray[np.int64]:
    jobs, machines, seed = _seeds()[base]
    return _draws(seed, jobs * machines, _LONGEST_PROCESSING).reshape(machines, jobs).T


def generate(name: str) -> Instance:
    level, base = name.split("_")
    jobs, machines, seed = _seeds()[base]
    setup = np.zeros((machines, jobs, jobs), np.uint8)
    draws = _draws(seed, machines * jobs * (jobs - 1), LONGEST_SETUP[level])
    setup[np.broadcast_to(~np.eye(jobs, dtype=bool), setup.shape)] = draws
    return Instance(name, _processing(base), setup)


def identify(instance: Instance) -> str | None:
    """Returns the benchmark instance with exactly these numbers. A name proves nothing."""
    level = next((name for name, high in LONGEST_SETUP.items() if instance.setup.max() <= high), None)
    for base, (jobs, machines, _) in _seeds().items():
        same_size = (jobs, machines) == instance.processing.shape
        if level and same_size and np.array_equal(_processing(base), instance.processing):
            name = f"{level}_{base}"
            return name if generate(name).fingerprint == instance.fingerprint else None
    return None


def best_known(instance: Instance) -> int | None:
    name = identify(instance)
    return best_known_makespans()[name] if name else None
