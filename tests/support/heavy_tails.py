"""Formulas with heavy tails, unequal instances and failures, whose true gains are known."""

from typing import NamedTuple

from support.simulated import X, simulate


class Kind(NamedTuple):
    """A run costs `size` times the level of its configuration and instance, and is a `loss` with some chance."""

    chance: float = 0.0  # of a loss on a seed
    every: int = 0  # or each so many instances are a loss for x above 0.5
    loss: float | None = 30  # a multiple of the instance's size, whatever the configuration; None is a crash
    spread: float = 0.1  # of the logarithm of the noise
    instances: int = 12
    objective: dict | None = None


KINDS = {
    "light tails": Kind(),
    "losses of 30 times on 2% of the seeds": Kind(chance=0.02),
    "losses of 30 times on 10% of the seeds": Kind(chance=0.1),
    "log-normal noise with σ = 1.5": Kind(spread=1.5),
    "crashes on 5% of the seeds": Kind(chance=0.05, loss=None),
    "the same, by the plain mean": Kind(chance=0.05, loss=None, objective={"aggregate": "mean"}),
    "200 instances, losses on 2% of the seeds": Kind(chance=0.02, instances=200),
    "200 instances, crashes on 20% of them": Kind(every=5, loss=None, instances=200),
    "200 instances, crashes on 5% of them": Kind(every=20, loss=None, instances=200),
}


def judged(kind, slope, seed, runs=300):
    """Returns the winner's exported figures and its true gain. `slope` is what x = 1 saves; 0 makes all alike."""

    def size(number):
        return 10 ** (number % 3)

    def chance(x, number):
        return 1.0 if kind.every and x > 0.5 and number % kind.every == 0 else kind.chance

    def cost(parameters, number, rng):
        if rng.random() < chance(parameters["x"], number):
            return kind.loss and kind.loss * size(number)
        return size(number) * (1 - slope * parameters["x"]) * rng.lognormvariate(-(kind.spread**2) / 2, kind.spread)

    keys = {"objective": kind.objective} if kind.objective else {}
    study = simulate(cost, kind.instances, runs=runs, seed=seed, sampler="random", **keys)
    export = study.export()
    relative = export["objective"]["aggregate"] == "relative"

    def objective(x):
        total = 0.0
        for number in range(1, kind.instances + 1):
            scale = export["scales"].get(str(number), size(number) * (1 - slope * 0.2))
            loss, share = kind.loss * size(number) if kind.loss else 10 * scale, chance(x, number)
            total += (share * loss + (1 - share) * size(number) * (1 - slope * x)) / (scale if relative else 1)
        return total

    truth = 100 * (1 - objective(study.winner["x"]) / objective(X["x"]["default"]))
    return export["configurations"][0]["validation"], truth


def covers(figures, truth):
    """Returns whether the verdict's interval holds the truth. It must have one."""
    low, high = figures["gain_interval"]
    return low - 1e-6 <= truth <= high + 1e-6


def says_better(figures):
    return figures["difference_shown"] and figures["gain_over_defaults"] > 0
