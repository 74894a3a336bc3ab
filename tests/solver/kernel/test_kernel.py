import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mbotune import Configuration, Instance, IteratedGreedy
from mbotune.solver.configuration import CHOICES, DEFAULTS, SCALES
from mbotune.solver.engine import Engine
from mbotune.solver.kernel.shop import lane_type, makespan_bound
from mbotune.solver.own_moves.naming import MOVES
from mbotune.solver.problem.maxima import MAX_JOBS, MAX_MACHINES, MAX_TIME
from support import reference
from support.shops import random_shop

seeds = st.integers(0, 2**64 - 1)
shops = st.builds(
    random_shop,
    st.integers(0, 10**6),
    st.integers(1, 14),
    st.integers(1, 9),
    st.sampled_from([0, 1, 3, 99, 10**5, MAX_TIME]),
    initial=st.booleans(),
)
OPTIONS = {
    "move": st.sets(st.sampled_from(MOVES), min_size=1).map("+".join),
    "block_length": st.integers(2, 20),
    "candidates": st.one_of(st.integers(1, 4), st.sampled_from([8, 9, 17])),
    "shortlist": st.integers(1, 3),
    "rebuild": st.sampled_from([0, 0, 0.1, 0.5, 1]),
    "rebuild_jobs": st.integers(1, 6),
    "threshold": st.floats(0.01, 3),
    "vns": st.booleans(),
    "vns_stall": st.integers(1, 40),
    "restructure": st.booleans(),
    "restructure_stall": st.integers(1, 40),
    **{name: st.sampled_from(choices) for name, choices in CHOICES.items()},
}


@st.composite
def configurations(draw, options):
    neighbors = draw(st.integers(2, 9))
    four = (
        2 * draw(st.integers(1, 6)) + 1,
        neighbors,
        draw(st.integers(1, 4)),
        draw(st.integers(1, neighbors - 1)),
    )
    return Configuration(*four, **{name: draw(values) for name, values in options.items()})


def run_once(instance, algorithm, budget, seed):
    runs = Engine(instance).run(algorithm, budget, np.array([seed], np.uint64))
    return int(runs.makespans[0]), runs.orders[0].tolist(), int(runs.evaluations[0])


def check_run(instance, algorithm, budget, seed):
    makespan, order, evaluations = found = run_once(instance, algorithm, budget, seed)
    assert sorted(order) == list(range(instance.jobs))
    assert makespan == reference.Shop(instance).makespan(order)
    assert evaluations == budget
    if isinstance(algorithm, IteratedGreedy):
        assert found == reference.iterated_greedy(instance, budget, seed)
    else:
        assert found == reference.mbo(instance, algorithm, budget, seed)


def test_the_reference_makes_the_papers_interchange():
    assert reference.interchanged(list(range(1, 10)), 2, 4, 8) == [1, 2, 9, 4, 3, 6, 7, 8, 5]


def test_the_properties_cover_every_option():
    assert {*OPTIONS, "birds", "neighbors", "tours", "shared"} == DEFAULTS.keys() - SCALES.keys()


@settings(max_examples=150)
@given(shops, configurations({}), st.integers(1, 300), seeds)
def test_the_papers_mbo_equals_plain_python(instance, configuration, budget, seed):
    check_run(instance, configuration, budget, seed)


@settings(max_examples=400)
@given(shops, configurations(OPTIONS), st.integers(1, 300), seeds)
def test_every_option_equals_plain_python(instance, configuration, budget, seed):
    check_run(instance, configuration, budget, seed)


@settings(max_examples=150)
@given(shops, st.integers(1, 900), seeds)
def test_iterated_greedy_equals_plain_python(instance, budget, seed):
    check_run(instance, IteratedGreedy(), budget, seed)


def test_a_whole_run_of_the_paper_equals_plain_python():
    check_run(random_shop(1, 20, 5), Configuration(), 10_000, 7)


@pytest.mark.parametrize(("longest", "lane"), [(99, np.int16), (10**6, np.int32), (MAX_TIME, np.int64)])
def test_every_number_of_machines_at_every_lane_width(longest, lane):
    lanes = set()
    for machines in [*range(1, 67), MAX_MACHINES]:
        instance = random_shop(machines, 6 + machines % 13, machines, longest, initial=machines % 2 == 0)
        lanes.add(lane_type(instance))
        check_run(instance, Configuration(5, 6, 1, 2), 30, machines)  # a tour fills a register, and a part of one
        check_run(instance, Configuration(3, 2, 1, 1, move="block", shortlist=2, start="lean-neh"), 30, machines)
    assert lanes == {lane}


def test_every_number_of_jobs_around_the_vector_lengths():
    for jobs in [*range(1, 67), 255, 256, 257, MAX_JOBS]:
        check_run(random_shop(jobs, jobs, 2), Configuration(3, 4, 1, 1), 13, jobs)
        check_run(random_shop(jobs, jobs, 2), Configuration(3, 6, 1, 1, move="block", block_length=MAX_JOBS), 20, jobs)


