"""A variant of MBO in plain Python: some neighbors move one job to another place, and the others swap two."""

import random

from mbotune import load_instance

EVALUATIONS = 600


def makespan(order, processing, setup):
    ends, previous = [0] * len(setup), None
    for job in order:
        end = 0
        for machine, time in enumerate(processing[job]):
            ready = 0 if previous is None else ends[machine] + setup[machine][previous][job]
            ends[machine] = end = max(end, ready) + time
        previous = job
    return ends[-1]


def neighbor(order, insertions, rng):
    changed = list(order)
    one, other = rng.sample(range(len(order)), 2)
    if rng.random() < insertions:
        changed.insert(other, changed.pop(one))
    else:
        changed[one], changed[other] = changed[other], changed[one]
    return changed


def solve(parameters, instance, seed):
    """Flies one line of birds, each of which hands its unused neighbors on. Returns the best makespan."""
    shop, rng = load_instance(instance), random.Random(seed)
    processing, setup = shop.processing.tolist(), shop.setup.tolist()

    def scored(order):
        return makespan(order, processing, setup), order

    flock = [scored(rng.sample(range(shop.jobs), shop.jobs)) for _ in range(parameters["birds"])]
    left = EVALUATIONS
    while left:
        handed = []
        for place, bird in enumerate(flock):
            count = min(parameters["neighbors"] - len(handed), left)
            left -= count
            pool = sorted(handed + [scored(neighbor(bird[1], parameters["insertions"], rng)) for _ in range(count)])
            if pool and pool[0] < bird:
                flock[place] = pool.pop(0)
            handed = pool[: parameters["shared"]]
        flock.append(flock.pop(0))
    return min(flock)[0]
