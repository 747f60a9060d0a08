"""The unit's microphone, against closed forms, real codecs and a real room."""

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import butter, fftconvolve, sosfilt, sosfreqz

from benchqa.errors import InputError
from benchqa.station.reanalysis import Reanalyser
from benchqa.steps.quantities import printed
from tests.steps.headset.rig import RATE, ingested, sequence_of, white
from tests.support import shared
from tests.wireless import Codec

LAB = 'kind = "microphone", duration_s = 0.6, noise_s = 1.0'
LINE = 'kind = "microphone", reference = "none", duration_s = 0.25, noise_s = 0'
PEAK_AT_1_PA = 0.05
"""-26.02 dBFS."""
CAPSULE = butter(2, 150, "highpass", fs=RATE, output="sos")
MOUTH = butter(2, [120, 9_000], "bandpass", fs=RATE, output="sos")
DULL = butter(2, 4_000, fs=RATE, output="sos")
WHITE_A_DB = -2.05


def headset(link=lambda signal: signal, room=None, noise_db_spl=30 - WHITE_A_DB, room_db_spl=10, bend=0.0):
    """Its output is p + bend·p², where a pressure p of peak 1 stands for 1 Pa RMS."""

    def hears(fed, request):
        pascals = 5.6 * sosfilt(MOUTH, fed["outside"])
        if room is not None:
            pascals = fftconvolve(pascals, room)[: len(pascals)]
        heard = sosfilt(CAPSULE, pascals) / np.sqrt(2)
        heard = heard + bend * heard**2 + white(noise_db_spl, len(heard), 1) / np.sqrt(2)
        return {"mic": pascals + white(room_db_spl, len(pascals), 2), "product": link(PEAK_AT_1_PA * heard)}

    return hears


def response_error_db(run, low_hz, high_hz):
    curve = run.curves["microphone_response_dbfs"]
    true_db = 20 * np.log10(PEAK_AT_1_PA * np.abs(sosfreqz(CAPSULE, curve.x, fs=RATE)[1]))
    return np.abs(curve.y - true_db)[(curve.x >= low_hz) & (curve.x <= high_hz)].max()


def through(rate, ppm=0.0):
    return lambda signal: soxr.resample(soxr.resample(signal, RATE, rate * (1 + ppm * 1e-6)), rate, RATE)


def test_sensitivity_and_self_noise_have_their_known_answers(rig):
    rig.wire(headset())
    run = rig.measure(LAB + ", level_db_spl = 89.3")
    expected = {
        "microphone_sensitivity_dbfs": (-26.02, 0.02),
        "microphone_sensitivity_dbv_per_pa": (-40.0, 0.02),  # 0.05 of 0.2 V is 10 mV.
        "microphone_noise_dbfs_a": (-90.0, 0.1),
        "microphone_self_noise_db_a": (30.0, 0.1),
        "microphone_snr_db": (64.0, 0.1),
        "mic.mouth_db_spl": (89.3, 0.1),
        "microphone_polarity": (1, 0),
        "microphone_processing": (0, 0),
    }
    for name, (value, within) in expected.items():
        assert run.values[name] == pytest.approx(value, abs=within), name
    assert response_error_db(run, 100, 10_000) < 0.05
    assert not [text for text in run.reasons if "self-noise" in text or "Doubtful" in text]
    assert len(rig.prompts) == 2
    assert Reanalyser(rig.session.workspace).reanalyse(run.id)[1].values == run.values


@pytest.mark.parametrize(("rate", "ppm", "top_hz"), [(48_000, 200, 10_000), (8_000, -200, 3_400)])
def test_a_second_clock_and_a_narrow_link_read_within_a_tenth_of_a_decibel(rig, rate, ppm, top_hz):
    rig.wire(headset(through(rate, ppm), bend=0.04))
    run = rig.measure(LAB + ", level_db_spl = 94")
    assert run.values["microphone_drift_ppm"] == pytest.approx(ppm, abs=2)
    assert response_error_db(run, 100, top_hz) < 0.1
    assert top_hz <= run.values["microphone_band_top_hz"] <= rate / 2
    assert run.values["microphone_polarity"] == 1
    thd = run.curves["microphone_thd_percent"]
    assert run.values["microphone_thd_1khz_percent"] == pytest.approx(2.0, abs=0.05)  # bend / 2
    assert np.isnan(thd.y[thd.x > rate / 4]).all()


@pytest.mark.parametrize("codec", [Codec("g722", rate=16_000), Codec("sbc", 64, 16_000)], ids=str)
def test_a_real_codec_is_no_processing_and_no_dropout(rig, codec):
    rig.wire(headset(lambda signal: -codec(signal[:, None])[:, 0].astype(float), noise_db_spl=45))
    run = rig.measure(LINE)
    assert run.verdict == "unjudged", run.reasons
    assert (run.values["microphone_polarity"], run.values["microphone_processing"]) == (-1, 0)
    assert run.values["microphone_level_dbfs"] == pytest.approx(-26.07, abs=0.5)


def test_a_real_loudspeaker_and_room_cancel(rig):
    room = soundfile.read(shared("field", "room-responses", "FL.flac"))[0]
    rig.wire(headset(lambda signal: -through(16_000, 200)(signal), room), tail_s=0.3)
    run = rig.measure('kind = "microphone", noise_s = 0, level_db_spl = 84')
    assert run.values["microphone_sensitivity_dbfs"] == pytest.approx(-26.02, abs=0.1)
    assert response_error_db(run, 200, 7_000) < 0.1
    assert run.values["microphone_polarity"] == -1


