"""The catalog of metrics, and annoyance, which is built from the others."""

import subprocess
import sys

import numpy as np
import pytest

from benchqa import Signal, metrics
from benchqa.errors import InputError
from benchqa.metrics import _stages
from benchqa.metrics.catalog import METRICS, QUANTITIES, measure
from tests.metrics.cases import melody, rows
from tests.support import tone

INPUTS = ("n5_sone", "s5_acum", "r5_asper", "f5_vacil", "k5_tu")


def annoyance_errors(row):
    result = metrics.Annoyance(**{name: float(row[name]) for name in INPUTS})
    # Where More's radicand is negative the reference holds a complex modulus, and benchqa the loudness.
    more = row["n5_sone" if row["more_radicand_negative"] == "1" else "pa_more"]
    expected = np.array([row["pa_widmann"], more, row["pa_di"]], dtype=float)
    return np.abs([result.zwicker, result.more, result.di] - expected) / np.maximum(expected, 1)


def test_annoyance_matches_sqat():
    assert max(annoyance_errors(row).max() for row in rows("annoyance.csv")) < 1e-8


def test_annoyance_of_the_1_sone_tone():
    result = metrics.annoyance(tone(1000, 40, 2))
    assert (result.zwicker, result.n5_sone) == pytest.approx((1, 1), abs=0.01)
    assert result.di == pytest.approx(1 + 6.41 * result.k5_tu, abs=0.01)


def test_annoyance_refuses_a_negative_input():
    with pytest.raises(InputError, match="r5_asper is -1"):
        metrics.Annoyance(n5_sone=1, s5_acum=1, r5_asper=-1, f5_vacil=0)


@pytest.mark.parametrize(("rate", "field"), [(48_000, "free"), (44_100, "eardrum")])
def test_the_catalog_gives_what_it_declares_and_what_the_functions_give(rate, field):
    signal = Signal(melody(2), rate, field)
    readings = measure(signal, METRICS)
    assert not readings.problems
    assert set(readings.values) == {name for name, quantity in QUANTITIES.items() if not quantity.axis}
    assert set(readings.curves) == set(QUANTITIES) - set(readings.values)
    assert all(x.shape == y.shape and np.isfinite(y).all() for x, y in readings.curves.values())
    expected = {
        "laeq_db": metrics.sound_level(signal).leq_db_spl,
        "loudness_sone": metrics.loudness(signal).sone,
        "loudness_n5_sone": metrics.time_varying_loudness(signal).n5_sone,
        "sharpness_acum": metrics.sharpness(signal).acum,
        "roughness_asper": metrics.roughness(signal).mean_asper,
        "fluctuation_strength_vacil": metrics.fluctuation_strength(signal).mean_vacil,
        "tonality_tu": metrics.tonality(signal).mean_tu,
        "tvl_max_long_term_phon": metrics.tvl(signal).max_long_term_phon,
        "satisfaction_rank": metrics.hearing_balance(signal).satisfaction_rank,
    }
    assert {name: readings.values[name] for name in expected} == pytest.approx(expected)


def test_a_metric_that_cannot_answer_spares_the_others():
    readings = measure(tone(1000, 60, 0.1), ["roughness", "level"])
    assert "too short" in readings.problems["roughness"]
    assert readings.values["laeq_db"] == pytest.approx(60, abs=0.1)


def test_silence_gives_only_finite_values():
    readings = measure(Signal(np.zeros(96_000), 48_000), METRICS)
    assert list(readings.problems) == ["hearing_balance"]
    assert np.isfinite(list(readings.values.values())).all()


def test_shared_stages_run_once(monkeypatch):
    calls, real = [], _stages.band_power
    monkeypatch.setattr(_stages, "band_power", lambda *given: calls.append(given) or real(*given))
    measure(tone(1000, 60), ["loudness", "sharpness", "hearing_balance"])
    assert len(calls) == 1


def test_an_unknown_metric_is_refused():
    with pytest.raises(InputError, match="Did you mean 'loudness'"):
        measure(tone(1000, 60), ["lodness"])


def test_the_names_load_no_compiled_code():
    code = "import sys, benchqa.metrics.catalog; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_every_public_name_resolves():
    assert all(callable(getattr(metrics, name)) for name in metrics.__all__)
