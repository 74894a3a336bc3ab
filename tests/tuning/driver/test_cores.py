"""How the driver uses many cores when run times are uneven, against a simulated clock; and what it says of that."""

import dataclasses
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import mbotune
from mbotune.api.running.progress_bar import progress_line
from mbotune.studies.analysis.core_use import core_use
from mbotune.tuning.budget.deadline import TimeAllowed
from mbotune.tuning.driver.reopening.reopen import opened
from mbotune.tuning.records.phases import SEARCH
from support.clocked import ClockedPool, lognormal_seconds, paid_seconds, run_clocked
from support.simulated import formula_plan
from support.synthetic import with_trials

CORES = 16


def finished(plan, pool, **options):
    """Returns the study with its history."""
    history = opened("clocked", plan.header, None)
    return run_clocked(plan, pool, history, **options), history


def uneven(repeatable, median=10):
    """Returns a study whose runs take very unlike times, its history, and the seconds that it took."""
    plan = formula_plan(lambda values, _, rng: 2 - values["x"] + rng.random() / 9, runs=960, repeatable=repeatable)[0]
    rng = random.Random(1)
    pool = ClockedPool(plan, CORES, lambda *_: lognormal_seconds(rng, median))
    return *finished(plan, pool, stored=False), pool.now()


def test_no_core_waits_in_a_study_that_is_not_repeatable(caplog, tmp_path):
    study, history, seconds = uneven(repeatable=False)
    assert paid_seconds(study) / (CORES * seconds) > 0.8 and "idle" not in caplog.text
    busy = np.sum(list(core_use(history).by_phase.values()), axis=0)
    assert busy.mean() == pytest.approx(paid_seconds(study) / seconds, rel=0.06)
    assert busy.max() == pytest.approx(CORES, abs=0.01)
    assert f"Use of cores: {busy.mean():.1f} on average" in study.report(tmp_path / "report.html").read_text()


def test_a_repeatable_study_says_once_that_its_cores_wait(caplog):
    study, _, seconds = uneven(repeatable=True)
    (idle,) = re.findall(r"(\d+)% of 16 cores have stood idle.*`repeatable = false`", caplog.text)
    assert int(idle) >= 25 and paid_seconds(study) / (CORES * seconds) < 0.75


def test_waiting_that_costs_only_seconds_draws_no_notice(caplog):
    uneven(repeatable=True, median=0.01)
    assert "idle" not in caplog.text


def test_progress_has_the_cores_in_use_and_a_run_that_may_hang_is_named_once(caplog):
    plan, shown = formula_plan(lambda values, *_: 1 + values["x"], runs=60, start_from=[{"x": 0.95}])[0], []

    def seconds_of(piece, _):
        return 600 if (piece.phase, piece.configuration, piece.runs.start) == (SEARCH, {"x": 0.95}, 0) else 2

    run_clocked(plan, ClockedPool(plan, 4, seconds_of), display=shown.append)
    assert len(re.findall(r"a run of x=0.95 on \d+ has taken 2\d s.*more than 2 s.*`timeout`", caplog.text)) == 1
    assert max(each.busy_cores for each in shown) == 4 and 590 < max(each.longest_run for each in shown) <= 600
    assert any(re.fullmatch(r"[12] of 4 cores busy \(longest run 0:09:\d\d\)", each.use_of_cores) for each in shown)


def test_a_run_of_several_cpus_counts_as_so_many_cores(caplog):
    plan = formula_plan(lambda values, _, rng: 2 - values["x"] + rng.random() / 9, runs=300, solver={"cpus": 4})[0]
    rng, shown = random.Random(1), []
    pool = ClockedPool(plan, CORES, lambda *_: lognormal_seconds(rng, 10))
    _, history = finished(plan, pool, stored=False, display=shown.append)
    assert np.sum(list(core_use(history).by_phase.values()), axis=0).max() == pytest.approx(64, rel=0.1)
    assert "64 of 64 cores busy" in {each.use_of_cores.partition(" (")[0] for each in shown}
    assert "of 64 cores have stood idle" in caplog.text


def test_a_progress_line_names_the_best_trial_without_its_parameters_and_fits_100_columns():
    space = {f"a_long_name_{number}": {"min": 0.0, "max": 1.0, "default": 0.5} for number in range(9)}
    plan, shown = formula_plan(lambda values, *_: 5 + values["a_long_name_0"], space=space, runs=60)[0], []
    finished(plan, ClockedPool(plan, 4, lambda *_: 3000), stored=False, display=shown.append)
    of_a_group = dataclasses.replace(shown[-1], phase="final race " + "a long folder " * 9, busy_cores=999, cores=1024)
    lines = list(map(progress_line, [*shown, of_a_group]))
    assert max(map(len, lines)) <= 100 and not any("a_long_name" in line for line in lines)
    assert all(re.search(r": best is trial \d+ at about 5(\.\d\d?)?, .* left", line) for line in lines[-2:])


@pytest.mark.slow
def test_a_time_limit_ends_a_run_that_hangs(tmp_path, caplog):
    folder = shutil.copytree(Path(__file__).parents[2] / "fixtures/faults/hang", tmp_path / "hang")
    definition = mbotune.load_definition(folder / "study.toml").replace(start_from=[{"x": 0.95}], trials=6)
    study = mbotune.run(definition, time_limit=12, workers=0, dir=tmp_path)
    assert re.search(r"the time limit has ended a run of x=0.9\d* on \d after .*`timeout`", caplog.text)
    assert "time limit ended it" in study.runs().query("status == 'timed out'").error.iloc[0]
    assert study.winner["x"] <= 0.9


@pytest.mark.parametrize("keys", [{"runs": 300}, {"runs": 100_000}, {}], ids=str)
@pytest.mark.parametrize(("cores", "limit"), [(2, 30), (2, 300), (16, 60)])
def test_a_time_limit_holds_and_goes_mostly_to_the_search(keys, cores, limit):
    plan = formula_plan(lambda values, _, rng: 2 - values["x"] + rng.random() / 9, 20, 20, **keys)[0]
    plan = with_trials(plan, None)
    pool = ClockedPool(plan, cores, lambda *_: 1.0)
    study, history = finished(plan, pool, stored=False, allowed=TimeAllowed(limit, 0.0))
    times = history.outcome.times
    assert pool.now() <= 1.05 * limit and times["search"].seconds > pool.now() / 2
    assert study.export()["configurations"][0]["unseen"]["runs"] >= 2
