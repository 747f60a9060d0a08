"""A kind of step that no screen or PDF knows of is drawn from its declarations, and without them too."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pytest

from benchqa.errors import InputError
from benchqa.ranking.order import rank
from benchqa.record import Take, Trace
from benchqa.report import axes, data
from benchqa.report.certificate import certificate_pdf
from benchqa.report.comparison import comparison_pdf
from benchqa.report.document import Layout
from benchqa.report.lot import lot_pdf
from benchqa.station.reports import lots_of
from benchqa.steps import Floor, Measurement, Method, Plot, Quantity, registry
from benchqa.tui import figures
from benchqa.tui.chart import Drawing
from tests.report.examples import HZ, bump, line_run, pages, run_of

VOLTS = np.geomspace(0.1, 8, 12)
DECAY = tuple(f"ring_{ms}ms_db" for ms in range(10))
COIL = Quantity("coil_ohm", "Coil <b>load", "Ω", 1, "frequency_hz", log=True)
ANGLE = Quantity("coil_deg", "Coil angle", "°", 0, "frequency_hz")


class Driver(Measurement):
    kind: Literal["test_driver"]
    quantities = (
        COIL,
        ANGLE,
        Quantity("cup_db", "Cup", "dB", 1, "frequency_hz"),
        Quantity("all_db", "Cup and canceller", "dB", 1, "frequency_hz", floor=Floor("hush_db")),
        Quantity("hush_db", "Hush", "dB", 1, "frequency_hz"),
        Quantity("squeeze_db", "Squeeze", "dB", 1, "drive_v"),
        Quantity("wire_ohm", "Wire", "Ω", method=Method("Wire", "By direct current")),
        *(Quantity(name, f"After {ms} ms", "dB", 1, "frequency_hz") for ms, name in enumerate(DECAY)),
    )
    plots = (
        Plot("coil_ohm"),
        Plot("coil_deg"),
        Plot(("cup_db", "all_db"), title="Quieting", zero="Open ear"),
        Plot("squeeze_db"),
        Plot(DECAY, title="Ringing", family=True, reports=("certificate",)),
    )


def driver_runs():
    runs = []
    for unit in range(3):
        take = Take()
        for ear, scale in (("left", 1 + unit / 10), ("right", 1.05 + unit / 10)):
            ohms, cup_db = scale * (6 + bump(60, 35, 0.4) + HZ / 900), scale * 30 * HZ / (HZ + 900)
            curves = {"coil_ohm": ohms, "coil_deg": 70 * np.tanh(9 * np.gradient(np.log(ohms)))}
            curves |= {"cup_db": cup_db, "all_db": cup_db + bump(150, 22, 1.2), "hush_db": 0 * HZ + 2}
            curves |= {name: -ms * (4 - bump(3000, 3, 0.2)) for ms, name in enumerate(DECAY)}
            take.curves.update({f"{ear}.{name}": Trace(HZ, y) for name, y in curves.items()})
            take.curves[f"{ear}.squeeze_db"] = Trace(VOLTS, -scale * VOLTS**2 / 20)
            take.values[f"{ear}.wire_ohm"] = 6 * scale
        runs.append(run_of("D", take, serial=str(unit)))
    return runs


@pytest.fixture
def declared(monkeypatch):
    registry.kinds()
    for name in ("_KINDS", "_QUANTITIES", "_PLOTS"):
        monkeypatch.setattr(registry, name, dict(getattr(registry, name)))
    registry.add_kind("test_driver", Driver)


def reports(runs):
    ranking = rank(runs, by="wire_ohm:lower")
    pdfs = (
        certificate_pdf(runs[0], Layout(), None, None),
        comparison_pdf(ranking, Layout()),
        lot_pdf(lots_of(runs), Layout()),
    )
    return ranking, [" ".join(pages(pdf)) for pdf in pdfs]


def test_every_pdf_draws_the_declared_plots(declared):
    runs = driver_runs()
    _, (certificate, comparison, lot) = reports(runs)
    for text in (certificate, comparison, lot):
        for words in ("Coil <b>load", "Coil angle", "Cup and canceller", "Squeeze", "Drive (V)", "Wire"):
            assert words in text
    for words in ("Quieting, right", "noise floor", "Ringing, left", "After 0 ms", "After 9 ms"):
        assert words in certificate
    assert "After 5 ms" not in certificate and "After 0 ms" not in comparison + lot
    assert "By direct current." in certificate and "By direct current." in comparison
    assert any("left.squeeze_db" in row for row in data.of_certificate(runs[0]).rows)
    assert any("percentile_50 at 8 V" in row for row in data.of_lots(lots_of(runs)).rows)


def test_the_ui_draws_the_declared_plots(declared):
    runs = driver_runs()
    shown = {figure.name: figure for figure in figures.of_readings(runs[0].curves)}
    names = ["Coil <b>load", "Coil angle", "Quieting L", "Quieting R", "Squeeze", "Ringing L", "Ringing R"]
    assert list(shown) == names
    assert shown["Coil <b>load"].log_y and shown["Squeeze"].x_unit == "V"
    assert [line.name for line in shown["Quieting L"].lines] == ["Cup", "Cup and canceller", "noise floor"]
    assert len(shown["Ringing R"].lines) == len(DECAY)
    compared = figures.of_ranking(rank(runs, by="wire_ohm:lower"))
    assert [figure.name for figure in compared] == [*names[:2], "Cup", "Cup and canceller", "Squeeze"]
    for figure in (*shown.values(), *compared):
        assert any(character > "⠀" for character in Drawing(figure, 80, 14, True).characters.ravel())


def test_a_new_kinds_values_are_printed_beside_checks_and_the_sweeps_many_are_not(declared):
    run = line_run(0)
    run.takes[0].values.update({"left.wire_ohm": 6.25, "left.thd_1khz_percent": 0.1})
    text = " ".join(pages(certificate_pdf(run, Layout(), None, None)))
    assert "Wire, left 6.25 Ω" in text and "THD at 1 kHz" not in text


def test_a_run_whose_plug_in_is_missing_is_drawn_by_its_names():
    runs = driver_runs()
    ranking, texts = reports(runs)
    assert all(name in text for name in ("coil_ohm", "squeeze_db", "wire_ohm") for text in texts)
    for shown in (figures.of_readings(runs[0].curves), figures.of_ranking(ranking)):
        assert {"coil_ohm", "squeeze_db"} <= {figure.name for figure in shown}


@pytest.mark.parametrize(
    ("curves", "words"),
    [("coil", "no curve"), ("wire_ohm", "no curve"), ((), "no curve"), (("coil_ohm", "coil_deg"), "differ")],
)
def test_a_plot_that_cannot_be_drawn_is_refused(curves, words):
    with pytest.raises(InputError, match=words):
        Plot(curves).require_drawable({quantity.name: quantity for quantity in Driver.quantities})


def test_ohms_and_degrees_get_the_ticks_that_engineers_expect():
    def ticks(quantity, low, high):
        return [value for value, _ in axes.upright(quantity, "", low, high).ticks]

    assert ticks(COIL, 32, 41) == [20, 50]
    assert ticks(COIL, 6, 300) == [1, 10, 100, 1000]
    assert ticks(ANGLE, -180, 180) == [-180, -90, 0, 90, 180]
    assert ticks(replace(COIL, log=False), 0, 30) == [0, 5, 10, 15, 20, 25, 30]


def test_a_flat_response_looks_flat():
    axis = axes.upright(Quantity("level_db", "Level", "dB SPL"), "", 91.6, 92.4)
    assert np.ptp(axis.fraction([91.6, 92.4])) < 0.15
