"""The key `time_limit`. The clock's answers are given, so that no test depends on its speed."""

import pytest

import mbotune
from mbotune.tuning.budget.deadline import Deadline
from support.command_line import cli, refusal
from support.studies import small, study_file


@pytest.fixture
def limits_asked(monkeypatch):
    """The time is up at the sixth question. Returns the limit that each was about."""
    asked = []

    def allows(deadline, **_):
        asked.append(deadline.allowed.seconds)
        return len(asked) < 6

    monkeypatch.setattr(Deadline, "allows", allows)
    return asked


@pytest.mark.parametrize(("flags", "limit"), [([], 5000), (["--time-limit", 7000], 7000)])
def test_a_time_limit_in_a_study_file_ends_the_search_unless_the_flag_replaces_it(tmp_path, limits_asked, flags, limit):
    cli("run", study_file(tmp_path, time_limit=5000, trials=40), "--workers", 0, *flags, cwd=tmp_path)
    study = mbotune.load_study("small", dir=tmp_path / "results")
    assert set(limits_asked) == {limit} and study.export()["trials"] < 40
    assert "time_limit" not in study.export_text("study")  # its counts repeat it


def test_a_time_limit_takes_the_place_of_the_default_trials():
    assert mbotune.StudyDefinition().limits.trials == 200
    assert mbotune.StudyDefinition(time_limit=60).limits.trials is None


def test_a_dry_run_says_how_many_runs_a_time_limit_allows(tmp_path):
    asked = {"workers": 4, "run_seconds": 2, "dir": tmp_path}
    alone = mbotune.dry_run(small(trials=None, time_limit=600), **asked)
    with_trials = mbotune.dry_run(small(time_limit=600), **asked)
    assert all("within 600 s, which allows at most 1,200 runs" in text for text in (alone, with_trials))
    assert "validation" in with_trials and "validation" not in alone


def test_an_evaluation_leaves_a_studys_time_limit_out(tmp_path):
    assert mbotune.evaluate(small(time_limit=600), ["birds=3"], runs=12, workers=0, dir=tmp_path).finished


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"time_limit": "10 min"}, "time_limit must be a positive number of seconds"),
        ({"time_limit": 60, "strategy": "one-at-a-time"}, "needs the joint strategy"),
    ],
)
def test_a_bad_time_limit_is_refused(tmp_path, keys, cause):
    assert cause in refusal("run", study_file(tmp_path, **keys), "--workers", 0, cwd=tmp_path)
