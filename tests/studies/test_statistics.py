import dataclasses

import numpy as np
import pytest
from scipy import stats

import mbotune
from mbotune.base.seeds import derive_seed
from mbotune.migrations.old_objectives import relative_gains
from mbotune.studies.analysis.statistics import (
    holm,
    on_such_instances,
    on_these_instances,
    wins_ties_losses,
)
from support.studies import small
from support.synthetic import SyntheticPool, run_synthetic, synthetic_plan

STUDIES = 400


def test_estimates_agree_with_scipy():
    table = np.random.default_rng(0).normal(0.3, 1, (6, 9))
    for ours, sample in (
        (on_these_instances(table[:1]), table[0]),
        (on_such_instances(table, [0] * 6, range(6)), table.mean(axis=1)),
    ):
        theirs = stats.ttest_1samp(sample, 0)
        assert (*ours.interval, ours.p_value) == pytest.approx((*theirs.confidence_interval(), theirs.pvalue))


def test_holm_on_a_worked_example():
    assert holm([0.01, 0.04, 0.03, 0.005, 0.6]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.6])


def test_an_instance_is_a_tie_unless_its_own_interval_excludes_zero():
    assert wins_ties_losses(np.array([[1, 1.1, 0.9], [5, -4, 1], [0, 0, 0], [-2, -2, -2]])) == (1, 2, 1)


def test_one_unseen_instance_gives_no_interval():
    assert on_such_instances(np.ones((1, 50)), [0], [0]).interval is None


@pytest.mark.parametrize("bases", [3, 9])
def test_the_unseen_interval_covers_a_known_mean_with_strata_and_shared_data(bases):
    """Four sizes at four setup levels, whose means differ far more than the instances within them."""
    rng = np.random.default_rng(1)
    size, base, level = np.indices((4, bases, 4)).reshape(3, -1)
    strata, units = list(zip(size, level, strict=True)), list(zip(size, base, strict=True))
    means = np.array([0, 0, 0.1, 0.6])[size] * (1 + level)
    covered, errors, values = [], [], []
    for _ in range(2000):
        own = (rng.normal(0, 0.05, (4, bases))[size, base] + rng.normal(0, 0.03, len(size))) * (1 + (size == 3))
        estimate = on_such_instances((means + own)[:, None] + rng.normal(0, 0.3, (len(size), 20)), strata, units)
        covered.append(estimate.interval[0] <= means.mean() <= estimate.interval[1])
        errors.append(estimate.error), values.append(estimate.value)
    assert 0.93 <= np.mean(covered) <= 0.97
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.std(values), rel=0.06)


def test_relative_gains_weigh_instances_alike_whatever_their_scale_or_sign():
    theirs = np.array([[2e9, 2e9], [10, 10], [0, 0], [-4, -4], [1, 1]], float)
    ours = np.array([[2.2e9, 2.2e9], [5, 5], [0, 0], [-8, -8], [0, 0]], float)
    assert relative_gains(theirs, ours).mean(axis=1) == pytest.approx([-100 / 11, 50, 0, 50, 100])


@pytest.mark.parametrize("draw", ["lognormal", "normal"])
def test_equal_costs_are_seldom_called_different_in_relative_terms(draw):
    rng = np.random.default_rng(2)
    tables = (relative_gains(*getattr(rng, draw)(0, 1.5, (2, 8, 3))) for _ in range(1500))
    assert np.mean([on_these_instances(table).p_value < 0.05 for table in tables]) < 0.07


def test_the_verdict_says_where_the_gain_is_and_where_the_winner_is_worse():
    def mean_of(configuration, instance):
        large = plan.header.instances[instance].classes["size"] == "50x5"
        return 10 + (configuration["birds"] == 3) * (-3 if large else 1)

    keys = {"instances": "SDST[15]0_ta0[03]1", "unseen": None, "space": {"birds": [3, 11]}}
    plan = synthetic_plan(small(**keys, validation={"unseen_runs": 720}))
    study = run_synthetic(plan, SyntheticPool(mean_of))
    verdict, export = mbotune.compare(study), study.export()
    assert "in the same mix of size and setups" in verdict and "instances count as 18" in verdict
    assert (
        "By size, the gain is clear only for 50x5" in verdict
        and "is worse on the unseen instances of size 20x5" in verdict
    )
    by_class = {each["class"]: each["gain_of_winner"] for each in export["by_class"] if each["instances"] == "unseen"}
    assert by_class == pytest.approx({"20x5": -1, "50x5": 3, "SDST10": 1, "SDST50": 1}, abs=0.3)
    low, high = export["configurations"][0]["unseen"]["gain_interval"]
    assert 0.7 < low < 1 < high < 1.3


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
        reseeded = plan.with_header(settings=dataclasses.replace(plan.header.settings, seed=seed))
        pool = SyntheticPool(lambda algorithm, instance, seed=seed: mean_of(algorithm, instance, seed))
        yield run_synthetic(reseeded, pool)


def share_covering(entries, key, truth):
    return np.mean([entry[key]["gain_interval"][0] <= truth <= entry[key]["gain_interval"][1] for entry in entries])


@pytest.mark.slow
def test_intervals_cover_a_known_gain_95_times_in_100():
    def mean_of(algorithm, instance, seed):
        # The gain is 0.5 on the tuning instances, and 0.5 on average over the unseen ones.
        own = np.random.default_rng(derive_seed(seed, instance)).normal() if instance >= 3 else instance - 1
        return 20 + instance - (algorithm["birds"] < 11) * (0.5 + own)

    winners = [study.export()["configurations"][0] for study in whole_studies(mean_of)]
    for key in ("validation", "unseen"):
        assert share_covering(winners, key, 0.5) == pytest.approx(0.95, abs=0.03)
    assert np.mean([winner["validation"]["gain_over_paper"] for winner in winners]) == pytest.approx(0.5, abs=0.04)


@pytest.mark.slow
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
    assert "no difference shown" in mbotune.compare(quiet) and "is better" not in mbotune.compare(quiet)
