"""A study that starts with the runs of earlier ones."""

import re

import pytest

import mbotune
from mbotune import InputError
from mbotune.tuning.programs.command_line import CommandLine
from support.commands import XY, Commands, bowl, named
from support.marks import slow
from support.solvers import solver_study
from support.studies import run_small

NARROW = XY | {"x": {"min": 0.0, "max": 0.5, "default": 0.2}}
TIME = {"measure": "reported-time", "cutoff": 6}


def earlier_runs(study):
    runs = study.runs(details=True)
    return runs[runs.phase == "earlier"]


@pytest.mark.parametrize(
    "keys", [{}, slow({"seed": 2}), slow({"repeatable": False}), {"solver": {"deterministic": True}}]
)
def test_a_wider_range_starts_from_the_earlier_runs_which_are_free_and_never_validate(tmp_path, keys, caplog):
    shared = {"solver": keys.pop("solver")} if "solver" in keys else {}
    commands = Commands(tmp_path, **shared)
    first = commands.run(name="first", runs=300, space=NARROW).runs(details=True)
    before, keys = len(commands.calls), keys | {"runs": 120, "continue_from": ["first"]}
    commands.run(**keys, killed_after=40)
    study = commands.run(**keys)
    runs, searched = study.runs(details=True), first[first.phase.isin(["search", "final"])]
    assert len(earlier_runs(study)) == len(searched) and study.winner["x"] > 0.55
    assert runs.phase.isin(["search", "final"]).sum() <= 120
    assert len(commands.calls) - before <= 120 + 4 * 20  # the least validation of two configurations on two sets
    assert not commands.has_repeated_a_run
    seen, validated = (runs[runs.phase.isin(each)] for each in (["earlier", "search", "final"], ["validation"]))
    assert shared or not set(seen.seed) & set(validated.seed)
    assert re.search(rf"continue_from: \d+ of the {len(first)} runs of study 'first' are taken", caplog.text)
    assert ("on other seeds" in caplog.text) == ("seed" in keys)
    assert study.export()["continued_from"]["studies"] == ["first"]
    assert "seed" not in keys or study.report().exists()


def test_a_kill_changes_nothing_and_a_chain_takes_each_run_once(tmp_path):
    commands = Commands(tmp_path, runs=100)
    commands.run(name="a")
    whole = commands.run(name="b", continue_from="a")
    commands.run(name="c", continue_from="a", killed_after=30)
    assert commands.run(name="c", continue_from="a").export() == whole.export() | {"study": "c"}
    mbotune.delete_study("c", dir=tmp_path)
    commands.calls.clear()
    chained = commands.run(name="d", continue_from=["a", "b"], runs=None, trials=5)
    tuned = whole.runs(details=True).phase.isin(["earlier", "search", "final"]).sum()
    assert len(earlier_runs(chained)) == tuned and chained.export()["trials"] == whole.export()["trials"] + 5
    assert not chained.runs(details=True).query("phase != 'control'").duplicated(["x", "y", "instance", "seed"]).any()


def test_only_the_same_runs_are_taken_and_the_notice_says_why_not_the_others(tmp_path, caplog):
    commands = Commands(tmp_path, lambda values, instance, _: bowl(values, instance), runs=100)
    commands.run(name="first", space={"x": XY["x"]})

    def taken(name, **keys):
        caplog.clear()
        return earlier_runs(commands.run(name=name, continue_from="first", **keys))

    assert set(taken("added").y) == {0.9}
    assert taken("no default", space=XY | {"y": {"min": 0.0, "max": 1.0}}).empty
    assert "y is new, and has no default" in caplog.text
    assert taken("narrow", space=NARROW).x.max() <= 0.5 and "lie outside the space" in caplog.text
    assert set(taken("fewer", instances=named([1, 2, 20])).instance) == {"1", "2"}
    assert "instances are gone or have changed" in caplog.text
    assert len(taken("by rank", objective={"aggregate": "rank"})) > 80
    assert taken("timed", objective=TIME).empty and "they measured cost" in caplog.text
    assert taken("other", solver={"function": "other:solve"}).empty and "function has changed" in caplog.text
    assert set(taken("swapped", instances=named([1, 7]), unseen=named([2, 8])).instance) == {"1"}
    assert "was tuned on 1 of the unseen instances" in mbotune.compare(mbotune.load_study("swapped", dir=tmp_path))
    back = commands.run(name="removed", continue_from="added", space={"x": XY["x"]})
    assert len(earlier_runs(back)) >= 80 and "y is gone, and did not have its default" in caplog.text


