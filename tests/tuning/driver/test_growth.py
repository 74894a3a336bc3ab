"""A study that grows, ends early, or has a target."""

import itertools
import json

import pytest

import mbotune
from mbotune import InputError
from mbotune.api.storing import repository
from mbotune.tuning.model.leaders import leaders_of
from support.commands import Commands, bowl, named
from support.marks import slow
from support.processes import cli
from support.releases import figures
from support.studies import optuna_study, run_small

TIME = {"measure": "reported-time", "cutoff": 100}


def tuning_runs(study):
    runs = study.runs()
    return (runs.phase.isin(["search", "final"]) | ((runs.phase == "reference") & (runs.instance.map(int) < 7))).sum()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """The exports of a study of 80 runs, before and after it has grown to 160."""
    commands = Commands(tmp_path_factory.mktemp("undisturbed"))
    return {runs: figures(commands.run(runs=runs)) for runs in (80, 160)}


@pytest.mark.parametrize("order", list(itertools.permutations(["grow", "finish", "kill"])), ids="-".join)
@pytest.mark.parametrize("resumes_between", [slow(False), True])
def test_every_order_of_growing_finishing_a_kill_and_a_resume_ends_alike(tmp_path, undisturbed, order, resumes_between):
    commands, runs = Commands(tmp_path), 80
    study = commands.run(runs=runs, killed_after=35)
    for step in order:
        if step == "finish":
            study, made = commands.new_calls(lambda runs=runs: commands.run(runs=runs, finish=40))
            assert study.finished and made <= 40
        elif step == "grow":
            runs = 160
            study = commands.run(runs=runs, killed_after=20)
        elif not study.finished or "search_ended_by" in study.export():
            study = commands.run(runs=runs, killed_after=10)
        if resumes_between and step == order[1]:
            study = commands.run(runs=runs)
            assert figures(study) == undisturbed[runs]
    study = commands.run(runs=160)
    assert figures(study) == undisturbed[160] and 150 <= tuning_runs(study) <= 160
    assert not commands.has_repeated_a_run


@pytest.mark.parametrize(
    ("keys", "small", "large"),
    [
        ({"repeatable": False}, {"runs": 100}, {"runs": 200}),
        ({"objective": TIME}, {"time_budget": 300}, {"time_budget": 700}),
        slow({"objective": TIME, "repeatable": False}, {"time_budget": 300}, {"time_budget": 700}),
        ({"solver": {"deterministic": True}}, {"runs": 100}, {"runs": 200}),
        slow({}, {"trials": 25}, {"runs": 600}),
    ],
)
def test_a_larger_budget_of_any_kind_buys_more_trials_and_no_run_twice(tmp_path, keys, small, large):
    commands = Commands(tmp_path, **keys)
    before = commands.run(**small).export()["trials"]
    commands.run(**large, killed_after=30)
    grown = commands.run(**large)
    assert grown.export()["trials"] > 1.3 * before
    runs = grown.runs(details=True)
    tuning = runs[runs.phase.isin(["search", "final"])]
    assert len(tuning) <= large.get("runs", 10**6) and tuning.seconds.sum() <= 1.05 * large.get("time_budget", 10**6)
    assert not tuning.duplicated(["phase", "trial", "instance", "seed"]).any()
    assert commands.new_calls(lambda: commands.run(**large))[1] == 0


@pytest.mark.slow
def test_each_group_grows(tmp_path):
    keys = {"trials": None, "race": {}, "group_by": "size", "budget": 100, "validation": {"runs": 12, "unseen_runs": 4}}
    run_small(tmp_path, runs=300, **keys)
    grown = run_small(tmp_path, runs=600, **keys)
    counts = grown.runs().phase.value_counts()
    assert all(550 < counts[f"search{group}"] + counts[f"final{group}"] <= 600 for group in ("", " 20x5", " 50x5"))


