import numpy as np
import pytest
from scipy import stats

import mbotune
from mbotune.seeds import derive_seed
from mbotune.studies.analysis.statistics import holm, on_such_instances, on_these_instances, wins_ties_losses
from mbotune.study import Study
from support.studies import small
from support.synthetic import SyntheticPool, run_synthetic, synthetic_plan

STUDIES = 400


def test_estimates_agree_with_scipy():
    table = np.random.default_rng(0).normal(0.3, 1, (6, 9))
    for ours, sample in (
        (on_these_instances(table[:1]), table[0]),
        (on_such_instances(table), table.mean(axis=1)),
    ):
        theirs = stats.ttest_1samp(sample, 0)
        assert (*ours.interval, ours.p_value) == pytest.approx((*theirs.confidence_interval(), theirs.pvalue))


def test_holm_on_a_worked_example():
    assert holm([0.01, 0.04, 0.03, 0.005, 0.6]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.6])


def test_an_instance_is_a_tie_unless_its_own_interval_excludes_zero():
    assert wins_ties_losses(np.array([[1, 1.1, 0.9], [5, -4, 1], [0, 0, 0], [-2, -2, -2]])) == (1, 2, 1)


def test_one_unseen_instance_gives_no_interval():
    assert on_such_instances(np.ones((1, 50))).interval is None


def whole_studies(mean_of):
    """Searches, final races and validations, so that any luck that selection leaks would show."""
    definition = small(
        instances="SDST10_ta00[1-3]",
        unseen="SDST10_ta00[4-9]",
        sampler="grid",
        space={"birds": [3, 5, 7, 9]},
        race={"first_runs": 6, "full_runs": 12, "finalists": 3, "final_runs": 36},
        validation={"top": 3, "runs": 30, "unseen_runs": 24, "ablation_runs": 0},
    )
    plan = synthetic_plan(definition)
    for seed in range(STUDIES):
        reseeded = type(plan)(**vars(plan) | {"definition": definition.replace(seed=seed)})
        pool = SyntheticPool(lambda algorithm, instance, seed=seed: mean_of(algorithm, instance, seed))
        yield Study(run_synthetic(reseeded, pool))


def share_covering(entries, key, truth):
    return np.mean([entry[key]["gain_interval"][0] <= truth <= entry[key]["gain_interval"][1] for entry in entries])


def test_intervals_cover_a_known_gain_95_times_in_100():
    def mean_of(algorithm, instance, seed):
        # The gain is 0.5 on the tuning instances, and 0.5 on average over the unseen ones.
        own = np.random.default_rng(derive_seed(seed, instance)).normal() if instance >= 3 else instance - 1
        return 20 + instance - (algorithm.birds < 11) * (0.5 + own)

    winners = [study.export()["configurations"][0] for study in whole_studies(mean_of)]
    for key in ("validation", "unseen"):
        assert share_covering(winners, key, 0.5) == pytest.approx(0.95, abs=0.03)
    assert np.mean([winner["validation"]["gain_over_paper"] for winner in winners]) == pytest.approx(0.5, abs=0.04)


def test_equal_configurations_are_called_different_5_times_in_100():
    studies = list(whole_studies(lambda algorithm, instance, seed: 20 + instance))
    exports = [study.export()["configurations"] for study in studies]
    for key in ("validation", "unseen"):
        assert 1 - share_covering([entries[0] for entries in exports], key, 0) == pytest.approx(0.05, abs=0.03)
    any_claim = [
        any(entry[key]["difference_shown"] for entry in entries for key in ("validation", "unseen"))
        for entries in exports
    ]
    assert 0.015 < np.mean(any_claim) < 0.075
    quiet = studies[any_claim.index(False)]
    assert "no difference was shown" in mbotune.compare(quiet) and "is better" not in mbotune.compare(quiet)
