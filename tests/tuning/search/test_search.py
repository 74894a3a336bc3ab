import math
from collections import Counter

import pytest

import mbotune
from mbotune import Configuration
from mbotune.tuning.budget.sizes import race_sizes
from mbotune.tuning.records.history import History
from mbotune.tuning.search.instance_order import spread_order
from support.marks import slow
from support.solvers import shell_study
from support.studies import optuna_study, run_small, small
from support.synthetic import SyntheticPool, run_synthetic, synthetic_plan

PAPER, START = Configuration(), Configuration(21, 5, 2, 2)
FOUR = ["birds", "neighbors", "tours", "shared"]


def bowl(configuration, instance):
    """Least at 7 birds and 3 tours."""
    return 10 + 3 * abs(math.log(configuration["birds"] / 7)) + 2 * abs(math.log(configuration["tours"] / 3))


def synthetic(pool=None, sampler=None, **keys):
    return run_synthetic(synthetic_plan(small(**keys), sampler), pool or SyntheticPool(bowl))


def tried(study):
    return [Configuration(**trial.configuration) for trial in study.history.trials()]


@pytest.mark.parametrize(("sampler", "late_median"), [("gp", 11.5), ("tpe", 12)])  # at random it is 13.4
def test_the_search_finds_a_known_optimum_and_gives_its_runs_to_the_good(sampler, late_median):
    study = run_synthetic(synthetic_plan(small(trials=80, sampler=sampler)), SyntheticPool(bowl))
    trials = study.trials()
    trials["truth"] = [bowl(row, 0) for row in trials.to_dict("records")]
    assert (study.winner.birds, study.winner.tours) == (7, 3) and tried(study)[:2] == [PAPER, START]
    hopeless = trials[10:].query("truth > 13")
    assert len(hopeless) and (hopeless.runs == 12).all() and (hopeless.state == "PRUNED").all()
    assert trials.query("truth == 10").runs.max() == 48
    assert trials.truth[50:].median() < late_median


@pytest.mark.parametrize(
    "keys",
    [
        {},
        slow({"sampler": "tpe"}),
        slow({"group_by": "size"}),
        {"strategy": "one-at-a-time"},
        {"runs": 1500, "trials": 999, "race": {}},
    ],
)
def test_neither_timing_nor_worker_count_changes_anything_and_nothing_is_solved_twice(keys):
    pools = [SyntheticPool(bowl, seed, workers) for seed, workers in ((1, 1), (2, 5), (3, 40))]
    studies = [run_synthetic(synthetic_plan(small(**keys)), pool) for pool in pools]
    assert studies[0].export() == studies[1].export() == studies[2].export()
    assert studies[0].runs().equals(studies[2].runs())
    for study, pool in zip(studies, pools, strict=True):
        assert set(pool.solved.values()) == {1}
        assert len(pool.solved) == len(study.runs())


def test_each_phase_has_seeds_of_its_own():
    study = synthetic(pool := SyntheticPool(bowl))
    assert len({seed for _, _, seed, _ in pool.solved}) == study.runs().phase.nunique() == 4


@pytest.mark.parametrize("sampler", ["gp", "tpe", "random", "grid"])
def test_a_small_space_ends_when_it_is_used_up(sampler):
    space = {"l": [5, 7, 9], "k": [2, 4], "x": [1, 2, 3], "t": [3, 4]}
    plan = synthetic_plan(small(sampler=sampler, trials=500, space=space))
    found = tried(run_synthetic(plan, SyntheticPool(bowl)))
    assert len(found) == 26 and set(found) == {PAPER, START, *(Configuration(**each) for each in plan.header.space)}


@pytest.mark.parametrize("strategy", ["joint", "one-at-a-time"])
def test_forbidden_combinations_never_run(strategy):
    rule = "l < 9 and t == 3 or l == 21"
    study = synthetic(pool := SyntheticPool(bowl), forbidden=rule, trials=60, strategy=strategy)
    ran = {(each["birds"], each["tours"]) for each, *_ in pool.solved}
    assert len(ran) > 10 and not [each for each in ran if (each[0] < 9 and each[1] == 3) or each[0] == 21]
    assert bowl(vars(study.winner), 0) < 11.5


