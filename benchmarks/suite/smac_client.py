"""SMAC3 as a client of tuners.py, in a folder with space.json. Arguments: trials, instances, deterministic, seed."""

import json
import sys
from pathlib import Path

import numpy as np
from ConfigSpace import Categorical, ConfigurationSpace, Float, InCondition, Integer, OrConjunction
from smac import AlgorithmConfigurationFacade, Scenario
from smac.main.smbo import SMBO
from smac.model.random_forest.random_forest import EPMRandomForest


def spelled(configuration):
    return " ".join(f"{name}={value}" for name, value in dict(configuration).items())


def run(config, instance, seed=0):
    return float(input(f"RUN {instance} {seed} {spelled(config)}\n"))


def mean_over_instances(forest, points, features, log_y):
    """Returns each tree's mean prediction by [point][tree], with one call a tree, where SMAC makes one an instance."""
    rows = np.hstack([np.tile(points, (len(features), 1)), np.repeat(features, len(points), axis=0)]).astype(np.float32)
    predicted = np.array([tree.tree_.predict(rows).reshape(len(features), -1) for tree in forest.estimators_])
    return np.ascontiguousarray(sum(each / len(features) for each in predicted.transpose(1, 2, 0)))


# These three changes save most of SMAC's own time, and alter none of its choices.
EPMRandomForest.predict_marginalized_over_instances_batch = mean_over_instances
SMBO.save = lambda _: None
MOST_LEAVES = 2**13  # more than a tree can have here; SMAC allocates a million for each

trials, instances, deterministic, seed = map(json.loads, sys.argv[1:])
space = ConfigurationSpace(seed=seed)
for name, (kind, domain, default, condition) in json.loads(Path("space.json").read_text()).items():
    if kind in "co":
        space.add(Categorical(name, domain, default=default, ordered=kind == "o"))
    else:
        space.add((Integer if kind[0] == "i" else Float)(name, tuple(domain), default=default, log="log" in kind))
    if condition:
        parts = [InCondition(space[name], space[parent], values) for parent, values in condition]
        space.add(OrConjunction(*parts) if len(parts) > 1 else parts[0])
names = [str(index) for index in range(instances)]
features = {name: [float(name)] for name in names}
scenario = Scenario(
    space,
    n_trials=trials,
    deterministic=deterministic,
    instances=names,
    instance_features=features,
    use_default_config=True,
    seed=seed,
)
model = AlgorithmConfigurationFacade.get_model(scenario)
model._rf_opts |= {"max_leaf_nodes": MOST_LEAVES, "n_jobs": 1}
facade = AlgorithmConfigurationFacade(scenario, run, model=model, logging_level=False)
print("WINNER", spelled(facade.optimize()), flush=True)
