"""Optuna's samplers see a space as a plain script would show it, and what they suggest is what runs."""

import itertools
import math
import sys

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import (
    BruteForceSampler,
    CmaEsSampler,
    GridSampler,
    NSGAIISampler,
    PartialFixedSampler,
    QMCSampler,
    RandomSampler,
    TPESampler,
)
from scipy.stats import spearmanr

import mbotune
from support.simulated import simulate
from support.studies import small
from support.synthetic import SyntheticPool, run_synthetic, synthetic_plan

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

SPACE = {
    "x": {"min": 0, "max": 20, "default": 18},
    "rate": {"min": 1e-4, "max": 1.0, "log": True, "default": 0.9},
    "method": {"values": ["plain", "deep"], "default": "plain"},
    "depth": {"min": 2, "max": 8, "step": 2, "when": "method == 'deep'"},
    "fixed": 7,
}
DISTRIBUTIONS = {
    "x": IntDistribution(0, 20),
    "rate": FloatDistribution(1e-4, 1, log=True),
    "method": CategoricalDistribution(["plain", "deep"]),
    "depth": IntDistribution(2, 8, step=2),
}
COUNTABLE = SPACE | {"x": {"min": 1, "max": 3, "default": 3}, "rate": {"min": 1, "max": 2, "log": True, "default": 2}}
QUICK = {"instances": 2, "race": {"first_runs": 2, "full_runs": 4, "in_flight": 10}, "validation": {"runs": 4}}


def bowl(values, instance=0, rng=None):
    return 10 + abs(values["x"] - 5) + abs(math.log10(values["rate"]) + 3) - values.get("depth", 0) / 8


class Watched:
    """A sampler's factory that keeps the study which the search's sampler works on."""

    def __init__(self, factory):
        self.factory, self.made = factory, 0

    def __call__(self, seed):
        self.made += 1
        sampler = self.factory(seed)
        before_trial = sampler.before_trial

        def noting(study, trial):
            self.study = study
            before_trial(study, trial)

        sampler.before_trial = noting
        return sampler


def tuned(factory, cost=bowl, space=SPACE, **keys):
    """Returns what a study has proposed, and the trials that its sampler has seen."""
    watched = Watched(factory)
    study = simulate(cost, space=space, own=watched, **QUICK | keys)
    assert watched.made == 2  # one is tried out before the study begins
    proposed = [dict(trial.configuration) for trial in study.history.trials() if trial.origin is None]
    return proposed, watched.study.trials


@pytest.mark.parametrize(
    "factory",
    [
        lambda seed: TPESampler(seed=seed),
        lambda seed: CmaEsSampler(seed=seed, warn_independent_sampling=False),
        lambda seed: NSGAIISampler(seed=seed, population_size=8),
    ],
    ids=["TPE", "CMA-ES", "NSGA-II"],
)
def test_a_learning_sampler_sees_the_real_parameters_and_their_costs_and_closes_in(factory):
    proposed, seen = tuned(factory, trials=70, solver={"deterministic": True}, instances=1)
    for trial in seen:
        active = [name for name in DISTRIBUTIONS if name != "depth" or trial.params["method"] == "deep"]
        assert trial.distributions == {name: DISTRIBUTIONS[name] for name in active}
        if trial.value is not None:
            assert trial.value == pytest.approx(bowl(trial.params) / bowl(seen[0].params) * seen[0].value, rel=0.05)
    suggested = [trial.params | {"fixed": 7} for trial in seen]
    assert all(each in suggested for each in proposed)
    # Random configurations cost 17.1 on average, with a standard error of 1 over so many.
    assert sum(map(bowl, proposed[-20:])) / 20 < 14.5


def test_qmc_covers_each_scale_evenly():
    proposed, _ = tuned(lambda seed: QMCSampler(seed=seed, warn_independent_sampling=False), trials=34)
    decades = sorted(math.floor(math.log10(each["rate"]) + 1e-9) for each in proposed[1:33])
    assert all(7 <= decades.count(decade) <= 9 for decade in (-4, -3, -2, -1))
    assert {each.get("depth") for each in proposed} <= {None, 2, 4, 6, 8}


def test_a_grid_is_run_once_and_ends_the_search():
    grid = {"x": [3, 18], "rate": [1 / 3, 0.9], "method": ["plain", "deep"], "depth": [2, 8]}
    proposed, _ = tuned(lambda seed: GridSampler(grid, seed=seed), trials=500)
    points = {(each["x"], each["rate"], each.get("depth")) for each in proposed}
    assert len(proposed) == len(points)
    assert points == set(itertools.product([3, 18], [1 / 3, 0.9], [None, 2, 8])) - {(18, 0.9, None)}


