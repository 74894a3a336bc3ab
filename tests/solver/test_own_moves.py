"""A user's moves in the kernel and in `solve`."""

import json
import random
from collections import Counter, namedtuple
from enum import IntEnum

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import as_strided as view
from numpy.random import randint

import mbotune
from mbotune import Configuration, InputError
from mbotune.solver.engine import Engine
from mbotune.solver.kernel.primitives.compiling import kernel_cache
from support import reference
from support.command_line import cli, refusal
from support.shops import random_shop

Sizes = namedtuple("Sizes", "shortest longest")
SIZES = Sizes(2, 5)
Axis = IntEnum("Axis", {"FIRST": 1})
SHOP = random_shop(1, 9, 3)


def stretch(jobs):
    length = np.random.randint(SIZES.shortest, min(SIZES.longest, jobs) + 1)
    first = np.random.randint(jobs - length + 1)
    return first, first + length


def reverse(order, processing, setup):
    first, stop = stretch(len(order))
    order[first:stop] = order[first:stop][::-1].copy()


def block_mend(order, processing, setup):
    """Reads both tables along all their axes, and has a built-in move's name in its own."""
    place = np.random.randint(Axis.FIRST.value, len(order))
    machine = np.argmax(processing[order[place]])
    other = np.argmin(setup[machine, order[place - 1]][order]) if np.random.random() < 0.7 else 0
    order[place], order[other] = order[other], order[place]


OWN = {"reverse": reverse, "block_mend": block_mend}
LOADED = Configuration(move="reverse+block_mend", moves=OWN).moves


def solved(function, shop=SHOP, **keys):
    return mbotune.solve(shop, Configuration(move="mine", moves={"mine": function}), **({"budget": 300} | keys))


def check_run(instance, configuration, budget, seed):
    runs = Engine(instance).run(configuration, budget, np.array([7, seed], np.uint64))
    found = int(runs.makespans[1]), runs.orders[1].tolist(), int(runs.evaluations[1])
    assert found == reference.mbo(instance, configuration, budget, seed, OWN)


@settings(max_examples=120)
@given(
    st.builds(random_shop, st.integers(0, 999), st.integers(1, 18), st.integers(1, 5), initial=st.booleans()),
    st.builds(
        lambda own, ours, **options: Configuration(move="+".join(own | ours), moves=LOADED, **options),
        own=st.sets(st.sampled_from(list(OWN)), min_size=1),
        ours=st.sets(st.sampled_from(reference.MOVES), max_size=2),
        birds=st.sampled_from([3, 11]),
        neighbors=st.integers(5, 9),
        candidates=st.integers(1, 3),
        shortlist=st.integers(1, 2),
        rebuild=st.sampled_from([0, 0.2]),
        acceptance=st.sampled_from(["strict", "threshold"]),
        start=st.sampled_from(["random", "neh"]),
        vns=st.booleans(),
        vns_stall=st.integers(1, 30),
        restructure=st.booleans(),
        restructure_stall=st.integers(1, 40),
    ),
    st.integers(1, 250),
    st.integers(0, 2**64 - 1),
)
def test_own_moves_equal_plain_python_with_every_option(instance, configuration, budget, seed):
    check_run(instance, configuration, budget, seed)


def test_every_number_of_jobs_around_the_vector_lengths_and_large_times():
    configuration = Configuration(3, 9, 1, 1, move="reverse+block_mend", moves=LOADED)
    for jobs in (7, 8, 9, 31, 32, 63, 64, 65, 127, 128, 129, 300):
        check_run(random_shop(jobs, jobs, 2), configuration, 30, jobs)
    check_run(random_shop(1, 8, 2, 10**9), configuration, 30, 1)


def test_every_way_to_draw_repeats_in_any_thread_and_no_kernel_is_compiled_for_it():
    def mixed(order, processing, setup):
        first, second = np.random.choice(len(order), 2, replace=False)
        order[first], order[second] = order[second], order[first]
        np.random.shuffle(order[: random.randint(0, 3) + np.random.randint(0, 2, 3)[0] + randint(2, size=1)[0]])

    mbotune.solve(SHOP, budget=1)
    cached = set(kernel_cache().rglob("*.nbc"))
    one, several = (solved(mixed, budget=40, runs=24, workers=workers).makespans for workers in (1, 3))
    assert one == several and len(set(one)) > 8
    assert cached and set(kernel_cache().rglob("*.nbc")) == cached


def test_the_draws_of_a_move_are_uniform():
    np.random.seed(1)
    counts = Counter(reference.randint(-1, 5) for _ in range(6000))
    assert sorted(counts) == [-1, 0, 1, 2, 3, 4] and 850 < min(counts.values()) <= max(counts.values()) < 1150


@numba.njit
def compiled_helper(order):
    order[len(order)] = 0


class Stuck(Exception):
    pass


def endless(depth):
    return endless(depth + 1) + 1


def not_for_numba(order, processing, setup):
    order[0] = json.loads("1")


def raises(order, processing, setup):
    if randint(50) == 0:
        raise Stuck("no room for job", order[0])


def reads_beyond(order, processing, setup):
    order[0] += setup[order[0], order[1], 10**9] * 0


def writes_beyond(order, processing, setup):
    order[np.array([0, -(10**9)])] = 0


