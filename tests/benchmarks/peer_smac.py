"""SMAC3 as a client of peers.py. Arguments: runs, seed.

A trial is one run on each of the 16 instances: SMAC refits its forest as it goes, and 16,000 trials would take hours.
"""

import sys

from ConfigSpace import ConfigurationSpace, Float, Integer
from smac import AlgorithmConfigurationFacade, Scenario


def spelled(values):
    neighbors = values["neighbors"]
    shared = min(1 + int(values["shared"] * (neighbors - 1)), neighbors - 1)
    return f"{2 * values['wing'] + 1} {neighbors} {values['tours']} {shared}"


def run(config, seed=0):
    print("RUN 0", seed, spelled(config), flush=True)
    return float(input())


runs, seed = map(int, sys.argv[1:])
space = ConfigurationSpace(seed=seed)
space.add(
    Integer("wing", (1, 20), log=True, default=5),
    Integer("neighbors", (2, 20), log=True, default=5),
    Integer("tours", (1, 10), log=True, default=1),
    Float("shared", (0, 1), default=0.875),
)
scenario = Scenario(space, n_trials=runs // 16, deterministic=False, use_default_config=True, seed=seed)
print("WINNER", spelled(AlgorithmConfigurationFacade(scenario, run, logging_level=False).optimize()), flush=True)
