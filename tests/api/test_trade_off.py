"""Whole studies with a trade-off."""

import itertools
import json
import math
import re
import shlex

import optuna
import pytest

import mbotune
from mbotune import InputError, StudyDefinition
from mbotune.api.defining.definition import plan_of
from mbotune.base.errors import SolverError
from support import browser as pages
from support.command_line import cli, refusal
from support.commands import Commands, named
from support.simulated import simulate
from support.studies import optuna_storage

SPACE = {
    "steps": {"min": 1.0, "max": 100.0, "log": True, "default": 10.0},
    "x": {"min": 0.0, "max": 1.0, "default": 0.0},
}
KEYS = {
    "space": SPACE,
    "runs": 300,
    "race": {"in_flight": 24},
    "objective": {"trade_off": "effort", "aggregate": "mean"},
}
VALIDATED = {"unseen": named(range(7, 19)), "validation": {"top": 6, "runs": 18, "unseen_runs": 24}}
TRADING_WORK = {"trade_off": "work"}
MBO = {
    "instances": ["SDST50_ta001", "SDST50_ta011"],
    "unseen": [],
    "budget": 1000,
    "runs": 200,
    "race": {"in_flight": 12},
    "space": {"birds": [3, 11], "budget": {"min": 100, "max": 4000}},
}


def returns(values, instance=None, rng=None):
    """More steps bring less and less, and x is best at 0.7. Without an instance, the means over the first six."""
    size = 2 if instance is None else 1 + instance % 3
    luck = [rng.uniform(0.95, 1.05) if rng else 1 for _ in range(2)]
    cost = (1 + 9 / math.sqrt(values["steps"])) * (1 + 2 * (values["x"] - 0.7) ** 2)
    return {"cost": size * cost * luck[0], "effort": size * values["steps"] * luck[1], "x": values["x"]}


def means(entry, metric="effort"):
    figures = entry["validation"]
    return figures["metrics"][metric]["mean"], figures.get("mean_cost", figures.get("mean_deviation"))