def test_the_papers_choice_does_not_win_from_outside_the_space():
    study = synthetic(space={"birds": [41], "tours": 10})
    assert study.winner == Configuration(41, 5, 10, 4)
    assert "The winner is worse" in mbotune.compare(study)


@pytest.mark.parametrize("strategy", ["joint", "one-at-a-time"])
@pytest.mark.parametrize("runs", [700, 2000])
def test_a_bound_on_runs_is_kept(strategy, runs):
    phases = synthetic(SyntheticPool(lambda *_: 10), strategy=strategy, runs=runs, trials=None, race={}).runs().phase
    assert 0.5 * runs < phases.isin(["search", "final"]).sum() <= runs


@pytest.mark.slow
def test_dropping_a_bad_trial_costs_as_little_on_many_instances_as_on_few():
    def mean_of(configuration, instance):  # the instances differ far more than the configurations
        return 3 * (instance % 7) + (1 + instance % 3) / 2 * (bowl(configuration, instance) - 10)

    keys = {
        "runs": 1500,
        "trials": None,
        "race": {},
        "unseen": [],
        "validation": {"top": 1, "runs": 2, "ablation_runs": 0},
    }
    few, many = (
        synthetic(SyntheticPool(mean_of), instances=each, **keys) for each in ("SDST*_ta001", "SDST*_ta0[0-5]*")
    )
    assert len(many.export()["instances"]) > 200
    assert many.trials().runs.median() == few.trials().runs.median() <= 8
    assert bowl(vars(many.winner), 0) < 10.9


def test_the_first_instances_are_spread_over_sizes_and_setup_levels():
    header = synthetic_plan(small(instances="SDST*_ta0[0-3][12]", unseen=[])).header
    for seed in range(5):
        order = spread_order(header, header.tuning, seed)
        assert sorted(order) == list(header.tuning)
        for kind in ("size", "setups"):
            for start in range(0, 16, 4):
                assert len({header.instances[index].classes[kind] for index in order[start : start + 4]}) == 4


def test_a_large_study_offers_hundreds_of_runs_at_a_time():
    plan = synthetic_plan(small(runs=6000, trials=None, race={}))
    budgets = race_sizes(History.begun("any", plan.header), plan.header.settings.limits, 3)
    assert 2 * (2 * budgets.new_trials * budgets.first_runs) >= 300


def test_one_at_a_time_sweeps_from_the_papers_start_and_keeps_each_best():
    study = synthetic(strategy="one-at-a-time", trials=None, race={"full_runs": 600})
    sweeps = {sweep.parameter: [tried(study)[n] for n in sweep.trials] for sweep in study.history.outcome.sweeps}
    assert list(sweeps) == FOUR
    assert sweeps["birds"] == [Configuration(birds, 5, 2, 2) for birds in range(3, 42, 2)]
    assert {each.birds for each in sweeps["neighbors"]} == {7}
    assert study.winner in sweeps["shared"] and study.winner.tours == 3


def test_groups_get_their_own_configuration_and_a_test_against_one_for_all():
    def by_group(configuration, instance):
        return 10 + 3 * abs(math.log(configuration["birds"] / (31 if instance == 1 else 3)))

    keys = {"group_by": "setups", "space": {"birds": [3, 9, 31]}}
    export = synthetic(SyntheticPool(by_group), **keys).export()
    winners = {group["group"]: group["parameters"]["birds"] for group in export["groups"]}
    assert winners == {"SDST50": 3, "SDST125": 31, "SDST10": 3}
    assert export["grouping"]["difference_shown"]
    assert export["grouping"]["gain_over_winner"] == pytest.approx(math.log(31 / 3), abs=0.3)
    assert not synthetic(**keys).export()["grouping"]["difference_shown"]


