import pytest

import mbotune
from mbotune.api.defining.definition import plan_of
from mbotune.studies.analysis.edges import at_edges
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.pages.search_figures import progress_figure
from support.simulated import simulate
from support.studies import small


@pytest.mark.parametrize(
    ("low", "high", "best", "said"),
    [
        (2.0, 5.0, 9, "upper end of x (5)"),
        (2.0, 5.0, 0, "lower end of x (2)"),
        (2.0, 5.0, 3, None),
        (0.0, 5.0, -3, None),
    ],
)
def test_the_verdict_names_an_end_that_could_be_moved(low, high, best, said):
    space = {"x": {"min": low, "max": high, "default": 4.0}}
    study = simulate(lambda p, _, rng: 1 + (p["x"] - best) ** 2 + rng.random() / 99, space=space, runs=300)
    verdict = mbotune.compare(study)
    assert said in verdict if said else "wider range" not in verdict


def test_the_limits_of_mbo_are_no_edges():
    header = plan_of(small()).header
    at_limits, at_ends = ({"birds": b, "neighbors": k, "tours": 1, "shared": 1} for b, k in ((3, 2), (41, 20)))
    assert list(at_edges(header, at_limits)) == []
    assert list(at_edges(header, at_ends)) == [("birds", "upper", 41), ("neighbors", "upper", 20)]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_the_best_trial_so_far_only_improves_and_ends_at_all_search_runs(direction, sign):
    study = simulate(
        lambda p, _, rng: 2 + sign * (p["x"] - 0.7) ** 2 + rng.random() / 99,
        runs=200,
        objective={"direction": direction},
    )
    (line,) = progress_figure(study.history, Landscape(study.history)).data
    losses = [sign * each for each in line.y]
    assert losses == sorted(losses, reverse=True) and losses[0] > losses[-1] + 0.2
    assert line.x[-1] == (study.runs().phase == "search").sum()
