"""Hiss and whines, against closed forms."""

from datetime import UTC, datetime

import numpy as np
import pytest
import soundfile

from benchqa.bench.rig_response import RigResponse
from benchqa.electroacoustics.noise_spectrum import PowerSpectrum, a_weighting_db
from benchqa.errors import InputError
from benchqa.station.reanalysis import Reanalyser
from tests.steps.headset.rig import RATE, ingested, sequence_of, sine, white
from tests.support import shared

IDLE = 'kind = "idle_noise", duration_s = 2.3'
FREE = 'field = "diffuse"\n'
CHECKS = """checks = [
    { name = "hiss", quantity = "hiss_db_a", upper = 33 },
    { name = "whine", quantity = "whine_excess_db", upper = 0 },
]"""


def unit(hiss_db_spl=30, whines=(), rig_db_spl=5, hum=()):
    """Only the left ear has the lines. The amplifier mutes on digital silence."""

    def hears(fed, request):
        length, on = len(fed["left"]), request.state != "off" and bool(fed["left"].any())
        ears = {}
        for seed, ear in enumerate(("left", "right")):
            lines = (*hum, *whines * on) if ear == "left" else ()
            ears[ear] = white(rig_db_spl, length, (seed, int(on))) + sum(
                sine(*line, length) for line in lines
            )
            ears[ear] += on * (10 * fed[ear] + white(hiss_db_spl, length, seed + 2))
        return ears

    return hears


def test_the_a_curve_has_its_known_values():
    at_hz = np.array([100, 500, 1_000, 8_000, 10_000])
    assert a_weighting_db(at_hz) == pytest.approx([-19.14, -3.25, 0, -1.15, -2.49], abs=0.006)
    hz = np.arange(24_000.0)
    for density, lost_db in ((np.ones(len(hz)), 2.05), (1 / np.maximum(hz, 1), 2.86)):
        spectrum = PowerSpectrum(hz, density)
        assert 10 * np.log10(spectrum.between(20, 20_000) / spectrum.a_weighted()) == pytest.approx(
            lost_db, abs=0.006
        )


def test_a_whine_in_hiss_has_its_known_answer(rig):
    rig.wire(unit(whines=((8_000, 30),)))
    run = rig.measure(IDLE, rest=FREE + CHECKS)
    expected = {
        "left.hiss_db_a": (31.43, 0.1),
        "left.hiss_without_whines_db_a": (27.95, 0.1),
        "right.hiss_db_a": (27.95, 0.1),
        "left.whine_hz": (8_000, 3),
        "left.whine_db_spl": (30, 0.1),
        "left.whine_tone_to_noise_db": (10.7, 0.2),
        "left.whine_excess_db": (2.7, 0.2),
        "right.whine_excess_db": (-20, 0),
    }
    for name, (value, within) in expected.items():
        assert run.values[name] == pytest.approx(value, abs=within), name
    assert [(check.name, check.key) for check in run.checks if check.status == "fail"] == [
        ("whine", "left.whine_excess_db")
    ]
    assert "prominent whine at 800" in run.reasons[-1] or "prominent whine at 799" in run.reasons[-1]
    assert [text.split(",")[0] for text in rig.prompts] == ["Switch the unit off", "Switch the unit on"]
    assert Reanalyser(rig.session.workspace).reanalyse(run.id)[1].values == run.values


@pytest.mark.parametrize(
    ("whines", "hum", "found_hz"),
    [
        ((), ((150, 40), (8_000, 40), (8_300, 30)), None),
        (((8_300, 30),), ((8_000, 40),), 8_300),
        (((8_000, 40),), ((8_000, 25),), 8_000),
        (((14_000, 40),), (), 14_000),
    ],
    ids=["the rig's alone", "beside the rig's", "on the rig's", "above the standard's range"],
)
def test_the_rigs_lines_are_told_from_the_units(rig, whines, hum, found_hz):
    rig.wire(unit(whines=whines, hum=hum))
    values = rig.measure(IDLE, rest=FREE).values
    assert values.get("left.whine_hz") == (found_hz and pytest.approx(found_hz, abs=3))
    assert (values["left.whine_excess_db"] > 0) == bool(found_hz)


