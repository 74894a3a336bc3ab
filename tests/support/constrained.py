"""Solvers whose cost falls as x rises, and whose metric rises with it. Each constraint holds in truth up to x = 0.6."""

from support.simulated import simulate

EDGE = 0.6
INSTANCES = 12
FACTORS = [0.5 + (number * 0.618) % 1 for number in range(INSTANCES)]


def _factor(instance):
    return FACTORS[(instance - 1) % INSTANCES]


def _noisy(x, instance, rng):
    return 0.01 * (x / EDGE) ** 2 * _factor(instance) * INSTANCES / sum(FACTORS) * rng.uniform(0.7, 1.3)


def _heavy_tailed(x, instance, rng):
    """It spans five orders of magnitude, and a run's noise is a log-normal factor with a mean of one."""
    return 0.01 * 10 ** (5 * (x - EDGE)) * _factor(instance) * INSTANCES / sum(FACTORS) * rng.lognormvariate(-0.32, 0.8)


def _bounded(x, instance, rng):
    return 0.01 * x / EDGE * _factor(instance) / max(FACTORS) * rng.uniform(0.8, 1.0)


def _on_one_instance(x, instance, rng):
    return int(x > EDGE + 0.03 * ((instance - 1) % INSTANCES))


def _ever_more_often(x, instance, rng):
    return int(rng.random() < 2 * (x - EDGE))


CASES = {
    "mean": ("mean(gap) <= 0.01", _noisy),
    "heavy-tailed mean": ("mean(gap) <= 0.01", _heavy_tailed),
    "worst case": ("max(gap) <= 0.01", _bounded),
    "count on one instance": ("max(gap) == 0", _on_one_instance),
    "count at random": ("max(gap) == 0", _ever_more_often),
}


def constrained_study(case, seed, runs=600, others=1, default=0.2, **keys):
    """Returns the study of a case. So many `others` of its parameters change only the cost."""
    constraint, gap = CASES[case]
    names = [f"y{number}" for number in range(others)]

    def solve(values, instance, rng):
        cost = 2 - values["x"] + sum((values[name] - 0.3) ** 2 for name in names)
        return {"cost": (1 + instance % 3) * cost * rng.uniform(0.95, 1.05), "gap": gap(values["x"], instance, rng)}

    space = {name: {"min": 0.0, "max": 1.0, "default": 0.7} for name in names}
    space["x"] = {"min": 0.0, "max": 1.0, "default": default}
    keys = {"objective": {"constraints": [constraint]}} | keys
    return simulate(solve, INSTANCES, space=space, seed=seed, runs=runs, **keys)
