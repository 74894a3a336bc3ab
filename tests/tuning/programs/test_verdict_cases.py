"""Real programs that invite a wrong verdict. Each is a folder of fixtures/verdicts."""

import shutil
from pathlib import Path

import pytest

import mbotune
from mbotune.tuning.programs.cost_reading import read_cost

CASES = Path(__file__).parents[2] / "fixtures/verdicts"


@pytest.fixture
def case(tmp_path):
    return lambda name: shutil.copytree(CASES / name, tmp_path / name)


def tune(folder, **options):
    return mbotune.run(folder / "study.toml", workers=0, dir=folder.parent / "results", **options)


def evaluate(folder, configurations, **options):
    return mbotune.evaluate(folder / "study.toml", configurations, workers=0, dir=folder.parent / "results", **options)


def replace(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize("is_continued", [False, True])
def test_a_program_that_is_rebuilt_behind_a_wrapper_gains_nothing(case, caplog, is_continued):
    folder = case("rebuilt-solver")
    tune(folder, name="first")
    replace(folder / "solver", "level = 100", "level = 95")
    if is_continued:
        replace(folder / "study.toml", "runs = 200", 'runs = 200\ncontinue_from = ["first"]')
    export = (tune(folder) if is_continued else tune(folder, name="first", runs=400)).export()
    assert "the solver's results have changed" in caplog.text
    assert export["configurations"][0]["validation"]["mean_cost"] < 99
    assert export["baselines"][0]["validation"]["mean_cost"] < 99


def test_a_file_that_is_added_last_is_a_new_version(case, caplog):
    folder = case("two-endings")
    for name in ("a.txt", "z.txt"):
        (folder / name).write_text(name)
    replace(folder / "study.toml", "[solver]", '[solver]\nfiles = ["a.txt"]')
    tune(folder, runs=40)
    replace(folder / "study.toml", '["a.txt"]', '["a.txt", "z.txt"]')
    tune(folder, runs=50)
    assert "the solver's files have changed" in caplog.text


def test_an_upgraded_package_is_a_new_version_and_the_export_lists_it(case, tmp_path, monkeypatch, caplog):
    site = tmp_path / "site-packages"
    (site / "engine-1.0.dist-info").mkdir(parents=True)
    (site / "engine.py").write_text("LEVEL = 1\n")
    (site / "engine-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: engine\nVersion: 1.0\n")
    (site / "engine-1.0.dist-info/RECORD").write_text("engine.py,,\n")
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site))
    folder = case("inactive-value")
    replace(folder / "f.py", "def solve", "import engine\ndef solve")
    assert tune(folder, runs=40).export()["solver_packages"] == {"engine": "1.0"}
    replace(site / "engine-1.0.dist-info/METADATA", "Version: 1.0", "Version: 2.0")
    assert tune(folder, runs=50).export()["solver_packages"] == {"engine": "2.0"}
    assert "the solver's files have changed" in caplog.text


def test_a_solver_may_end_in_optimal_or_feasible(case):
    study = tune(case("two-endings"))
    assert study.export()["configurations"][0]["validation"]["mean_cost"] < 12 and set(study.runs().status) == {"ok"}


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


def test_redoing_does_not_wash_out_a_racy_crash(case):
    folder = case("racy-crash")
    replace(folder / "f.py", "0.15", "0.4")  # so that no search misses it by chance
    failed = (tune(folder).runs().status == "failed").sum()
    for _ in range(4):
        study = tune(folder, redo_failed=True)
    assert study.winner["threads"] == "one" and (study.runs().status == "failed").sum() == failed > 0


def test_equal_modes_do_not_differ_on_new_instances_and_each_evaluation_has_its_own_seeds(case):
    folder = case("equal-modes")
    first = evaluate(folder, ["mode=b", "mode=c"], runs=36)
    pairs = first.export()["pairs"]
    assert {pair["speaks_for"] for pair in pairs} == {"new instances"}
    assert not any(pair["difference_shown"] for pair in pairs)
    assert any(pair["on_these_instances"]["difference_shown"] for pair in pairs)
    again = evaluate(folder, ["mode=b"], runs=36, name="again")
    assert set(first.runs(details=True).seed).isdisjoint(again.runs(details=True).seed)


def test_a_value_that_would_be_inactive_is_refused(case):
    with pytest.raises(mbotune.InputError, match=r"\bq\b.*inactive"):
        evaluate(case("inactive-value"), ["q=1"])
