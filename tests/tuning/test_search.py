import math

import numpy as np
import optuna
import pytest

import mbotune
from mbotune import Configuration
from mbotune.study import Study
from mbotune.tuning.search.racing import clearly_worse, gap_to
from support.studies import run_small, small
from support.synthetic import SyntheticPool, run_synthetic, synthetic_plan

PAPER, START = Configuration(), Configuration(21, 5, 2, 2)


def bowl(configuration, instance):
    """Least at 7 birds and 3 tours."""
    return 10 + 3 * abs(math.log(configuration.birds / 7)) + 2 * abs(math.log(configuration.tours / 3))


def synthetic(pool=None, sampler=None, **keys):
    pool = pool or SyntheticPool(bowl)
    return run_synthetic(synthetic_plan(small(**keys), sampler), pool), pool


def test_the_search_finds_a_known_optimum_and_drops_the_clearly_worse():
    stored, _ = synthetic(trials=80)
    winner, trials = Study(stored).winner, stored.trials()
    assert (winner.birds, winner.tours) == (7, 3)
    assert [trial.configuration for trial in trials[:2]] == [PAPER, START]
    hopeless = [trial for trial in trials[1:] if bowl(trial.configuration, 0) > bowl(PAPER, 0) + 1.5]
    assert hopeless and all(trial.makespans.size == 12 for trial in hopeless)
    # Dropped trials steer the sampler too.
    assert np.median([bowl(trial.configuration, 0) for trial in trials[50:]]) < 11.5


@pytest.mark.parametrize(
    "keys", [{}, {"group_by": "size"}, {"strategy": "one-at-a-time"}, {"runs": 1500, "trials": 999}]
)
def test_neither_timing_nor_worker_count_changes_anything_and_nothing_is_solved_twice(keys):
    results = [synthetic(SyntheticPool(bowl, seed, workers), **keys) for seed, workers in ((1, 1), (2, 5), (3, 40))]
    studies = [Study(stored) for stored, _ in results]
    assert studies[0].export() == studies[1].export() == studies[2].export()
    assert studies[0].runs().equals(studies[2].runs())
    for study, (_, pool) in zip(studies, results, strict=True):
        assert set(pool.solved.values()) == {1}
        assert len(pool.solved) == len(study.runs())


def test_each_phase_has_seeds_of_its_own():
    stored, pool = synthetic()
    assert len({seed for _, _, seed, _ in pool.solved}) == Study(stored).runs().phase.nunique() == 4


@pytest.mark.parametrize("sampler", ["tpe", "random", "grid"])
def test_a_small_space_ends_when_it_is_used_up(sampler):
    plan = synthetic_plan(
        small(sampler=sampler, trials=500, space={"l": [5, 7, 9], "k": [2, 4], "x": [1, 2, 3], "t": [3, 4]})
    )
    stored = run_synthetic(plan, SyntheticPool(bowl))
    tried = [trial.configuration for trial in stored.trials()]
    assert len(tried) == 26 and set(tried) == {PAPER, START, *(plan.space[number] for number in range(24))}


def test_the_papers_choice_does_not_win_from_outside_the_space():
    stored, _ = synthetic(space={"birds": [41], "tours": 10})
    assert Study(stored).winner == Configuration(41, 5, 10, 4)
    assert "The winner is worse" in mbotune.compare(Study(stored))


@pytest.mark.parametrize("strategy", ["joint", "one-at-a-time"])
@pytest.mark.parametrize("runs", [700, 2000])
def test_a_bound_on_runs_is_kept(strategy, runs):
    stored, _ = synthetic(SyntheticPool(lambda *_: 10), strategy=strategy, runs=runs, trials=None, race={})
    phases = Study(stored).runs().phase
    assert 0.5 * runs < phases.isin(["search", "final"]).sum() <= runs