def levelled(signal):
    """Gain control of 2 to 1."""
    return signal * np.sqrt(PEAK_AT_1_PA / np.abs(signal).max())


def gated(signal, under=0.001, by=0.0):
    return signal * np.where(
        np.sqrt(fftconvolve(signal**2, np.ones(480) / 480, "same").clip(0)) > under, 1, by
    )


@pytest.mark.parametrize(
    ("link", "sign"),
    [
        (levelled, "gain moves by +5.0 dB"),
        (gated, "digital silence"),
        (lambda signal: gated(signal, under=0.02), "loses a sweep"),
        (lambda signal: gated(signal, by=0.05), "less than any small capsule"),
        (
            lambda signal: signal if signal.max() > PEAK_AT_1_PA / 2 else sosfilt(DULL, signal),
            "response changes",
        ),
    ],
)
def test_processing_is_named_even_in_a_run_that_passes(rig, link, sign):
    rig.wire(headset(link))
    run = rig.measure(
        LAB, rest='checks = [{ name = "level", quantity = "microphone_level_dbfs", lower = -40 }]'
    )
    assert (run.verdict, run.values["microphone_processing"]) == ("pass", 1)
    assert [text for text in run.reasons if "Doubtful" in text and sign in text], run.reasons


def test_a_noisy_room_makes_the_self_noise_a_bound(rig):
    rig.wire(headset(room_db_spl=28))
    run = rig.measure(LAB)
    assert run.values["microphone_room_db_a"] == pytest.approx(28 + WHITE_A_DB, abs=0.2)
    assert any("self-noise is at most" in text for text in run.reasons)
    assert printed("microphone_snr_db", run.values, run.reasons).startswith("at least ")


@pytest.mark.parametrize(("bend", "noise_db_spl", "verdict"), [(0.04, 30, "fail"), (0.0, 72, "invalid")])
def test_distortion_fails_and_noise_that_imitates_it_does_not(rig, bend, noise_db_spl, verdict):
    rig.wire(headset(bend=bend, noise_db_spl=noise_db_spl))
    run = rig.measure(
        LINE, rest='checks = [{ name = "THD", quantity = "microphone_thd_1khz_percent", upper = 1 }]'
    )
    assert run.verdict == verdict
    assert "THD" in run.reasons[0]


def test_a_stored_reference_serves_the_next_unit_and_a_mouth_wired_backwards_cancels(rig):
    hears = headset()
    rig.wire(lambda fed, request: hears({"outside": -fed["outside"]}, request))
    first, second = (rig.measure(LINE.replace("none", "stored")) for _ in range(2))
    assert (len(rig.prompts), len(rig.requests)) == (2, 6)
    assert first.values == second.values
    assert second.values["microphone_polarity"] == 1


def repeated_once(signal):
    if signal.max() > PEAK_AT_1_PA / 2:
        signal[round(0.26 * RATE) :][:480] = signal[round(0.25 * RATE) :][:480]
    return signal


def lost(signal):
    signal[round(0.26 * RATE) :][:360] = 0
    return signal


@pytest.mark.parametrize(
    ("link", "words"),
    [
        (lost, "dropped out"),
        (repeated_once, "dropped out"),
        (lambda signal: np.clip(40 * signal, -1, 1), "overloaded"),
        (lambda s: 0 * s, "No input heard"),
    ],
)
def test_a_spoiled_capture_is_invalid(rig, link, words):
    rig.wire(headset(link))
    run = rig.measure(LINE)
    assert run.verdict == "invalid"
    assert words in run.reasons[0]


def test_the_simulated_faults_show_in_the_short_form(rig):
    good = rig.measure(LINE)
    assert sequence_of(LINE).duration_s < 1.25
    assert good.values["microphone_polarity"] == 1
    rig.session.inject(["mic_inverted"])
    assert rig.measure(LINE).values["microphone_polarity"] == -1
    rig.session.inject(["mic_blocked"])
    assert rig.measure(LINE).values["microphone_level_dbfs"] < good.values["microphone_level_dbfs"] - 3
    rig.session.inject(["mic_dead"])
    dead = rig.measure(LINE, golden=True)
    assert (dead.verdict, dead.golden, dead.checks[0].name) == ("fail", False, "dead microphone")


def test_a_recording_is_read_against_the_reference_beside_the_unit(empty, tmp_path):
    def hears(played):
        heard = headset()({"outside": played[:, -1]}, None)
        ear = 0.1 * heard["mic"] + 10 * played[:, 0]
        return {"left": ear, "right": 1.1 * ear, **heard}

    run = ingested(empty, tmp_path, sequence_of(LAB, 'kind = "two_tone", duration_s = 0.4'), hears)
    assert run.verdict == "unjudged", run.reasons  # The reference is no third ear with a dead driver.
    assert run.values["microphone_sensitivity_dbfs"] == pytest.approx(-26.02, abs=0.02)
    assert run.values["microphone_snr_db"] == pytest.approx(64, abs=0.1)


def test_a_check_that_needs_a_reference_says_so():
    with pytest.raises(InputError, match="a microphone step with a reference"):
        sequence_of(
            LINE, rest='checks = [{ name = "s", quantity = "microphone_sensitivity_dbfs", lower = -30 }]'
        )
