"""An objective and a sampler that are added as docs/development.md says: one class, and one line that names it."""

import math
import random

import numpy as np
import pytest

from mbotune.tuning.objective import AGGREGATES, Objective
from mbotune.tuning.samplers.names import SAMPLERS
from mbotune.tuning.samplers.untried import Proposal
from support.commands import Commands
from support.studies import optuna_study


class MeanLog(Objective):
    name, noun, column = "log_cost", "log cost", "mean log cost"
    gain_unit, gain_title, gain_scale = "", "Gain", "log units"

    def scores(self, costs, instances):
        return np.log(self.priced(costs, instances))

    def gains(self, theirs, ours, instances):
        return self.sign * (theirs - ours)


class Mutation:
    remembers_proposals = False

    def __init__(self, header, seed):
        self.space, self.leader = header.space, None

    def add(self, number, proposal):
        pass

    def learn(self, ranking, trials):
        self.leader = next((trials[number].point for number in ranking.leaders(1)), None)

    def propose(self, number, untried):
        if self.leader is None:
            return untried.anywhere(number)
        rng = random.Random(number)
        point = self.leader | {rng.choice(self.space.axes): rng.random()}
        return Proposal(self.space.at(point), point)


def test_a_new_objective_is_searched_validated_and_named_everywhere(tmp_path, monkeypatch):
    monkeypatch.setitem(AGGREGATES, "log", MeanLog)
    objective = {"aggregate": "log", "measure": "reported-time", "cutoff": 100}
    study = Commands(tmp_path, lambda values, *_: math.exp(3 - values["x"]), runs=120, objective=objective).run()
    export = study.export()
    validation = export["configurations"][0]["validation"]
    assert study.winner["x"] > 0.8
    assert validation["mean_log_cost"] == pytest.approx(3 - study.winner["x"], abs=1e-3)
    assert (export["objective"]["aggregate"], export["objective"]["capping"]) == ("log", False)
    assert optuna_study(tmp_path, "study").metric_names == ["mean log cost"]
    assert "Mean log cost and gain" in study.report().read_text()


def test_a_new_sampler_proposes_the_trials(tmp_path, monkeypatch):
    monkeypatch.setitem(SAMPLERS, "mutation", Mutation)
    trials = Commands(tmp_path, runs=300, sampler="mutation").run().trials()
    last, earlier = trials.iloc[-1], trials.iloc[:-1]
    assert ((earlier.x == last.x) ^ (earlier.y == last.y)).any()
