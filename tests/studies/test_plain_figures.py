"""Each figure says what it rests on, and a study ends on one screen."""

import re

import numpy as np
import pytest

import mbotune
from mbotune.studies.analysis.listing import listing_of
from mbotune.studies.pages.latex import as_latex
from mbotune.studies.pages.table import list_table
from support.commands import Commands
from support.simulated import simulate
from support.studies import optuna_study

TIMED = {"measure": "reported-time", "cutoff": 0.3}
TWO = {name: {"min": 0.0, "max": 1.0, "default": 0.9} for name in "xy"}


def times_out(values, instance, rng):
    return 9 if values["x"] > 0.8 and rng.random() < 0.7 else (0.05 + 0.1 * values["y"]) * rng.uniform(0.8, 1.2)


def crashing_score(values, instance, rng):
    if rng.random() < (0.3 if values["x"] > 0.6 else 0.02):
        return None
    return 10 * instance * (2 - values["y"]) * rng.uniform(0.9, 1.1)


@pytest.fixture(scope="module")
def timed():
    return simulate(times_out, 4, 3, TWO, runs=200, objective=TIMED, validation={"runs": 40, "ablation_runs": 16})


def test_no_table_gives_a_time_beyond_the_cutoff_as_measured(timed):
    beyond = 0
    for name, frame in timed.tables().items():
        for column in {"defaults", "tuned", "reported time (s)"} & set(frame.columns):
            for row in frame[frame[column] > TIMED["cutoff"]].to_dict("records"):
                assert row[f"basis of {column}"] == "penalised", name
                beyond += 1
    assert beyond > 5
    assert "penalised" in set(timed.tables()["ablation"]["basis of gain alone"])


def test_mean_seconds_with_timeouts_are_a_lower_bound(timed):
    rows = timed.tables()["metrics"].query("instances == 'tuning'").set_index("of")
    assert (rows["basis of mean"]["defaults"], rows["basis of mean"]["rank 1"]) == ("lower bound", "measured")


def test_a_penalised_figure_is_marked_and_explained_in_every_form(timed, tmp_path):
    note = "unsolved runs are counted as 10 times the cutoff of 0.3 s"
    assert re.search(r"\d s\* ", timed.verdict()) and note in timed.verdict()
    page = timed.report(tmp_path / "r.html")
    for file in (page, tmp_path / "r-tables/validation-tuning.md", tmp_path / "r-tables/validation-tuning.tex"):
        assert note in file.read_text()
    assert "penalised gain" in timed.figures()["gain"].layout.xaxis.title.text
    assert "penalised gain" in timed.figures()["ablation"].layout.xaxis.title.text
    listed = list_table([listing_of(timed.history)])
    assert listed.rows[0][4].endswith("*") and note in str(listed) and note in as_latex(listed, "list")


def test_an_evaluation_begins_with_its_answer_and_marks_a_penalised_mean(tmp_path):
    commands = Commands(tmp_path, times_out, space=TWO, objective=TIMED, runs=60)
    configurations = [f"x={x},y={y}" for x, y in [(0.1, 0.0), (0.2, 0.5), (0.3, 0.9), (0.85, 0.1), (0.95, 0.1)]]
    told = mbotune.compare(commands.evaluate(configurations, runs=240))
    opening = told.partition("\n\n")[0].splitlines()
    assert opening[0].startswith("Best: x=0.1,y=0.0, with a mean reported time of 0.0") and len(opening) <= 5
    assert re.search(r"\n  defaults +\d\.\d\d\*", told) and "* Penalised: " in told


def test_a_time_has_three_digits(timed):
    means = re.findall(r"([\d.]+) s\b", timed.verdict().partition("Penalised")[0])
    assert len(means) == 4 and {len(each.replace(".", "").lstrip("0")) for each in means} == {3}


def test_a_small_real_gain_is_not_printed_as_zero():
    study = simulate(lambda values, instance, rng: 1e6 + 30 * values["x"] + rng.random(), 6, runs=200)
    ours, theirs, gain = re.search(r"6 tuning +(\S+) +(\S+) +(\S+)", study.verdict()).groups()
    assert float(gain) == pytest.approx(0.0006, rel=0.15) and float(ours) < float(theirs)
    assert not re.search(r" 0\.00 ", mbotune.compare(study))


@pytest.mark.parametrize("aggregate", ["relative", "mean", "rank"])
def test_wins_and_ties_agree_with_the_intervals_of_the_instances(aggregate):
    objective = {"direction": "maximize", "aggregate": aggregate}
    study = simulate(crashing_score, 12, space=TWO, runs=250, objective=objective, validation={"runs": 180})
    rows = study.tables()["instances"].query("instance != 'mean'")
    figures = study.export()["configurations"][0]["validation"]
    assert figures["wins"] == (rows["95% low"] > 0).sum() > 0 and figures["losses"] == (rows["95% high"] < 0).sum()
    assert figures["wins"] + figures["ties"] + figures["losses"] == len(rows)


