"""Programme simulation noise against its tolerances, and the tests of EN 50332 against closed forms."""

import numpy as np
import pytest
import soundfile

from benchqa.dsp.programme_noise import programme_noise
from benchqa.dsp.shapes import equalised
from benchqa.electroacoustics.noise_spectrum import PowerSpectrum
from benchqa.errors import InputError
from benchqa.metrics.ear import ear_gain
from benchqa.signal import db_spl_to_pa
from benchqa.station.rehearsal import calibrate_if_simulated
from benchqa.station.session import Session
from tests.steps.headset.rig import RATE, Rig, ingested, sequence_of, white

PART_1, PART_2 = ('kind = "safe_level", duration_s = 3' + more for more in ("", ", part = 2"))
# IEC 60268-1, from 20 Hz to 20 kHz.
TABLE_DB = [-13.5, -10.2, -7.4, -5.2, -3.5, -2.3, -1.4, -0.9, -0.5, -0.2, -0.1, *[0] * 6, -0.1, -0.3, -0.6]
TABLE_DB += [-1.0, -1.6, -2.5, -3.7, -5.1, -7.0, -9.4, -11.9, -14.8, -18.2, -21.6]
TOLERANCE_DB = [3, 2, *[1] * 5, 0.8, 0.6, *[0.5] * 8, 0.6, 0.7, 0.8, *[1] * 8, 1.5, 2, 3]
A_WEIGHTING_DB = -2.61


@pytest.mark.parametrize("rate", [44_100, 48_000])
def test_the_noise_meets_its_table_and_its_crest_factor(rate):
    noise = programme_noise(30, rate)
    assert np.abs(noise).max() / noise.std() == pytest.approx(2.0, abs=0.002)
    spectrum = PowerSpectrum.of(noise, rate)
    off_db = TABLE_DB - 10 * np.log10(spectrum.thirds())
    assert np.isfinite(off_db).sum() == 30 + (rate == 48_000)
    assert np.nanmax(off_db - TOLERANCE_DB) < np.nanmin(off_db + TOLERANCE_DB)
    assert 10 * np.log10(spectrum.a_weighted() / noise.var()) == pytest.approx(A_WEIGHTING_DB, abs=0.05)


def flat(fed, pa_per_unit, change=lambda pascals: pascals):
    """Headphones that are flat once the ear's gain is off."""
    heard = change(equalised(pa_per_unit * fed, RATE, ear_gain()))
    return {ear: heard + white(20, len(fed), seed) for seed, ear in enumerate(("left", "right"))}


def wire(rig, db_spl_per_v, **more):
    pa_per_unit = db_spl_to_pa(db_spl_per_v) * rig.session.calibration().output_volts_per_unit
    rig.wire(lambda fed, request: flat(fed["left"], pa_per_unit, **more))


@pytest.mark.parametrize(("db_spl_per_v", "millivolts", "verdict"), [(110, 214, "pass"), (120, 67.7, "fail")])
def test_the_wideband_voltage_has_its_known_answer(rig, db_spl_per_v, millivolts, verdict):
    wire(rig, db_spl_per_v)
    run = rig.measure(PART_2, rest='checks = [{ name = "v", quantity = "wideband_voltage_mv", lower = 75 }]')
    assert run.verdict == verdict
    assert run.values["left.wideband_voltage_mv"] == pytest.approx(millivolts, rel=0.01)
    assert run.values["right.level_at_150mv_db_a"] == pytest.approx(90.9 + db_spl_per_v - 110, abs=0.1)
    assert run.values["left.programme_compression_db"] == pytest.approx(0, abs=0.02)
    assert "Nobody may wear" in rig.prompts[0]


def test_a_limiter_is_named(rig):
    wire(rig, 110, change=lambda pascals: pascals / pascals.std() ** 0.5)
    run = rig.measure(PART_2)
    assert run.values["left.programme_compression_db"] == pytest.approx(5, abs=0.1)
    assert "level moves by 5.0 dB" in run.reasons[0]


def test_noise_that_is_cut_off_cannot_pass(rig):
    wire(rig, 110, change=lambda pascals: pascals * (np.arange(len(pascals)) < 2 * RATE))
    run = rig.measure(PART_1)
    assert run.verdict == "invalid"
    assert "would read too low" in run.reasons[0]


def test_the_drive_limit_refuses_before_any_warning_or_sound(rig):
    wire(rig, 110)
    with pytest.raises(InputError, match="drive limit"):
        rig.measure(PART_2 + ", level_v = 3")
    assert rig.prompts == rig.requests == []


def test_a_sense_resistor_cannot_make_loud_headphones_pass(empty):
    wiring = "[inputs]\nleft = 1\nright = 2\nleft_volts = 3\nleft_sense = 4\n[impedance]\nsense_ohm = 10\n"
    empty.bench_file.write_text(wiring)
    with Session(empty) as session:
        calibrate_if_simulated(session)
        run = Rig(session).measure(PART_2)
    assert run.verdict == "error" and "sense resistor of 10 Ω" in run.reasons[0]


def test_a_players_maximum_level_is_read_from_a_recording(empty, tmp_path):
    run = ingested(empty, tmp_path, sequence_of(PART_1), lambda played: flat(played[:, 0], 10))
    assert soundfile.read(tmp_path / "play.wav")[0][RATE // 3 :].std() == pytest.approx(0.2236, rel=0.005)
    expected_db = 20 * np.log10(10 * 0.2236 / 20e-6) + A_WEIGHTING_DB
    assert run.values["left.programme_level_db_a"] == pytest.approx(expected_db, abs=0.1)


def test_part_1_cannot_be_made_quieter():
    with pytest.raises(InputError, match="part 1 fixes"):
        sequence_of(PART_1 + ", level_dbfs = -20")
