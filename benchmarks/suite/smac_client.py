"""SMAC3 as a client of tuners.py, in a folder with space.json. Arguments: trials, instances, seed."""

import json
import sys
from pathlib import Path

from ConfigSpace import Categorical, ConfigurationSpace, Float, InCondition, Integer, OrConjunction
from smac import AlgorithmConfigurationFacade, Scenario


def spelled(configuration):
    return " ".join(f"{name}={value}" for name, value in dict(configuration).items())


def run(config, instance, seed=0):
    return float(input(f"RUN {instance} {seed} {spelled(config)}\n"))


trials, instances, seed = map(int, sys.argv[1:])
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
    space, n_trials=trials, instances=names, instance_features=features, use_default_config=True, seed=seed
)
print("WINNER", spelled(AlgorithmConfigurationFacade(scenario, run, logging_level=False).optimize()), flush=True)