def is_a_front(entries, metric="effort"):
    pairs = itertools.pairwise(means(entry, metric) for entry in entries)
    return len(entries) >= 3 and all(one[0] < other[0] and one[1] > other[1] for one, other in pairs)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A finished study and its folder. Read-only."""
    folder = tmp_path_factory.mktemp("front")
    return Commands(folder, returns, **KEYS, **VALIDATED).run(), folder


def test_the_front_is_spread_near_the_true_one_with_intervals_on_both_axes(stored):
    front = stored[0].export()["front"]
    assert is_a_front(front) and means(front[-1])[0] > 20 * means(front[0])[0]
    assert sum(abs(entry["parameters"]["x"] - 0.7) < 0.2 for entry in front) >= 0.7 * len(front)
    held = 0
    for entry in front:
        truth, figures = returns(entry["parameters"]), entry["validation"]
        for true, (low, high) in zip(
            (truth["cost"], truth["effort"]),
            (figures["interval"], figures["metrics"]["effort"]["interval"]),
            strict=True,
        ):
            assert high < 1.2 * low
            held += low <= true <= high
    assert held >= 1.4 * len(front)


def test_the_winner_and_the_other_ranks_are_no_worse_than_the_defaults_in_either_objective(stored):
    study, export = stored[0], stored[0].export()
    effort, cost = means(export["baselines"][0])
    assert all(means(entry)[0] <= 1.1 * effort and means(entry)[1] <= cost for entry in export["configurations"])
    assert study.winner == export["configurations"][0]["parameters"] and export["configurations"][0] in export["front"]
    assert means(export["configurations"][0])[1] <= min(
        means(each)[1] for each in export["front"] if means(each)[0] <= effort
    )
    assert export["outcome"] == "better"


def test_the_verdict_says_how_much_less_is_needed_at_the_cost_of_the_defaults(stored):
    export = stored[0].export()
    effort, cost = means(export["baselines"][0])
    least = next(entry for entry in export["front"] if means(entry)[1] <= cost)
    said = re.search(r"rank (\d+) is best in effort. Its effort is (\S+) times as much", mbotune.compare(stored[0]))
    assert int(said[1]) == least["rank"] and float(said[2]) == pytest.approx(means(least)[0] / effort, rel=0.01)


def test_within_picks_the_best_point_for_every_format(stored, tmp_path):
    study, folder = stored
    front = study.export()["front"]
    effort, cost = (sum(pair) / 2 for pair in zip(means(front[-2]), means(front[-1]), strict=True))
    printed = cli("export", "study", "--dir", folder, "--within", f"effort<={effort}", "--format", "parameters")
    assert json.loads(printed.stdout) == front[-2]["parameters"]
    picked = study.export(within=f"cost <= {cost}")
    assert [(each["rank"], each["trial"]) for each in picked["configurations"]] == [(1, front[-1]["trial"])]
    assert "worse than the defaults in effort" in picked["outcome"]
    assert study.export_text("csv").count("\n") == 1 + len(front)


@pytest.mark.parametrize(
    ("bound", "cause"),
    [("effort<=0.01", "the nearest has"), ("efort<=2", "Did you mean"), ("effort", "write one bound")],
)
def test_a_bad_bound_is_refused(stored, bound, cause):
    assert cause in refusal("export", "study", "--dir", stored[1], "--within", bound)


def test_optunas_pareto_front_is_the_validated_one(stored):
    study, folder = stored
    shown = optuna.load_study(study_name="study", storage=optuna_storage(folder))
    front = {entry["trial"]: pytest.approx(means(entry)[::-1]) for entry in study.export()["front"]}
    assert {trial.number: tuple(trial.values) for trial in shown.best_trials} == front
    assert shown.metric_names == ["mean cost", "mean effort"]


def test_the_report_draws_the_front_with_both_intervals(stored):
    study = stored[0]
    (drawn,) = (trace for trace in study.figures()["front"].data if trace.name == "front")
    assert list(drawn.x) == pytest.approx([means(entry)[0] for entry in study.export()["front"]])
    assert min(drawn.error_x.array) > 0 and min(drawn.error_y.array) > 0


def test_the_dashboard_draws_its_pareto_plot(stored, browser):
    with pages.serving("ours", stored[1]) as url:
        pages.show(browser, pages.page_of(url, "study"), "front-dashboard", plots=3, text="Pareto Front")
        drawn = browser.execute_script("return document.getElementById('graph-pareto-front').data.map(t => t.x.length)")
    assert len(stored[0].export()["front"]) in drawn
    pages.show(browser, stored[0].report().as_uri(), "front-report", plots=3, text="The front on the tuning instances")


@pytest.mark.slow
def test_a_killed_study_shows_its_leaders_and_goes_on_to_the_same_front(stored, tmp_path):
    commands = Commands(tmp_path, returns, **KEYS, **VALIDATED)
    leaders = commands.run(killed_after=200).export(provisional=True)["configurations"]
    assert len({entry["search"]["estimated_trade_off"] for entry in leaders}) >= 3
    assert commands.run().export() == stored[0].export() and not commands.has_repeated_a_run


@pytest.mark.slow
def test_a_front_can_be_finished_early_grow_and_continue_from_a_plain_study(tmp_path):
    commands = Commands(tmp_path, returns, **KEYS)
    commands.run(killed_after=200)
    assert is_a_front(commands.run(finish=150).export()["front"])
    assert is_a_front(commands.run(runs=400).export()["front"]) and not commands.has_repeated_a_run
    commands.run(name="plain", runs=100, objective=None)
    export = commands.run(name="next", runs=150, continue_from="plain").export()
    assert is_a_front(export["front"]) and export["continued_from"]["runs"] >= 100


@pytest.mark.slow
def test_every_point_keeps_the_constraints():
    objective = {"trade_off": "effort", "aggregate": "mean", "constraints": ["max(x) <= 0.4"]}
    front = simulate(returns, 6, **KEYS | {"objective": objective}).export()["front"]
    assert is_a_front(front) and all(entry["parameters"]["x"] <= 0.4 for entry in front)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"sampler": "tpe"}, {"repeatable": False}, {"solver": {"deterministic": True}}])
def test_other_kinds_of_study_find_a_front(keys):
    def cost(values, instance, rng):
        return returns(values, instance, None if "solver" in keys else rng)

    assert is_a_front(simulate(cost, 6, **KEYS | {"runs": 150} | keys).export()["front"])


@pytest.mark.slow
def test_a_time_is_traded_off_against_a_metric_that_is_maximized():
    def timed(values, instance, rng):
        figures = returns(values, instance, rng)
        return {"cost": figures["effort"], "recall": 1 / figures["cost"]}

    objective = {"measure": "reported-time", "cutoff": 999, "trade_off": {"metric": "recall", "direction": "maximize"}}
    study = simulate(timed, 6, **KEYS | {"objective": objective})
    recalls, times = zip(*(means(entry, "recall") for entry in study.export()["front"]), strict=True)
    assert len(times) >= 3 and list(recalls) == sorted(recalls, reverse=True) and list(times) == sorted(times)[::-1]
    assert study.winner["steps"] < 6 and "capped" not in set(study.runs().status)


@pytest.mark.slow
def test_a_metric_that_no_parameter_changes_costs_the_winner_nothing():
    def flat(values, instance, rng):
        return returns(values, instance, rng) | {"effort": instance * rng.uniform(0.98, 1.02)}

    assert returns(simulate(flat, 6, **KEYS).winner)["cost"] < 0.5 * returns({"steps": 10, "x": 0})["cost"]


def test_mbo_trades_off_its_work_and_each_point_runs_with_its_own_budget(tmp_path):
    study = mbotune.run(StudyDefinition(**MBO, objective=TRADING_WORK), workers=0, dir=tmp_path)
    front = study.export()["front"]
    assert is_a_front(front, "work") and "repeatable" not in study.export()
    assert all(means(entry, "work")[0] == pytest.approx(entry["modelled_ms"], rel=0.01) for entry in front)
    assert mbotune.solve("SDST50_ta002", study.winner).evaluations == study.winner.budget

    budget = front[0]["parameters"]["budget"]
    for format in ("json", "csv"):
        file = tmp_path / f"front.{format}"
        file.write_text(study.export_text(format))
        assert mbotune.read_export(file, rank=front[0]["rank"])[1] == budget
    command = study.export_text("command", within=f"work<={means(front[0], 'work')[0]}")
    solved = cli(*shlex.split(command.replace("{instance}", "SDST50_ta002"))[1:], "--json")
    assert json.loads(solved.stdout)["evaluations"] == budget


@pytest.mark.slow
def test_mbo_keeps_a_bound_on_its_work_with_the_runs_of_a_study_that_had_none(tmp_path):
    plain = StudyDefinition(**MBO | {"name": "plain", "runs": 60, "space": {"birds": [3, 5, 11]}})
    mbotune.run(plain.replace(baselines="iterated-greedy"), workers=0, dir=tmp_path)
    bounded = StudyDefinition(**MBO, objective={"constraints": "mean(work) <= 0.03"}, continue_from="plain")
    export = mbotune.run(bounded, workers=0, dir=tmp_path).export()
    winner = export["configurations"][0]
    assert 0.012 < means(winner, "work")[0] <= 0.03 and winner["validation"]["constraints"][0]["finding"] == "holds"
    assert export["continued_from"]["runs"] > 0


OWN = {"solver": {"function": "unused:solve"}, "instances": [{"name": "1"}], "space": SPACE}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (OWN | {"objective": {"trade_off": ["effort", "memory"]}}, "at most two objectives"),
        (OWN | {"objective": {"trade_off": "cost"}}, "is the objective itself"),
        (OWN | {"objective": {"trade_off": "seconds", "measure": "cpu-time", "cutoff": 1}}, "is the objective itself"),
        (OWN | {"objective": {"trade_off": "gap", "measure": "cpu-time", "capping": True}}, "capping does not go"),
        (OWN | {"objective": {"trade_off": "effort"}, "target": 1.0}, "target does not go"),
        (OWN | {"objective": {"trade_off": "effort"}, "strategy": "one-at-a-time"}, "needs the joint strategy"),
        (OWN | {"objective": {"trade_off": "effort"}, "sampler": "cmaes"}, "multi-objective"),
        ({"objective": {"trade_off": "seconds"}}, 'only metric is "work"'),
        ({"objective": TRADING_WORK, "work": 5}, "the same work"),
        ({"objective": TRADING_WORK, "budget": [10, 20], "space": {"budget": [5, 50]}}, "must be one number"),
        ({"objective": TRADING_WORK, "space": {"budget": {"min": 0, "max": 50}}}, "budget must be"),
        ({"space": {"budget": [5, 50]}}, "unless .objective. has trade_off"),
    ],
)
def test_what_makes_no_front_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        plan_of(StudyDefinition(**keys))


def test_a_metric_that_no_run_gives_stops_the_study():
    with pytest.raises(SolverError, match=r"efort, which is the trade-off.*Did you mean"):
        simulate(returns, 6, **KEYS | {"objective": {"trade_off": "efort"}})