def test_a_new_cutoff_judges_the_earlier_times_again(tmp_path):
    commands = Commands(tmp_path, runs=200)
    first = commands.run(name="first", objective=TIME | {"capping": False}).runs(details=True)
    first = first[first.phase.isin(["search", "final"])]
    longer = earlier_runs(commands.run(name="longer", continue_from="first", objective=TIME | {"cutoff": 20}))
    assert (longer.status == "capped").sum() == (first.status == "timed out").sum() > 0
    shorter = earlier_runs(commands.run(name="shorter", continue_from="first", objective=TIME | {"cutoff": 3}))
    assert (shorter.status == "timed out").sum() == (first.seconds >= 3).sum() and shorter.cost.max() < 3


def test_an_edited_solver_hands_nothing_on_and_a_missing_study_is_named(tmp_path, caplog):
    file = solver_study(tmp_path, runs=30, continue_from=[])
    mbotune.run(file, name="first", workers=0, dir=tmp_path)
    (tmp_path / "solver.py").write_text((tmp_path / "solver.py").read_text() + "\n# edited")
    again = mbotune.load_definition(file).replace(continue_from="first")
    assert earlier_runs(mbotune.run(again, workers=0, dir=tmp_path)).empty
    assert re.search(r"0 of the \d+ runs .* are not, as the solver.s files have changed", caplog.text)
    with pytest.raises(InputError, match=r"continue_from: there is no study 'frist'.*Did you mean 'first'"):
        mbotune.run(again.replace(continue_from="frist", name="next"), workers=0, dir=tmp_path)


def test_mbo_continues_with_the_costs_that_each_seed_gives(tmp_path, solved):
    first = run_small(tmp_path, name="first", trials=10, space={"birds": {"min": 11, "max": 41}})
    solved.clear()
    study = run_small(tmp_path, trials=6, continue_from="first")
    old, new = (each.runs(details=True) for each in (first, study))
    assert sum(solved) == len(new) - len(old)
    columns = ["birds", "instance", "seed", "cost"]
    tuned = old[old.phase.isin(["search", "final"])]
    assert sorted(earlier_runs(study)[columns].values.tolist()) == sorted(tuned[columns].values.tolist())
    assert "Convergence of the validation runs" in study.report().read_text()


@pytest.mark.parametrize(
    ("new", "is_same"),
    [
        (["s", "-x", "{x}", "--y", "{y}", "-q"], True),
        (["s", "-x", "{x}", "--y={y}", "-q"], True),
        (["s", ["--y", "{y}"], "-x", "{x}", "-q"], True),
        (["s", "-x", "{x}", "-q", "{y}"], True),
        (["s", "-x", "{x}", "-{y}"], True),
        (["s", "-x", "{x}", "--y={y}"], False),
        (["s", "-x", "{x}", "--fast", "--y", "{y}", "-q"], False),
        (["t", "-x", "{x}", "--y={y}", "-q"], False),
    ],
)
def test_a_command_that_only_gains_a_parameter_is_the_same(new, is_same):
    old = CommandLine(["s", "-x", "{x}", "-q"], {"x": {}})
    assert CommandLine(new, {"x": {}, "y": {}}).is_extension_of(old, {"y": "q"}) == is_same


def test_the_earlier_runs_teach_the_model(tmp_path):
    commands = Commands(tmp_path)
    commands.run(name="first", runs=400)
    proposed = commands.run(continue_from="first", runs=60).trials().tail(8)
    assert proposed.apply(lambda row: bowl(row, 0), axis=1).median() < 1.3  # at random, it would be near 1.9