@pytest.mark.parametrize("aggregate", ["relative", "mean"])
def test_a_scores_gain_with_failures_follows_from_the_manuals_rule(aggregate):
    objective = {"direction": "maximize", "aggregate": aggregate}
    study = simulate(crashing_score, 4, space=TWO, runs=200, objective=objective, validation={"runs": 60, "top": 1})
    export = study.export()
    runs = study.runs().query("phase == 'validation'").sort_values("run")
    saved, size = [], []
    for instance, own in runs.groupby("instance"):
        is_default = own.configuration == "x=0.9 y=0.9"
        sides = [own.cost[is_default], own.cost[~is_default]]
        theirs, ours = (side.fillna(-10 * export["scales"][instance]).to_numpy() for side in sides)
        smaller, larger = sorted(side.abs().median() for side in sides)
        weight = 1 / max(np.sqrt(smaller * larger), larger / 3) if aggregate == "relative" else 1
        saved.append(weight * (ours - theirs).mean())
        size.append(weight * np.abs(theirs).mean())
    assert runs.cost.isna().any() and "both signs" in study.verdict()
    gain = export["configurations"][0]["validation"]["gain_over_defaults"]
    assert gain == pytest.approx(100 * sum(saved) / sum(size), rel=1e-4)


def test_the_worst_of_so_many_runs_is_one_of_them():
    def solve(values, instance, rng):
        return {"cost": 1 + values["x"], "memory": rng.uniform(0, 100)}

    keys = {"objective": {"constraints": ["max(memory) <= 200"]}, "validation": {"runs": 4, "top": 1}}
    study = simulate(solve, 2, space={"x": {"values": [0, 1], "default": 1}}, runs=300, **keys)
    count, worst = re.search(r"the worst of (\d+) runs had ([\d.]*\d)", mbotune.compare(study)).groups()
    own = study.runs().query("configuration == 'x=0'")
    validated = own.query("phase == 'validation'").memory
    assert int(count) == len(validated) and float(worst) == pytest.approx(validated.max(), rel=1e-5)
    assert own.memory.max() > validated.max()


def test_a_study_of_many_parameters_ends_on_one_screen():
    space = {f"a_parameter_with_a_long_name_{at}": {"min": 0.0, "max": 1.0, "default": 0.9} for at in range(30)}

    def solve(values, instance, rng):
        return None if rng.random() < 0.05 else {"cost": 1 + sum(values.values()), "gap": rng.random()}

    study = simulate(solve, 6, 6, space, runs=120, objective={"constraints": ["mean(gap) <= 0.6", "max(gap) <= 2"]})
    lines = study.verdict().splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 100


def test_the_winner_is_named_by_what_differs_from_the_defaults():
    space = {"x": {"values": [1, 2], "default": 2}, "mode": {"values": ["fine", "coarse"], "default": "fine"}}
    study = simulate(
        lambda values, _, rng: values["x"] + (values["mode"] == "coarse") + rng.random(), 6, 0, space, runs=200
    )
    assert study.verdict().splitlines()[:2] == [
        "Winner: x=1, and otherwise the defaults",
        "The winner is better than the defaults, so use it.",
    ]


@pytest.mark.parametrize("seed", range(6))
def test_the_verdict_advises_the_winner_just_where_the_export_does(seed):
    def solve(values, instance, rng):
        if values["x"] > 0.5 and rng.random() < 0.02 * (seed % 3):
            return None
        return 1 - 0.5 * (seed % 2) * values["x"] + 0.05 * rng.random()

    study = simulate(solve, 6, 6, runs=150, seed=seed, objective={"penalty": 1.2})
    advice = study.verdict().splitlines()[1]
    assert advice.endswith("so use it.") == (study.export()["outcome"] == "better")
    assert "read the warnings" not in advice or "\nWarning: " in study.verdict()


def test_defaults_that_validate_ahead_of_the_winner_keep_their_measured_value_in_optuna(tmp_path):
    ahead = 0
    for seed in range(12):  # no parameter matters, so they do in about half of the studies
        study = Commands(tmp_path / str(seed), lambda _, __, rng: 1 + rng.random(), runs=40, seed=seed).run()
        export, shown = study.export(), optuna_study(tmp_path / str(seed), study.name)
        winner, defaults = export["configurations"][0], export["baselines"][0]["validation"]["mean_cost"]
        assert shown.trials[0].value == pytest.approx(defaults, rel=1e-4) and shown.best_trial.number == winner["trial"]
        if (ahead := ahead + (defaults < winner["validation"]["mean_cost"])) == 2:
            break
    assert ahead