def test_more_unseen_instances_baselines_and_validation_runs_add_to_the_last_validation(tmp_path):
    commands = Commands(tmp_path, runs=300)
    first = commands.run().export()["configurations"][0]
    each = first["unseen"]["runs_per_instance"]
    more = {"unseen": named([12, 7, 8, 11, 9, 10])}
    study, made = commands.new_calls(lambda: commands.run(**more))
    best = study.export()["configurations"][0]
    assert best["validation"]["runs"] == first["validation"]["runs"] and best["unseen"]["runs"] == 6 * each
    assert made == 2 * (2 * each + 3)  # of the winner, the defaults and the scales

    more["baselines"] = [{"name": "mine", "x": 0.5}]
    assert "mine" not in mbotune.compare(commands.run(**more, killed_after=3))  # it still has its last verdict
    study = commands.run(**more)
    assert study.export()["baselines"][1]["unseen"]["runs"] == 6 * each

    study = commands.run(**more, validation={"runs": 240})
    best = study.export()["configurations"][0]
    assert (best["validation"]["runs"], best["unseen"]["runs"]) == (240, 6 * each)
    assert best["trial"] == first["trial"] and not commands.has_repeated_a_run
    with pytest.raises(InputError, match=r"validation\.runs was 240 and is now 120"):
        commands.run(**more, validation={"runs": 120})


def test_a_larger_validation_of_mbo_is_what_a_new_study_would_have(tmp_path, solved):
    larger = {"baselines": ["iterated-greedy"], "validation": {"top": 3, "runs": 180, "unseen_runs": 90}}
    larger["validation"]["ablation_runs"] = 30
    larger["unseen"] = ["SDST50_ta002", "SDST125_ta012", "SDST10_ta002"]
    before = len(run_small(tmp_path / "grown", trials=8).runs())
    solved.clear()
    grown = run_small(tmp_path / "grown", trials=8, **larger)
    assert sum(solved) == len(grown.runs()) - before
    assert figures(grown) == figures(run_small(tmp_path / "new", trials=8, **larger))


def test_a_new_baseline_of_times_runs_beside_the_others(tmp_path):
    commands = Commands(tmp_path, runs=100, objective=TIME)
    commands.run()
    runs = commands.run(baselines=[{"name": "mine", "x": 0.5}]).runs(details=True)
    validation = runs[(runs.phase == "validation") & (runs.status != "withdrawn")]
    assert validation.id.min() > runs[runs.status == "withdrawn"].id.max()


def test_a_flag_that_changes_nothing_says_why(tmp_path, caplog):
    commands = Commands(tmp_path)
    export = commands.run(runs=100).export()
    assert commands.run(runs=100, trials=500).export() == export
    assert "`trials` gives study 'study' no more trials, as its runs are spent" in caplog.text
    assert commands.run(runs=50).export() == export and "keeps runs = 100" in caplog.text
    assert commands.run(runs=100, finish=20).export() == export and "--finish changes nothing" in caplog.text
    few = commands.run(name="few", trials=10)
    assert commands.run(name="few", trials=10, runs=5000).winner == few.winner
    assert "`runs` gives study 'few' no more trials, as it has made all its trials" in caplog.text


def test_an_unfinished_study_gives_its_leaders_as_not_validated(tmp_path):
    commands = Commands(tmp_path, runs=400)
    with pytest.raises(InputError, match="no leader yet"):
        commands.run(killed_after=3).export(provisional=True)
    study = commands.run(killed_after=200)
    leaders = study.export(provisional=True)
    best = leaders["configurations"][0]
    assert leaders["provisional"] and not best["validated"] and "validation" not in best
    assert bowl(best["parameters"], 0) < 1.3
    assert study.summary()["leader"] == {"parameters": best["parameters"], "validated": False}
    assert "leader, not validated" in cli("list", "--dir", tmp_path).stdout
    assert json.loads(cli("export", "study", "--provisional", "--dir", tmp_path).stdout) == leaders
    assert "Leader, not validated" in study.report().read_text()
    for format in ("csv", "toml"):
        (file := tmp_path / f"leaders.{format}").write_text(study.export_text(format, provisional=True))
        assert "validated" in file.read_text()
        started = Commands(tmp_path / format, runs=40, start_from=[str(file)]).run().trials()
        assert best["parameters"]["x"] in started.x.tolist()
    history = repository.read(repository.backend_of(tmp_path), "study")
    del history.leaders[None]  # as in a study of an earlier release
    assert bowl(history.trials()[leaders_of(history)[0].trial].configuration, 0) < 1.3


