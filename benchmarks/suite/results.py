"""The scores of the contest's winners, kept in results.csv so that a peer's study runs only once."""

import csv
import hashlib
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from suite.problems import problem

KEPT = Path(__file__).with_name("results.csv")


class Entry(NamedTuple):
    """One tuner in one contest."""

    problem: str
    digest: str
    runs: int
    tuner: str
    version: str


def digest(name):
    """Changes with a problem's space or costs, as with another release of its solver, which voids the kept scores."""
    tuned = problem(name)
    points = np.random.default_rng(0).random((5, len(tuned.space)))
    costs = [f"{tuned.run(tuned.at(point), at, 1):.4g}" for at, point in enumerate(points)]
    facts = [tuned.space, tuned.instances, tuned.unseen, tuned.scoring_runs, costs]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:6]


def kept_scores(entry):
    """Returns the entry's scores by seed."""
    if not KEPT.exists():
        return {}
    rows = csv.reader(KEPT.read_text().splitlines())
    return {int(seed): float(score) for *key, seed, score in rows if key == list(map(str, entry))}


def keep(entry, seed, score):
    with KEPT.open("a") as file:
        writer = csv.writer(file, lineterminator="\n")
        if not file.tell():
            writer.writerow([*Entry._fields, "seed", "score"])
        writer.writerow([*entry, seed, f"{score:.5g}"])


def forget(entry):
    start = ",".join(map(str, entry)) + ","
    lines = KEPT.read_text().splitlines(keepends=True)
    KEPT.write_text("".join(line for line in lines if not line.startswith(start)))