def test_the_rigs_noise_is_taken_off_or_makes_a_bound(rig):
    rig.wire(unit(rig_db_spl=22))
    run = rig.measure(IDLE, rest=FREE)
    assert (run.values["left.hiss_db_a"], run.reasons) == (pytest.approx(27.95, abs=0.1), ())
    rig.wire(unit(rig_db_spl=30))
    run = rig.measure(IDLE, rest=FREE)
    assert run.values["left.hiss_db_a"] == pytest.approx(27.95 + 3.01 - 1.26, abs=0.1)
    assert "hiss is at most" in run.reasons[0]
    rig.wire(unit(rig_db_spl=40))
    assert rig.measure(IDLE, rest=FREE + CHECKS).verdict == "invalid"
    assert rig.measure(IDLE + ', rig_noise = "none"', rest=FREE + CHECKS).verdict == "fail"


def test_the_ears_gain_is_taken_off(rig):
    rig.wire(unit(whines=((2_500, 44),)))
    assert rig.measure(IDLE).values["left.whine_db_spl"] == pytest.approx(44 - 14, abs=0.1)  # ITU-T P.58


def test_the_amplifiers_response_is_not_taken_off_a_hiss_that_never_passed_it(rig):
    dull = RigResponse(
        id="dull",
        measured_utc=datetime.now(UTC),
        sample_rate_hz=RATE,
        frequency_hz=(20, 1_000, 20_000),
        db=(0, 0, -6),
        phase_deg=(0, 0, 0),
    )
    update = {"id": "dull", "rig_responses": {"left": dull}}
    rig.session.workspace.store.save_calibration(rig.session.calibration().model_copy(update=update))
    rig.wire(unit())
    assert rig.measure(IDLE, rest=FREE).values["left.hiss_db_a"] == pytest.approx(27.95, abs=0.1)


def test_a_unit_that_stays_off_cannot_pass_for_a_quiet_one(rig):
    rig.wire(lambda fed, request: {"left": white(15, len(fed["left"]), 1)})
    run = rig.measure(IDLE, rest=CHECKS)
    assert run.verdict == "invalid"
    assert "unit is on" in run.reasons[0]


def test_a_real_knock_is_invalid(rig):
    knock = soundfile.read(shared("field", "noise", "door_knock_4-182041-A.flac"))[0]
    knock = knock[np.abs(knock).argmax() :][: RATE // 4] / np.abs(knock).max() * 0.1
    hears = unit()

    def knocked(fed, request):
        ears = hears(fed, request)
        ears["left"][RATE:][: len(knock)] += knock * (request.state != "off")
        return ears

    rig.wire(knocked)
    assert "passing noise" in rig.measure(IDLE).reasons[0]


def test_the_simulated_whine_fails_with_a_stored_rig_and_a_loopback(rig):
    rig.add_loopback()
    stored, checks = IDLE + ', rig_noise = "stored"', CHECKS.replace("33", "40")
    assert rig.measure(stored, rest=checks).verdict == "pass"
    rig.session.inject(["whine"])
    assert "whine" in [
        check.name for check in rig.measure(stored, rest=checks).checks if check.status == "fail"
    ]
    assert len(rig.prompts) == 2


def test_a_recording_is_read(empty, tmp_path):
    def hears(played):
        on = np.arange(len(played)) < 10 * RATE
        own = 10 * played[:, 0] + on * (white(30, len(played), 1) + sine(8_000, 30, len(played)))
        return {"left": own + white(10, len(played), 2), "right": own + white(10, len(played), 3)}

    run = ingested(empty, tmp_path, sequence_of(IDLE, rest=FREE), hears)
    assert run.values["left.hiss_db_a"] == pytest.approx(31.43, abs=0.1)
    assert run.values["left.rig_noise_db_a"] == pytest.approx(10 - 2.05, abs=0.1)


def test_a_check_of_what_only_a_whine_has_is_refused():
    with pytest.raises(InputError, match="Judge whine_excess_db"):
        sequence_of(IDLE, rest='checks = [{ name = "w", quantity = "whine_db_spl", upper = 20 }]')
