"""Quick stand-ins for the real solvers: networks that give the mean and the spread of a run's cost.

Fitting needs scikit-learn: `python -m suite.stand_ins PROBLEM`, from `benchmarks/`.
"""

import functools
import random
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

FOLDER = Path(__file__).with_name("fitted")
_ROUNDS = 5  # of gathering runs, each nearer to the best so far, as that is where tuners look


def features(space, values):
    row = []
    for name, axis in space.items():
        if axis.kind == "c":
            row += [values.get(name) == each for each in axis.domain]
        else:
            row.append(4 * axis.place(values[name]) - 2 if name in values else 0)
    return row


def _through(layers, rows):
    for weights, biases in layers[:-1]:
        rows = np.tanh(rows @ weights + biases)
    return (rows @ layers[-1][0] + layers[-1][1])[:, 0]


class StandIn:
    """Goes before a `Solver` among a class's bases, and replaces its runs."""

    @functools.cached_property
    def arrays(self):
        return dict(np.load(FOLDER / f"{self.name}.npz"))

    @functools.lru_cache(maxsize=4096)  # noqa: B019 (a problem lives as long as the process)
    def _normal(self, items):
        """Returns the mean and the deviation on each instance, of the cost or of its logarithm."""
        rows = np.hstack([np.tile(features(self.space, dict(items)), (self.instances, 1)), np.eye(self.instances)])
        arrays = self.arrays
        mean, spread = (
            _through([(arrays[f"{net} weights {at}"], arrays[f"{net} biases {at}"]) for at in range(depth)], rows)
            for net, depth in (("mean", 3), ("spread", 2))
        )
        return arrays["centres"] + arrays["scale"] * mean, arrays["scale"] * np.maximum(spread, 0.02)

    def run(self, values, instance, rng):
        mean, spread = self._normal(tuple(values.items()))
        drawn = rng.gauss(mean[instance], spread[instance])
        return float(np.exp(drawn) if self.logarithmic else drawn)

    def means(self, values):
        mean, spread = self._normal(tuple(values.items()))
        return np.exp(mean + spread**2 / 2) if self.logarithmic else mean


def stand_in(name, solver):
    """Returns the problem of the class `solver`, with the stored stand-in for its runs."""
    return type(solver.__name__, (StandIn, solver), {"name": name})()


def _network(rows, targets, sizes, seed):
    from sklearn.neural_network import MLPRegressor

    # Without so strong a penalty it follows the noise, and tuners find optima that the solver does not have.
    net = MLPRegressor(hidden_layer_sizes=sizes, activation="tanh", alpha=2000 / len(rows), batch_size=256)
    net.set_params(random_state=seed, warm_start=True, n_iter_no_change=10**6, max_iter=1500 * 256 // len(rows))
    for rate in (0.01, 0.001):  # a falling rate, so that the small differences near the best settle
        net.set_params(learning_rate_init=rate).fit(rows, targets)
    return list(zip(net.coefs_, net.intercepts_, strict=True))


def _mean_of(networks):
    """Returns one network that gives the mean of these."""
    first, middle, last = (list(zip(*layers, strict=True)) for layers in zip(*networks, strict=True))
    return [
        (np.hstack(first[0]), np.hstack(first[1])),
        (block_diag(*middle[0]), np.hstack(middle[1])),
        (np.vstack(last[0]) / len(networks), np.mean(last[1], axis=0)),
    ]


def _fitted(rows, instances, costs, networks):
    centres = np.bincount(instances, costs) / np.bincount(instances)
    arrays = {"centres": centres, "scale": (costs - centres[instances]).std()}
    targets = (costs - centres[instances]) / arrays["scale"]
    mean = _mean_of([_network(rows, targets, (48, 24), seed) for seed in range(networks)])
    spread = _network(rows, np.abs(targets - _through(mean, rows)) * np.sqrt(np.pi / 2), (16,), 0)
    for name, layers in (("mean", mean), ("spread", spread)):
        for at, layer in enumerate(layers):
            arrays[f"{name} weights {at}"], arrays[f"{name} biases {at}"] = (each.astype(np.float32) for each in layer)
    return arrays


def fit(name, solver):
    """Makes the solver's runs, each of another configuration, and stores the stand-in."""
    real, rng, seeds = solver(), np.random.default_rng(0), random.Random(0)
    points, rows, instances, costs, elites = [], [], [], [], None
    for lap in range(_ROUNDS):
        new = rng.random((real.fitting_runs // _ROUNDS, len(real.space)))
        if elites is not None:
            near = elites[rng.integers(len(elites), size=len(new))] + rng.normal(0, 0.12, new.shape)
            new = np.where(rng.random(new.shape) < 0.3 / lap, new, near.clip(0, 0.999999))
        for point in new:
            instances.append(len(instances) % real.instances)
            costs.append(real.run(values := real.at(point), instances[-1], seeds))
            rows.append([*features(real.space, values), *np.eye(real.instances)[instances[-1]]])
        points += list(new)
        model = stand_in(name, solver)
        scaled = np.log(costs) if real.logarithmic else np.array(costs)
        model.arrays = _fitted(np.array(rows, np.float32), instances, scaled, 5 if lap == _ROUNDS - 1 else 1)
        some = np.array(points)[rng.permutation(len(points))[:4000]]
        elites = some[np.argsort([model.score(real.at(point)) for point in some])[: len(some) // 20]]
    FOLDER.mkdir(exist_ok=True)
    np.savez_compressed(FOLDER / f"{name}.npz", **model.arrays)


if __name__ == "__main__":
    from suite.problems import SOLVERS

    warnings.simplefilter("ignore")
    fit(sys.argv[1], SOLVERS[sys.argv[1]])