def helper_writes_beyond(order, processing, setup):
    compiled_helper(order)


def writes_unchecked(order, processing, setup):
    order.flat[10**9] = 0


def strides_under_another_name(order, processing, setup):
    view(order, (10**9,), (8,))[-1] = 0


def flat(first, second):
    return first + second


def has_a_helper_called_flat(order, processing, setup):
    order[flat(0, 1)], order[0] = order[0], order[1]


def test_a_helper_may_have_the_name_of_what_is_refused():
    assert solved(has_a_helper_called_flat).makespan > 0


def assigns_to_times(order, processing, setup):
    processing[0, 0] = 0


def shuffles_times(order, processing, setup):
    setup[0, 1].sort()


def recurses(order, processing, setup):
    order[0] = endless(0)


def divides(order, processing, setup):
    order[0] //= setup[0, 0, 0]


def draws_from_nothing(order, processing, setup):
    order[randint(0)] = 0


def returns(order, processing, setup):
    return order[::-1]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (not_for_numba, r"cannot be compiled by numba: .*'loads' of the module json \(line \d+\)"),
        (raises, "failed on shop1: it raised Stuck: .*no room for job"),
        (reads_beyond, "raised IndexError"),
        (writes_beyond, "raised IndexError"),
        (helper_writes_beyond, "raised IndexError"),
        (writes_unchecked, "uses flat"),
        (strides_under_another_name, "uses as_strided"),
        (assigns_to_times, "may only read"),
        (shuffles_times, "may only read"),
        (recurses, "is recursive in endless"),
        (divides, "raised ZeroDivisionError"),
        (draws_from_nothing, "raised ValueError"),
        (returns, "must change `order` in place"),
        (lambda order: None, "must take three arguments"),
        (print, "must be a plain function"),
    ],
)
def test_a_faulty_move_is_named_in_one_line(function, cause):
    with pytest.raises(InputError, match=cause) as raised:
        solved(function, runs=2, workers=2)
    assert str(raised.value).startswith("the move 'mine' (") and "\n" not in str(raised.value)


def test_every_order_that_is_no_permutation_is_found_and_blamed_on_its_move():
    def spoil(order, processing, setup):
        """Puts another number in the place of one job. The instance says which."""
        lost, other, factor = processing[0]
        order[np.argmax(order == lost)] = (other - 1) + factor * 2**32

    configuration = Configuration(move="swap+reverse+spoil", moves={"spoil": spoil, "reverse": reverse})
    for jobs in (3, 8, 63, 64, 65, 130):
        for lost in (0, jobs // 2, jobs - 1):
            for other, factor in (((lost + 1) % jobs, 0), (-1, 0), (jobs, 0), (lost + 2**16, 0), (lost, 1)):
                shop = mbotune.Instance("shop", [[lost, other + 1, factor]] * jobs)
                with pytest.raises(InputError, match=f"'spoil' .* left no permutation.* and {lost} is missing"):
                    mbotune.solve(shop, configuration, budget=99)


def test_names_are_checked_and_one_that_holds_a_built_in_name_is_not_taken_for_it():
    alone = Configuration(move="block_mend", moves=LOADED, block_length=3, shortlist=2)
    assert str(alone) == "(11, 5, 1, 4) move=block_mend"
    assert Configuration(move="swap", moves=LOADED) == Configuration(move="swap")
    assert Configuration(move="reverse + swap+block_mend", moves=LOADED).move == "swap+block_mend+reverse"
    for keys, cause in (
        ({"move": "revers", "moves": LOADED}, "Did you mean 'reverse'"),
        ({"move": "reverse"}, r"under \[moves\]"),
        ({"moves": {"swap": "a:b"}}, "built-in"),
        ({"moves": {"a+b": "a:b"}}, "a word"),
        ({"moves": {"mine": "moves.py"}}, "my_moves:reverse"),
    ):
        with pytest.raises(InputError, match=cause):
            Configuration(**keys)


def test_work_pays_for_fewer_of_a_users_moves_whatever_their_code():
    def evaluations(**keys):
        return mbotune.solve(SHOP, Configuration(moves=LOADED, **keys), work=0.5).evaluations

    assert evaluations(move="swap") > evaluations(move="swap+reverse") > evaluations(move="reverse")
    assert evaluations(move="reverse") == evaluations(move="block_mend") > 2 * evaluations(move="reverse", candidates=8)


def test_the_command_takes_a_move_with_a_preset_and_sees_an_edit_to_its_helper(tmp_path):
    (tmp_path / "mine.py").write_text("import aid\ndef turn(order, processing, setup): aid.turn(order)")
    (tmp_path / "aid.py").write_text("import numpy as np\ndef turn(order): np.random.shuffle(order[:4])")
    solve = ("solve", "SDST50_ta001", "--budget=500", "--move=turn=mine:turn")
    printed = cli(*solve, "--preset=auto", "--set=move=block+turn", "--json", cwd=tmp_path).stdout
    assert json.loads(printed)["parameters"]["move"] == "block+turn"
    assert "--set move=turn" in refusal(*solve, cwd=tmp_path)
    (tmp_path / "aid.py").write_text("def turn(order): order[0] = order[1]")
    assert "'turn' (mine:turn) failed on SDST50_ta001" in refusal(*solve, "--set=move=turn", cwd=tmp_path)