@pytest.mark.parametrize("repeatable", [True, False])
def test_brute_force_visits_all_that_is_allowed(repeatable):
    keys = {"trials": 500, "forbidden": "x == 2 and rate == 1", "repeatable": repeatable}
    proposed, _ = tuned(lambda seed: BruteForceSampler(seed=seed), space=COUNTABLE, **keys)
    points = sorted((each["x"], each["rate"], each.get("depth", 0)) for each in proposed)
    every = itertools.product([1, 2, 3], [1, 2], [0, 2, 4, 6, 8])
    assert points == [each for each in every if each[:2] != (2, 1) and each != (3, 2, 0)]


def test_a_fixed_value_stays_fixed_until_the_rest_is_used_up():
    proposed, _ = tuned(lambda seed: PartialFixedSampler({"x": 2}, RandomSampler(seed)), space=COUNTABLE, trials=500)
    assert len(proposed) == 10 and {each["x"] for each in proposed} == {2}


def test_mbos_parameters_come_as_numbers_and_a_fixed_one_holds_under_its_moving_bound():
    watched = Watched(lambda seed: PartialFixedSampler({"shared": 3}, RandomSampler(seed)))
    study = run_synthetic(synthetic_plan(small(trials=40), watched), SyntheticPool(lambda values, instance: 5))
    proposed = [trial.configuration for trial in study.history.trials() if trial.origin is None]
    assert len(proposed) == 38 and {each["shared"] for each in proposed} == {3}
    assert {each["birds"] % 2 for each in proposed} == {1}
    assert any(trial.params["neighbors"] == 2 for trial in watched.study.trials)
    for trial in watched.study.trials:
        assert trial.distributions["birds"] == IntDistribution(3, 41, log=True)
        assert trial.distributions["shared"] == IntDistribution(1, trial.params["neighbors"] - 1)


def test_a_score_keeps_its_sign_and_constraints_come_in_optunas_way():
    def score(values, instance, rng):
        return {"cost": 100 + values["x"], "size": values["x"] + rng.gauss(0, 0.01)}

    objective = {"direction": "maximize", "aggregate": "mean", "constraints": ["mean(size) <= 10.5"]}
    watched = Watched(RandomSampler)
    simulate(score, space={"x": {"min": 0, "max": 20, "default": 2}}, own=watched, objective=objective, **QUICK)
    assert watched.study.direction == optuna.study.StudyDirection.MAXIMIZE
    told = [trial for trial in watched.study.trials if trial.value is not None]
    assert len({trial.params["x"] for trial in told}) == 21
    for trial in told:
        assert trial.value == pytest.approx(100 + trial.params["x"], abs=0.5)
        assert (trial.constraints["mean(size) <= 10.5"] <= 0) == (trial.params["x"] <= 10)


def test_values_stay_comparable_as_the_race_meets_harder_instances():
    def cost(values, instance, rng):
        return (10 + values["x"]) * instance**2

    watched = Watched(RandomSampler)
    space = {"x": {"min": 0.0, "max": 20.0, "default": 10.0}}
    keys = QUICK | {"instances": 40, "trials": 40, "objective": {"aggregate": "mean"}}
    simulate(cost, space=space, own=watched, **keys)
    told = [(trial.params["x"], trial.value) for trial in watched.study.trials if trial.value is not None]
    # The estimates themselves rise sixfold between the first round and the last.
    assert spearmanr(told).statistic > 0.8


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (lambda seed: GridSampler({"birds": [5]}), "neighbors, is not found in the given grid"),
        (lambda seed: PartialFixedSampler({"tours": 99}, RandomSampler()), "nothing that the space allows.*99"),
        (lambda seed: 1 / 0, "ZeroDivisionError"),
        (lambda seed: "tpe", "must return an Optuna sampler"),
        (TPESampler, "a name, or a function from a seed"),
        ("absent:make", "cannot import absent:make"),
        ("cmaes", "pip install cmaes"),
        ("optuna-gp", "pip install torch"),
    ],
)
def test_a_sampler_that_cannot_work_is_refused_before_anything_is_stored(tmp_path, monkeypatch, sampler, message):
    for package in ("cmaes", "torch"):
        monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(mbotune.InputError, match=message):
        mbotune.run(small(), sampler=sampler, workers=0, dir=tmp_path / "results")
    assert not list(tmp_path.rglob("*.log"))


def test_each_study_file_gets_the_sampler_from_its_own_folder(tmp_path):
    for tours in (2, 3):
        folder = tmp_path / str(tours)
        folder.mkdir()
        (folder / "my_sampler.py").write_text(
            "from optuna.samplers import *\n"
            f"def make(seed): return PartialFixedSampler({{'tours': {tours}}}, RandomSampler(seed))\n"
        )
        plan = synthetic_plan(small(sampler="my_sampler:make", trials=5, folder=folder))
        study = run_synthetic(plan, SyntheticPool(lambda values, instance: 5))
        assert [trial.configuration["tours"] for trial in study.history.trials()[2:]] == [tours] * 3
        assert study.export()["sampler"] == "my_sampler:make"
