"""A shop's file is read, or is refused for what it holds."""

import re
from pathlib import Path

import numpy as np
import pytest

from mbotune import InputError, load_instance

SHOPS = Path(__file__).parents[2] / "fixtures/inputs/shops"
TIMES = "4 3\n5 9 2\n8 3 6\n2 7 9\n4 4 1\n"


def refusal(folder, text, **options):
    (folder / "shop.txt").write_text(text)
    with pytest.raises(InputError) as refused:
        load_instance(folder / "shop.txt", **options)
    return str(refused.value)


def test_a_name_may_follow_the_size_and_the_remedy_for_turned_rows_works():
    with pytest.raises(InputError, match=r"20 jobs on 5 machines if its rows are machines.*--rows"):
        load_instance(SHOPS / "named-header.txt")
    assert load_instance(SHOPS / "named-header.txt", rows="jobs").processing.shape == (5, 20)
    shop = load_instance(SHOPS / "named-header.txt", rows="machines")
    assert shop.processing.tolist() == np.loadtxt(SHOPS / "named-header.txt", skiprows=1).T.tolist()
    assert shop.processing.shape == (20, 5)


def test_setups_tell_the_size():
    shop = load_instance(SHOPS / "titled-times.txt")
    assert shop.processing.tolist() == [[41, 17, 23, 9, 30], [12, 35, 28, 14, 6], [30, 22, 19, 8, 25]]
    assert shop.setup.tolist() == [[[0, 3, 4], [5, 0, 1], [2, 7, 0]]] * 5


def test_a_size_is_not_taken_for_the_times_of_a_lost_row(tmp_path):
    assert "not known" in refusal(tmp_path, "3 2\n5 9\n8 3\n" + "0 1 1\n1 0 1\n1 1 0\n" * 2)


def test_the_samples_due_dates_are_left_over():
    with pytest.raises(
        InputError, match=r"line 7: .* 4 jobs on 3 machines, the numbers from '20 31 25 40' on are left"
    ):
        load_instance(SHOPS / "due-dates.txt")


@pytest.mark.parametrize("rest", ["1278", "12 15", "7 7 7", "20\n31\n25\n40", "20 31 25 40\n1 1 2 1", "1 2 3 4 5"])
def test_any_other_numbers_after_the_times_are_left_over(tmp_path, rest):
    message = refusal(tmp_path, TIMES + rest)
    assert re.search("line 6: .* are left over", message) and "setups end" not in message and "--rows" not in message


@pytest.mark.parametrize(
    ("text", "seen", "is_bare"),
    [
        ("41 17 23 9 30\n12 35 28 14 6\n30 22 19 8 25\n1 2\n", "3 lines of 5, then 1 line of 2", False),
        ("4100 1700 23 9 30\n12 35 28 14 6\n30 22 19 8 25\n", "3 lines of 5", True),
        ("3 7 1\n" + "1 2 3 4 5 6 7\n" * 3, "1 line of 3, then 3 lines of 7", False),
        ("1 2 3 4 5 6 7\n" * 3 + "1 2 3 4 5 6\n", "3 lines of 7, then 1 line of 6", False),
    ],
)
def test_a_first_line_that_is_no_size_announces_nothing(tmp_path, text, seen, is_bare):
    message = refusal(tmp_path, text)
    assert seen in message and not re.search(r"\d jobs", message) and ("--rows" in message) == is_bare


def test_the_remedy_for_two_tables_side_by_side_works():
    with pytest.raises(InputError, match=r"machine 'M1' is named twice.*--machines"):
        load_instance(SHOPS / "side-by-side.xlsx")
    shop = load_instance(SHOPS / "side-by-side.xlsx", machines=["M1", "M2", "M3"])
    assert shop.processing.tolist() == [[5, 9, 2], [8, 3, 6], [2, 7, 9], [4, 4, 1]]
