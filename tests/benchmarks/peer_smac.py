"""SMAC3 as a client of peers.py. Arguments: runs, seed.

A trial is two runs on each of the 16 instances. SMAC's own time grows with its trials: 1,000 take some six minutes.
"""

import sys

from ConfigSpace import ConfigurationSpace, Float, Integer
from smac import AlgorithmConfigurationFacade, Scenario


def spelled(values):
    neighbors = values["neighbors"]
    shared = min(1 + int(values["shared"] * (neighbors - 1)), neighbors - 1)
    return f"{2 * values['wing'] + 1} {neighbors} {values['tours']} {shared}"


def run(config, seed=0):
    return sum(float(input(f"RUN 0 {2 * seed + half} {spelled(config)}\n")) for half in range(2)) / 2


runs, seed = map(int, sys.argv[1:])
space = ConfigurationSpace(seed=seed)
space.add(
    Integer("wing", (1, 20), log=True, default=5),
    Integer("neighbors", (2, 20), log=True, default=5),
    Integer("tours", (1, 10), log=True, default=1),
    Float("shared", (0, 1), default=0.875),
)
scenario = Scenario(space, n_trials=runs // 32, deterministic=False, use_default_config=True, seed=seed)
print("WINNER", spelled(AlgorithmConfigurationFacade(scenario, run, logging_level=False).optimize()), flush=True)
