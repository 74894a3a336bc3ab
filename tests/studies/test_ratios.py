import numpy as np
import pytest

from mbotune.studies.analysis.ratios import rare_loss, ratio_of_means, speed_up
from mbotune.studies.analysis.statistics import on_these_instances
from support.heavy_tails import KINDS, covers, judged, says_better


def saving(theirs, ours, losses=None):
    seen = [100 * rare_loss(list(each)) / each.size for each in (ours, theirs)] if losses is None else losses
    return ratio_of_means(100 * (theirs - ours), theirs, on_these_instances, *seen)


def test_without_rare_losses_the_interval_is_fiellers():
    rng = np.random.default_rng(0)
    theirs, ours = rng.normal(10, 2, (1, 30)), rng.normal(6, 1, (1, 30))
    (a, b), (_, c) = np.cov(ours[0], theirs[0]) / 30 * 2.04523**2
    x, y = ours.mean(), theirs.mean()
    ends = 100 * (1 - np.roots([y * y - c, -2 * (x * y - b), x * x - a]))
    assert saving(theirs, ours, (0, 0)).interval == pytest.approx(sorted(ends), rel=1e-5)


def test_ordinary_noise_is_no_rare_loss_even_where_it_grows_with_the_level():
    rng = np.random.default_rng(0)
    samples = [size * rng.normal(1, 0.1, 20) for size in (1, 10, 1000)]
    assert rare_loss(samples) == 0
    assert rare_loss([*samples, np.array([10, 11, 600, 9])]) == pytest.approx(590, rel=0.2)


def test_room_for_losses_restores_the_coverage_that_a_student_interval_loses():
    rng, covered = np.random.default_rng(0), {"plain": [], "with room": []}
    for _ in range(200):
        theirs = rng.normal(2, 0.1, (10, 10))
        ours = np.where(rng.random((10, 10)) < 0.01, 30, rng.normal(1, 0.1, (10, 10)))
        for name, losses in (("plain", (0, 0)), ("with room", (100 * 29 / 100, 0))):
            low, high = saving(theirs, ours, losses).interval
            covered[name].append(low <= 100 * (1 - 1.29 / 2) <= high)
    assert np.mean(covered["plain"]) < 0.75 and np.mean(covered["with room"]) > 0.95


@pytest.mark.slow
def test_whole_studies_with_heavy_tails_hold_the_truth_or_claim_nothing():
    kinds = [kind for kind in KINDS.values() if kind.instances < 100]
    results = [judged(kind, slope, seed, runs=200) for kind in kinds for slope in (0.5, 0) for seed in range(4)]
    bounded = [(figures, truth) for figures, truth in results if figures["gain_interval"]]
    assert len(bounded) >= len(results) / 2 and np.mean([covers(*each) for each in bounded]) >= 0.87
    assert np.mean([says_better(figures) for figures, truth in results if truth < 1e-6]) <= 0.05
    assert any(says_better(figures) for figures, truth in results if truth > 1e-6)


def test_a_saving_as_a_speed_up():
    assert [speed_up(gain) for gain in (-100, 0, 75, 100)] == [0.5, 1, 4, np.inf]


def test_timeouts_of_the_defaults_do_not_hide_a_lead_that_holds_without_them():
    theirs = np.array([[26, 30, 400], [28, 33, 27], [31, 400, 29]], float)
    gain = saving(theirs, np.full((3, 3), 1.2) + np.arange(3) / 10, (0, 100 * 370 / 9))
    assert 90 < gain.interval[0] < gain.value < gain.interval[1] <= 100 and gain.p_value < 0.01
