import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchqa.report import axes
from benchqa.tui.chart import Drawing, Figure, Line, fit_scale


def drawn(*lines, **options):
    figure = Figure(name="", title="", x=axes.frequency(), x_unit="Hz", lines=lines, **options)
    return Drawing(figure, 65, 13, dark=True)


def dotted(drawing):
    return drawing.characters > "⠀"


@settings(deadline=None, database=None, derandomize=True)
@given(st.floats(-1e6, 1e6), st.floats(0, 1e6), st.integers(3, 80))
def test_the_scale_covers_its_range(low, span, rows):
    first, per_row, _ = fit_scale(low, low + span, rows, log=False)
    assert (first - 0.5) * per_row <= low <= low + span <= (first + rows - 0.5) * per_row


@pytest.mark.parametrize(("level", "label", "log_y"), [(90, "90", False), (1, "1", True)])
def test_a_point_lies_beside_its_label_and_above_its_frequency(level, label, log_y):
    span = Line("", np.array([20.0, 21.0]), np.array([0.1, 10] if log_y else [80.0, 100.0]))
    drawing = drawn(span, Line("", np.array([2000.0]), np.array([level]), "fault"), log_y=log_y)
    ((row, column),) = np.argwhere(drawing.characters == "×")
    assert drawing.labels[row] == label
    assert (column, "2k") in drawing.ticks
    # Two of three decades along.
    assert column == pytest.approx(2 / 3 * drawing.columns, abs=1)


def test_a_gap_is_not_bridged_and_an_empty_curve_draws_nothing():
    hz = np.geomspace(20, 20_000, 91)
    columns = dotted(drawn(Line("", hz, np.where((hz > 200) & (hz < 2000), np.nan, 1.0)))).any(axis=0)
    assert columns[:19].all() and columns[41:].all()
    assert not columns[21:39].any()
    assert not dotted(drawn(Line("", hz, np.full(91, np.nan)))).any()


def test_the_cursor_reads_a_stored_point_and_nothing_beyond_a_curve_s_end():
    whole = Line("left", np.array([100.0, 1000.0, 10_000.0]), np.array([91.0, 92.0, 93.0]))
    short = Line("limit", np.array([100.0, 500.0]), np.array([95.0, 95.0]), "limit")
    assert [part.plain for part in drawn(whole, short).legend(33)] == ["1000 Hz:", "━ left 92.0", "┅ limit –"]