@pytest.mark.parametrize(("jobs", "machines"), [(180, 5), (127, 10), (103, 20)])
def test_the_largest_tables_with_short_offsets_and_the_next(jobs, machines):
    for more in (0, 1):
        check_run(random_shop(jobs, jobs + more, machines), Configuration(), 30, 1)


@pytest.mark.parametrize("wing", CHOICES["wing"])
@pytest.mark.parametrize("tours", [1, 2, 4, 5, 6, 9])
def test_a_batch_that_runs_on_into_later_tours_follows_the_changes_of_leader(tours, wing):
    """Most of these tours move no bird, and a batch spans up to five of them."""
    for birds, neighbors, shared in ((3, 2, 1), (5, 3, 2), (7, 4, 1)):
        check_run(random_shop(tours, 12, 2), Configuration(birds, neighbors, tours, shared, wing=wing), 700, birds)


def test_long_orders_on_many_machines_equal_plain_python():
    for longest in (9, 999):
        check_run(random_shop(1, 170, 20, longest), Configuration(), 45, 1)


def test_a_lean_start_tries_some_positions_and_with_enough_evaluations_all():
    instance = random_shop(2, 12, 3, initial=True)
    for budget in (300, 700):
        check_run(instance, Configuration(start="lean-neh"), budget, 1)
    lean, full = (run_once(instance, Configuration(start=start), 8 * 12 * 12, 1) for start in ("lean-neh", "neh"))
    assert lean == full


def test_setup_sums_beyond_32_bits_screen_rightly():
    setup = np.random.default_rng(0).integers(0, 10**8, (60, 5, 5))
    check_run(Instance("sums", np.ones((5, 60), int), setup), Configuration(candidates=9), 40, 1)


@pytest.mark.parametrize(("bits", "narrow", "wide"), [(16, np.int16, np.int32), (32, np.int32, np.int64)])
@pytest.mark.parametrize("machines", [1, 3, 8, 9])
def test_makespans_that_reach_the_border_of_a_lane(bits, narrow, wide, machines):
    """With equal times every order meets the bound, so the lanes fill to their last value and beyond."""
    time = 2**bits // 200
    lanes = []
    for excess in (-2, -1, 0, 1, time):
        initial = 2**bits + excess - (10 + machines - 1 + machines) * time - 9 * (setup := 17 * time)
        setups = np.full((machines, 10, 10), setup)
        initials = np.full((machines, 10), setup)
        initials[:, 0] = initial
        setups[1:] = initials[1:] = 0  # or their sums would need the wide lanes
        instance = Instance("full", np.full((10, machines), time), setups, initial_setup=initials)
        assert makespan_bound(instance) + machines * time == 2**bits + excess
        lanes.append(lane_type(instance))
        for seed in range(6):
            check_run(
                instance,
                Configuration(9, 2, 1, 1, acceptance="ties", start="neh" if seed % 2 else "random"),
                70,
                seed,
            )
    assert lanes == [narrow, narrow, wide, wide, wide]


@pytest.mark.parametrize("longest", [2**15 - 11, 2**15 - 10, 2**15 + 5000])
def test_steps_that_reach_the_border_of_a_lane(longest):
    setup = np.zeros((2, 3, 3), int)
    setup[1, 0, 1] = longest
    instance = Instance("steep", [[4, 6], [0, 1], [1, 0]], setup)
    assert (lane_type(instance) == np.int16) == (longest + 10 < 2**15)
    check_run(instance, IteratedGreedy(), 40, 1)
    check_run(instance, Configuration(), 40, 1)


@given(st.builds(random_shop, st.integers(0, 99), st.integers(1, 5), st.integers(1, 4), initial=st.booleans()))
def test_no_order_exceeds_the_bound(instance):
    orders = itertools.permutations(range(instance.jobs))
    assert max(map(reference.Shop(instance).makespan, orders)) <= makespan_bound(instance)


@given(shops, st.one_of(configurations(OPTIONS), st.just(IteratedGreedy())))
def test_a_run_does_not_depend_on_the_runs_before_it(instance, algorithm):
    together = Engine(instance).run(algorithm, 150, np.arange(4, dtype=np.uint64))
    assert (together.makespans[3], together.orders[3].tolist(), 150) == run_once(instance, algorithm, 150, 3)
    assert (together.curves[:, -1] == together.makespans).all()


def test_a_curve_is_what_a_shorter_budget_would_reach():
    instance, whole_tours = random_shop(3, 30, 4), Configuration(3, 2, 1, 1)
    curve = Engine(instance).run(whole_tours, 1000, np.array([5], np.uint64)).curves[0]
    assert curve[1::7].tolist() == [run_once(instance, whole_tours, budget, 5)[0] for budget in range(20, 1001, 140)]


def test_start_orders_and_interchanges_are_uniform():
    stream = reference.Stream(1)
    for draw, outcomes in (
        (lambda: stream.order(4), 24),
        (lambda: reference.moved([0, 1, 2, 3], "interchange", 1, stream), 8),
    ):
        counts = Counter(tuple(draw()) for _ in range(500 * outcomes))
        assert len(counts) == outcomes
        assert 400 < min(counts.values()) <= max(counts.values()) < 600