@pytest.mark.parametrize(
    "keys", [{}, slow({"repeatable": False}), {"objective": TIME}, slow({"strategy": "one-at-a-time"})]
)
def test_finishing_validates_the_leader_within_its_runs_also_across_a_kill(tmp_path, keys):
    commands = Commands(tmp_path, runs=2000, **keys)
    leader = commands.run(killed_after=200).export(provisional=True)["configurations"][0]["parameters"]
    with pytest.raises(InputError, match=r"too few for a verdict on this study; it needs \d\d"):
        commands.run(finish=5)
    before = len(commands.calls)
    commands.run(finish=90, killed_after=20)
    study = commands.run(finish=90)
    assert 70 <= len(commands.calls) - before <= 90 and study.winner == leader
    assert "ended early" in mbotune.compare(study) and study.export()["search_ended_by"] == "finish"
    assert optuna_study(tmp_path, "study").best_params == leader
    assert keys or study.report().exists()
    with pytest.raises(InputError, match="there is no study 'other'"):
        commands.run(name="other", finish=90)


def test_finishing_during_the_validation_keeps_the_winner_and_the_runs_that_are_made(tmp_path):
    whole = Commands(tmp_path / "whole", runs=600)
    expected = whole.run()
    commands = Commands(tmp_path, runs=600)
    commands.run(killed_after=len(whole.calls) - 30)
    study = commands.run(finish=20)
    assert study.winner == expected.winner and study.export()["configurations"][0]["validation"]["runs"] > 20


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), slow("maximize", -1)])
def test_a_target_ends_the_search_once_it_is_clearly_reached_and_a_harder_one_goes_on(tmp_path, direction, sign):
    commands = Commands(tmp_path, lambda *run: sign * bowl(*run), runs=2000, objective={"direction": direction})
    study = commands.run(target=sign * 2.8)
    assert tuning_runs(study) < 1000 and 2 * bowl(study.winner, 0) < 2.8
    assert study.export()["search_ended_by"] == "target" and "shows that the winner reaches it" in mbotune.compare(
        study
    )
    study = commands.run(target=sign * 1.7)  # below the least mean, which is 2
    assert tuning_runs(study) > 1900 and "did not clearly reach" in mbotune.compare(study)
    assert not commands.has_repeated_a_run


def test_sweeps_spend_their_runs_and_grow(tmp_path):
    keys = {"strategy": "one-at-a-time", "trials": None, "race": {}, "budget": 50}
    for runs in (1000, 2000):
        study = run_small(tmp_path / str(runs), runs=runs, **keys)
        assert 0.95 * runs <= (study.runs().phase == "search").sum() <= runs
    assert run_small(tmp_path / "1000", runs=2000, **keys).winner == study.winner


@pytest.mark.parametrize("key", ["instances", "unseen_instances"])
def test_a_validation_on_all_instances_cannot_shrink_to_a_sample(tmp_path, key):
    commands = Commands(tmp_path, runs=120)
    commands.run()
    with pytest.raises(InputError, match=rf"validation\.{key}: .* a study cannot shrink"):
        commands.run(validation={key: 2})


@pytest.mark.parametrize("solver", [{}, {"deterministic": True}])
def test_finishing_keeps_to_its_runs_although_the_solver_has_changed_during_the_validation(tmp_path, solver):
    def cost(values, instance, rng):
        return bowl(values, instance, None if solver else rng)

    whole, commands = (Commands(tmp_path / name, cost, runs=150, solver=solver) for name in "ab")
    whole.run(validation={"ablation_runs": 0})
    commands.run(validation={"ablation_runs": 0}, killed_after=len(whole.calls) - 4)
    commands.cost = lambda *run: 2 * cost(*run)
    study, made = commands.new_calls(lambda: commands.run(validation={"ablation_runs": 0}, finish=25))
    assert study.finished and study.export()["search_saw_another_solver"] and made <= 25
