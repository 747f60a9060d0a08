"""Latency and crosstalk, against closed forms and a real codec."""

import numpy as np
import pytest
from scipy.fft import irfft, rfft, rfftfreq

from benchqa.errors import InputError
from benchqa.steps.quantities import printed
from tests.steps.headset.rig import RATE, ingested, sequence_of, white
from tests.wireless import Codec

LATENCY, CROSSTALK = 'kind = "latency"', 'kind = "crosstalk", duration_s = 0.4'
SIDES = ("left", "right")


def later(samples, by):
    size = 1 << (len(samples) + RATE).bit_length()
    return irfft(rfft(samples, size) * np.exp(-2j * np.pi * rfftfreq(size) * by))[: len(samples)]


def earbuds(fed, left, right):
    ears = {
        ear: 5 * later(fed, by) + white(30, len(fed), seed)
        for seed, (ear, by) in enumerate(zip(SIDES, (left, right), strict=True))
    }
    return ears | {"loopback": 0.5 * fed + white(-10, len(fed), 2)}


def test_latency_has_its_known_answer(rig):
    rig.add_loopback()
    rig.wire(lambda fed, request: earbuds(fed["left"], 7200.25, 7224.75))
    run = rig.measure(LATENCY)
    assert run.values["left.latency_ms"] == pytest.approx(150.005, abs=0.002)
    assert run.values["latency_left_minus_right_ms"] == pytest.approx(-24.5 / 48, abs=0.002)
    arrival = run.curves["right.arrival_db"]
    assert arrival.x[np.nanargmax(arrival.y)] == pytest.approx(0.0005, abs=3e-5)


def test_connections_give_a_median_and_a_range_less_the_air(rig):
    delays = iter((4_800, 9_600, 5_760))
    rig.wire(lambda fed, request: earbuds(fed["left"], *2 * [next(delays)]))
    values = rig.measure(LATENCY + ", loopback = false, connections = 3, distance_m = 1").values
    # This bench adds 10 ms of its own.
    assert values["left.end_to_end_latency_ms"] == pytest.approx(10 + 120 - 2.915, abs=0.002)
    assert values["right.latency_range_ms"] == pytest.approx(100, abs=0.002)
    assert len(rig.prompts) == 2


def test_a_real_codec_adds_its_own_delay(rig):
    rig.add_loopback()

    def hears(fed, request):
        coded = Codec("sbc", 328)(np.column_stack([fed["left"]] * 2))[: len(fed["left"]), 0].astype(float)
        return earbuds(coded, 0, 0) | {"loopback": 0.5 * fed["left"] + white(-10, len(coded), 2)}

    rig.wire(hears)
    # SBC's two banks of 8 bands delay by 73 samples.
    assert rig.measure(LATENCY).values["left.latency_ms"] == pytest.approx(73 / 48, abs=0.005)


def shared_return(fed, leak):
    return {
        ear: 5 * (fed[ear] + leak * fed[other]) + white(30, len(fed[ear]), seed)
        for seed, (ear, other) in enumerate((SIDES, SIDES[::-1]))
    } | {"loopback": 0.5 * fed["left"] + white(-10, len(fed["left"]), 2)}


@pytest.mark.parametrize(
    ("leak", "expected_db"), [(-0.5 / 32.5, -36.26), (1.0, 0.0)], ids=["common return", "mono"]
)
def test_crosstalk_has_its_known_answer(rig, leak, expected_db):
    rig.wire(lambda fed, request: shared_return(fed, leak))
    run = rig.measure(CROSSTALK)
    assert run.reasons == ()
    for ear in SIDES:
        assert run.values[f"{ear}.crosstalk_1khz_db"] == pytest.approx(expected_db, abs=0.05)
        assert run.values[f"{ear}.crosstalk_max_db"] == pytest.approx(expected_db, abs=0.3)


def test_crosstalk_under_the_noise_is_a_bound(rig):
    rig.add_loopback()
    rig.wire(lambda fed, request: shared_return(fed, 0))
    run = rig.measure(CROSSTALK)
    assert "crosstalk is at most" in run.reasons[0]
    assert printed("left.crosstalk_max_db", run.values, run.reasons).startswith("at most -")


@pytest.mark.parametrize("step", [LATENCY + ", loopback = false", CROSSTALK])
def test_a_dead_driver_fails(rig, step):
    rig.session.inject(["dead@right"])
    run = rig.measure(step)
    assert (run.verdict, run.checks[0].name, run.checks[0].key[:5]) == ("fail", "dead driver", "right")


def test_an_ear_of_digital_silence_is_no_perfect_separation(rig):
    rig.wire(lambda fed, request: shared_return(fed, 0.03) | {"right": 0 * fed["right"]})
    run = rig.measure(CROSSTALK, rest='checks = [{ name = "c", quantity = "crosstalk_max_db", upper = -25 }]')
    assert (run.verdict, run.checks[0].name, run.checks[0].key[:5]) == ("fail", "dead driver", "right")


def test_a_recording_gives_both(empty, tmp_path):
    def hears(played):
        heard = shared_return(dict(zip(SIDES, played.T, strict=True)), 0.01)
        return heard | {ear: later(heard[ear], 0.3 * RATE) for ear in SIDES}

    run = ingested(empty, tmp_path, sequence_of(LATENCY, CROSSTALK), hears)
    assert run.verdict == "unjudged", run.reasons
    values = run.values
    assert values["left.latency_ms"] == pytest.approx(300, abs=0.002)
    assert values["right.crosstalk_1khz_db"] == pytest.approx(-40, abs=0.05)


def test_a_recording_that_ends_before_a_step_says_so(empty, tmp_path):
    def hears(played):
        return dict(zip(SIDES, played[: int(0.6 * len(played))].T, strict=True))

    run = ingested(empty, tmp_path, sequence_of(LATENCY + ", loopback = false", CROSSTALK), hears)
    assert (run.verdict, "lack part of step 2" in run.reasons[0]) == ("invalid", True)


def test_crosstalk_needs_two_ears():
    with pytest.raises(InputError, match="needs both ears"):
        sequence_of(CROSSTALK, rest='channels = ["left"]')
