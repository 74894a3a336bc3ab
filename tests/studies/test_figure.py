import pytest
from hypothesis import given
from hypothesis import strategies as st

from mbotune.base.figure import Basis, Figure, times


@pytest.mark.parametrize(
    ("figure", "text"),
    [
        (Figure(0.153, " points", decimals=2), "0.15 points"),
        (Figure(0.00312, "%", decimals=2), "0.0031%"),
        (Figure(-1e-15, "%", decimals=2), "0.00%"),
        (Figure(0.1234567, " s", resolution=0.02), "0.123 s"),
        (Figure(123456.7, resolution=5000), "123000"),
        (Figure(1000012.34, resolution=0.4), "1000012.3"),
        (Figure(1234.56789), "1234.57"),
        (Figure(3e-9), "3e-09"),
        (Figure(3.0, " s", Basis.PENALISED), "3 s (penalised)"),
        (Figure(0.3, " s", Basis.LOWER_BOUND), "at least 0.3 s"),
        (Figure(3.0, " s", Basis.ESTIMATED | Basis.PENALISED), "about 3 s (penalised)"),
        (times(1.00042), "1.0004×"),
        (times(2.34567), "2.35×"),
    ],
)
def test_a_figure_names_its_basis_and_has_the_digits_that_it_can_vouch_for(figure, text):
    assert str(figure) == text


@given(st.floats(2e-9, 1e100), st.sampled_from([None, 1, 2]), st.floats(0, 1e3))
def test_no_real_number_is_printed_as_zero(value, decimals, resolution):
    assert float(Figure(value, decimals=decimals, resolution=resolution).number) > 0


@given(st.floats(1, 1e6), st.floats(1e-4, 1e3), st.floats(0, 1e3), st.sampled_from([None, 2]))
def test_figures_beside_each_other_can_be_told_apart(value, more, resolution, decimals):
    one, other = (Figure(each, resolution=resolution, decimals=decimals) for each in (value, value + more))
    assert float(one.beside(other).number) < float(other.beside(one).number)


def test_each_mark_of_a_cell_has_a_note():
    figure = Figure(3.0, " s", Basis.PENALISED | Basis.ESTIMATED, penalty="counted as 10 times the cutoff of 0.3 s")
    assert figure.cell() == "~3*"
    assert [note[0] for note in figure.notes] == ["*", "~"]
    assert "10 times the cutoff" in figure.notes[0]
    assert Figure(3.0).notes == []
