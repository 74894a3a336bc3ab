"""Solvers that invite a wrong verdict."""

import random

import pytest

import mbotune
from mbotune.tuning.programs.cost_reading import read_cost
from support.commands import Commands, named
from support.programs import FIXTURES, copy_case, replace, tune, tune_in_memory, winners_figures


@pytest.mark.parametrize("is_continued", [False, True])
def test_a_program_that_is_rebuilt_behind_a_wrapper_gains_nothing(tmp_path, caplog, is_continued):
    """No file that the study knows of changes, so only repeated runs can tell."""
    commands = Commands(tmp_path, lambda values, instance, rng: 100 + 4 * rng.random(), instances=named(range(4)))
    commands.run(name="first", runs=60)
    commands.cost = lambda values, instance, rng: 95 + 4 * rng.random()
    later = (
        {"name": "second", "continue_from": ["first"], "runs": 60} if is_continued else {"name": "first", "runs": 120}
    )
    export = commands.run(**later).export()
    assert "the solver's results have changed" in caplog.text
    assert export["configurations"][0]["validation"]["mean_cost"] < 99
    assert export["baselines"][0]["validation"]["mean_cost"] < 99


def test_a_file_that_is_added_last_is_a_new_version(tmp_path, caplog):
    file = copy_case("verdicts/two-endings", tmp_path)
    for name in ("a.txt", "z.txt"):
        file.with_name(name).write_text(name)
    replace(file, "[solver]", '[solver]\nfiles = ["a.txt"]')
    tune(file, runs=24)
    replace(file, '["a.txt"]', '["a.txt", "z.txt"]')
    tune(file, runs=30)
    assert "the solver's files have changed" in caplog.text


def test_an_upgraded_package_is_a_new_version_and_the_export_lists_it(tmp_path, monkeypatch, caplog):
    site = tmp_path / "site-packages"
    (site / "engine-1.0.dist-info").mkdir(parents=True)
    (site / "engine.py").write_text("LEVEL = 1\n")
    (site / "engine-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: engine\nVersion: 1.0\n")
    (site / "engine-1.0.dist-info/RECORD").write_text("engine.py,,\n")
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site))
    file = copy_case("verdicts/inactive-value", tmp_path)
    replace(file.with_name("f.py"), "def solve", "import engine\ndef solve")
    assert tune(file, runs=24).export()["solver_packages"] == {"engine": "1.0"}
    replace(site / "engine-1.0.dist-info/METADATA", "Version: 1.0", "Version: 2.0")
    assert tune(file, runs=30).export()["solver_packages"] == {"engine": "2.0"}
    assert "the solver's files have changed" in caplog.text


def test_a_solver_may_end_in_optimal_or_feasible(tmp_path):
    study = tune_in_memory(FIXTURES / "verdicts/two-endings/study.toml")
    assert winners_figures(study)["mean_cost"] < 12 and set(study.runs().status) == {"ok"}


@pytest.mark.parametrize(
    ("usual", "line", "is_cost"),
    [
        ("cost 12 after 3 iterations", "cost 9 after 1 iteration", True),
        ("Optimal cost: 12", "Feasible cost: 14", True),
        ("12.5", "3 errors", False),
        ("cost 12", "cost 0 (infeasible)", False),
        ("12 optimal", "0 not feasible", False),
        ("best value 12", "no best value in 3 s", False),
    ],
)
def test_a_cost_is_known_by_the_words_around_it(usual, line, is_cost):
    assert (read_cost(None, usual, "").words == read_cost(None, line, "").words) == is_cost


def test_redoing_does_not_wash_out_a_racy_crash(tmp_path):
    race = random.Random(1)  # which no run's seed decides

    def cost(values, instance, rng):
        if values["threads"] == "many" and race.random() < 0.4:
            return None
        return {"one": 100, "many": 95}[values["threads"]] + rng.gauss(0, 1)

    space = {"threads": {"values": ["one", "many"], "default": "one"}, "x": {"min": 0.0, "max": 1.0, "default": 0.5}}
    commands = Commands(tmp_path, cost, instances=named(range(4)), unseen=None, space=space, runs=120)
    failed = (commands.run().runs().status == "failed").sum()
    for _ in range(2):
        study = commands.run(redo_failed=True)
        assert study.winner["threads"] == "one" and (study.runs().status == "failed").sum() == failed > 0


def test_equal_modes_do_not_differ_on_new_instances_and_each_evaluation_has_its_own_seeds(tmp_path):
    def cost(values, instance, rng):
        """The modes are equally good over all instances, but each suits some instances better."""
        return 100 + random.Random(f"{values['mode']}new{instance}").gauss(0, 10) + rng.gauss(0, 1.4)

    space = {"mode": {"values": ["a", "b", "c"], "default": "a"}}
    commands = Commands(tmp_path, cost, instances=named(range(12)), unseen=None, space=space)
    first = commands.evaluate(["mode=b", "mode=c"], runs=36)
    pairs = first.export()["pairs"]
    assert {pair["speaks_for"] for pair in pairs} == {"new instances"}
    assert not any(pair["difference_shown"] for pair in pairs)
    assert any(pair["on_these_instances"]["difference_shown"] for pair in pairs)
    again = commands.evaluate(["mode=b"], runs=36, name="again")
    assert set(first.runs(details=True).seed).isdisjoint(again.runs(details=True).seed)


def test_a_value_that_would_be_inactive_is_refused(tmp_path):
    with pytest.raises(mbotune.InputError, match=r"\bq\b.*inactive"):
        mbotune.evaluate(FIXTURES / "verdicts/inactive-value/study.toml", ["q=1"], workers=0, dir=tmp_path)