@pytest.mark.slow
@pytest.mark.parametrize("confidence", [0.7, 0.9])
def test_an_equal_challenger_is_dropped_no_more_often_than_the_confidence_allows(confidence):
    race, states = {"first_runs": 6, "full_runs": 96, "confidence": confidence, "final_runs": 0}, Counter()
    for seed in range(6):
        states.update(synthetic(SyntheticPool(lambda *_: 10), seed=seed, trials=60, race=race).trials().state)
    assert 0 < states["PRUNED"] / states.total() <= 1 - confidence


def test_start_from_takes_tables_presets_and_exports_in_every_format(tmp_path, caplog):
    earlier = run_small(tmp_path, trials=6)
    for format in ("json", "csv"):
        (tmp_path / f"earlier.{format}").write_text(earlier.export_text(format))
        starts = [{"l": 7, "t": 3}, f"earlier.{format}", "extended"]
        study = synthetic(start_from=starts, folder=tmp_path, trials=8)
        exported = [Configuration(**each["parameters"]) for each in earlier.export()["configurations"]]
        expected = list(dict.fromkeys([PAPER, START, Configuration(7, 5, 3, 4), *exported, mbotune.preset("extended")]))
        assert tried(study)[: len(expected)] == expected and study.winner == Configuration(7, 5, 3, 4)
    assert "outside the space, so it cannot win" in caplog.text


@pytest.mark.slow
def test_a_time_limit_ends_the_search_and_its_counts_repeat_and_extend_the_study(tmp_path, caplog):
    file = shell_study(
        tmp_path,
        "sleep 0.03; echo $(( ($1 - 3) * ($1 - 3) + $4 % 3 ))",
        runs=10**5,
        race={"first_runs": 2, "in_flight": 8},
    )
    limited = mbotune.run(file, time_limit=9, workers=0, dir=tmp_path / "limited").export()
    assert (
        "the time limit ends the search" in caplog.text and 2 <= limited["trials"] == limited["counts"]["trials"] < 200
    )
    repeated = mbotune.load_definition(file).replace(**limited["counts"])
    assert mbotune.run(repeated, workers=0, dir=tmp_path / "again").export() == limited
    longer = mbotune.run(file, trials=limited["trials"] + 2, workers=0, dir=tmp_path / "limited")
    assert longer.export()["trials"] == limited["trials"] + 2


def test_conditional_options_are_stored_only_where_they_act(tmp_path):
    run_small(tmp_path, space=mbotune.load_definition("extended").space, trials=20)
    shown = {("threshold" in t.params, t.params["acceptance"] == "threshold") for t in optuna_study(tmp_path).trials}
    assert shown == {(True, True), (False, False)}


def test_a_study_of_few_trials_learns_from_its_first_ones():
    plan = synthetic_plan(mbotune.StudyDefinition(trials=60, unseen=[], validation={"runs": 32, "ablation_runs": 0}))
    pool = SyntheticPool(lambda configuration, instance: 6 + abs(configuration["birds"] - 21) / 4)
    late = run_synthetic(plan, pool).trials().birds[30:]
    assert (abs(late - 21) <= 6).mean() > 0.7  # a fifth, if they were drawn at random


@pytest.mark.parametrize("keys", [{"runs": 2000}, {"time_budget": 0.2}])
def test_a_bounded_study_of_mbo_adds_half_as_much_again(keys):
    plan = synthetic_plan(small(instances="SDST10_ta00[1-4]", unseen=None, trials=None, race={}, validation={}, **keys))
    runs = run_synthetic(plan, SyntheticPool(bowl)).runs()
    tuning = runs.phase.isin(["search", "final"]).sum()
    most = keys.get("runs") or keys["time_budget"] / plan.solver.expected_seconds(
        plan.header.standard, plan.instances[0]
    )
    assert 0.4 * most < tuning < 2 * most and 0.3 * tuning < len(runs) - tuning <= 0.5 * tuning