def test_all_four_parameters_are_sampled_jointly_by_a_users_own_sampler():
    joint, alone = [], []

    class Watched(optuna.samplers.TPESampler):
        def sample_relative(self, study, trial, search_space):
            joint.append(sorted(sample := super().sample_relative(study, trial, search_space)))
            return sample

        def sample_independent(self, study, trial, name, distribution):
            alone.append(trial.number)
            return super().sample_independent(study, trial, name, distribution)

    stored, _ = synthetic(sampler=lambda seed: Watched(seed=seed))
    assert joint[-1] == ["birds", "neighbors", "shared", "tours"] and max(alone) < 15
    assert Study(stored).export()["sampler"] == "own:Watched"
    # The built-in one is a shortcut to the same proposals.
    assert Study(stored).trials().equals(Study(synthetic()[0]).trials())


def test_one_at_a_time_sweeps_from_the_papers_start_and_keeps_each_best():
    stored, _ = synthetic(strategy="one-at-a-time", trials=None, race={"full_runs": 600})
    trials = stored.trials()
    sweeps = {sweep.parameter: [trials[n].configuration for n in sweep.trials] for sweep in stored.outcome.sweeps}
    assert list(sweeps) == ["birds", "neighbors", "tours", "shared"]
    assert sweeps["birds"] == [Configuration(birds, 5, 2, 2) for birds in range(3, 42, 2)]
    assert {each.birds for each in sweeps["neighbors"]} == {7}
    assert Study(stored).winner in sweeps["shared"] and Study(stored).winner.tours == 3


def test_groups_get_their_own_configuration_and_a_test_against_one_for_all():
    def by_group(configuration, instance):
        return 10 + 3 * abs(math.log(configuration.birds / (31 if instance == 1 else 3)))

    keys = {"group_by": "setups", "space": {"birds": [3, 9, 31]}}
    export = Study(synthetic(SyntheticPool(by_group), **keys)[0]).export()
    assert {group["group"]: group["parameters"]["birds"] for group in export["groups"]} == {
        "SDST50": 3,
        "SDST125": 31,
        "SDST10": 3,
    }
    assert export["grouping"]["difference_shown"]
    assert export["grouping"]["gain_over_winner"] == pytest.approx(math.log(31 / 3), abs=0.3)
    assert not Study(synthetic(**keys)[0]).export()["grouping"]["difference_shown"]


def test_an_equal_challenger_is_dropped_as_often_as_the_confidence_allows():
    rng = np.random.default_rng(0)
    for shared_part in (0, 3):
        dropped = 0
        for _ in range(1000):
            luck = shared_part * rng.normal(size=(8, 64)) + np.arange(8)[:, None]
            dropped += clearly_worse(luck + rng.normal(size=(8, 64)), (luck + rng.normal(size=(8, 64)))[:, :4], 0.9)
        assert 70 < dropped < 140


def test_pairing_removes_the_noise_that_two_configurations_share():
    incumbent = np.random.default_rng(0).normal(size=(4, 32))
    assert gap_to(incumbent, incumbent[:, :4] + 0.01) == pytest.approx((0.01, 0))


def test_optuna_opens_the_study_and_shows_the_parameters_that_ran(finished):
    study, folder = finished
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(folder / "journal.log")))
    trials = optuna.load_study(study_name="small", storage=storage).trials
    assert {trial.state.name for trial in trials} == {"COMPLETE", "PRUNED"}
    runs = study.runs().query("phase == 'search'")
    for trial in trials:
        own = runs[runs.configuration == str(Configuration(**trial.params))]
        assert trial.value == pytest.approx(own.deviation.mean()) == trial.intermediate_values[len(own)]
        assert (trial.state.name == "COMPLETE") == (len(own) == 48)


def test_conditional_options_are_stored_only_where_they_act(tmp_path):
    run_small(tmp_path, space=mbotune.load_definition("extended").space, trials=20)
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(tmp_path / "journal.log")))
    trials = optuna.load_study(study_name="small", storage=storage).trials
    assert {("threshold" in t.params, t.params["acceptance"] == "threshold") for t in trials} == {
        (True, True),
        (False, False),
    }
