"""The shipped line sequences on recordings that the simulator had no part in."""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

from benchqa.limits.learning import learn
from benchqa.sequence.loading import load
from tests import units
from tests.units import DEFECTS, RATE, recording, run_of


@cache
def line(name):
    sequence = load(name, Path("nowhere"))
    golden = [run_of(sequence, recording(sequence, 1_000 + n), golden=True, serial=str(n)) for n in range(20)]
    return sequence, learn(sequence, golden), golden


def judge(seed=0, name="headphone-line", change=lambda samples: samples, **unit):
    sequence, limits, _ = line(name)
    return run_of(sequence, change(recording(sequence, seed, **unit)), limits, rate=unit.get("rate", RATE))


def failed(run):
    return {(check.name, check.key.split(".")[0]) for check in run.checks if check.status == "fail"}


@pytest.mark.parametrize("name", ["headphone-line", "loudspeaker-line"])
def test_the_stimulus_is_short(name):
    assert load(name, Path("nowhere")).duration_s <= 1.5


@pytest.mark.parametrize(
    "unit",
    [{}, {"ppm": 200}, {"ppm": -200, "rate": 44_100}, {"rate": 96_000}, {"noise_db": -100}, {"noise_db": 32}],
)
def test_a_good_unit_passes_whatever_the_clock_and_rate(unit):
    assert judge(**unit).verdict == "pass"


def test_earbuds_that_lag_each_other_pass():
    assert (
        judge(spoil=lambda p, *_: np.column_stack([p[:, 0], np.roll(p[:, 1], 200)]), ppm=50).verdict == "pass"
    )


def test_an_offset_and_hum_do_not_matter():
    hum = lambda x: x + 0.01 + 3e-5 * np.sin(np.arange(len(x)) * 2 * np.pi * 50 / RATE)[:, None]  # noqa: E731
    assert judge(change=hum).verdict == "pass"


@pytest.mark.parametrize("check", DEFECTS)
@pytest.mark.parametrize(("ear", "ppm"), [(0, 0), (1, 180)])
def test_each_defect_fails_in_its_own_ear(check, ear, ppm):
    run, side, other = (
        judge(ear + 1, defect=DEFECTS[check], ear=ear, ppm=ppm),
        *("left", "right")[:: 1 - 2 * ear],
    )
    assert run.verdict == "fail"
    assert (check, "balance_db" if check == "balance" else side) in failed(run)
    assert other not in {channel for _, channel in failed(run)}
    assert side in run.reasons[0].lower() and "Likely cause" in run.reasons[0]


@pytest.mark.parametrize("shape", ["a blunt pulse", "0.1 ms of ringing", "0.2 ms of noise"])
@pytest.mark.parametrize("band_hz", [(25, 400), (600, 3_000), (3_000, 15_000)])
def test_the_shortest_clicks_are_found_anywhere_in_the_sweep(shape, band_hz):
    # Two clicks within three of the rub detector's shortest cycles, of 8 ms, may read as a rub as well.
    clicks = partial(units.knocks, shape=shape, band_hz=band_hz, apart_s=0.025)
    for seed in range(3):
        run = judge(seed, defect=clicks, ear=1, ppm=120)
        assert failed(run) == {("loose particles", "right")}
        at_hz = next(check.at for check in run.checks if check.status == "fail")
        assert band_hz[0] / 1.2 < at_hz < 1.2 * band_hz[1]


def test_a_loudspeaker_is_judged_by_one_microphone():
    assert judge(name="loudspeaker-line").verdict == "pass"
    for check in ("rub and buzz", "loose particles", "seal", "THD", "polarity"):
        assert (check, "mic") in failed(judge(3, "loudspeaker-line", defect=DEFECTS[check], ppm=-90))


@pytest.mark.parametrize(
    "defect",
    [
        partial(units.rub, db=-15),
        partial(units.clicks, db=-20),
        partial(units.clicks, db=-20, count=1),
        lambda y, *_: np.clip(y, -2.2, 2.2),
        lambda y, *_: np.sign(y) * np.maximum(np.abs(y) - 0.1, 0),
    ],
)
def test_a_gross_defect_is_a_fail_and_not_a_dropout(defect):
    assert judge(defect=defect).verdict == "fail"


@pytest.mark.parametrize(("second", "third"), [(0.004, 0.002), (0.02, 0.01), (0, 0.02)])
def test_harmonics_that_alias_are_neither_a_dropout_nor_the_room(second, third):
    def bent(pascals, *_):
        return pascals * (1 + second * (pascals / 2.83) + third * (pascals / 2.83) ** 2)

    sequence = load("headphone-line", Path("nowhere"))
    for seed in range(3):
        assert run_of(sequence, recording(sequence, seed, spoil=bent), golden=True).reasons == ()


def test_the_same_fault_in_both_ears_fails():
    assert judge(spoil=lambda p, *_: -p).verdict == "fail"
    both = lambda p, frame, random: p + (units.rub(p[:, 0], frame, random, -45) - p[:, 0])[:, None]  # noqa: E731
    assert judge(spoil=both).verdict == "fail"


def spoiled(kind, at_s, count):
    def spoil(pascals, _frame, random):
        at, pascals = round(at_s * RATE), pascals.copy()
        if kind == "cut":
            return np.delete(pascals, slice(at, at + count), axis=0)
        pascals[at : at + count] = {
            "zero": 0,
            "hold": pascals[at - 1],
            "repeat": pascals[at - count : at],
            "noise": pascals[at : at + count] + 0.02 * random.standard_normal((count, 2)),
        }[kind]
        return pascals

    return spoil


@pytest.mark.parametrize("at_s", [0.25, 0.52, 0.83, 1.21])
@pytest.mark.parametrize(
    ("kind", "count"), [("zero", 48), ("zero", 1_024), ("cut", 2), ("cut", 256), ("repeat", 256)]
)
def test_a_dropout_that_nothing_flags_is_invalid(kind, count, at_s):
    run = judge(spoil=spoiled(kind, at_s, count), ppm=60)
    assert (run.verdict, run.checks) == ("invalid", ())


@pytest.mark.parametrize("at_s", [0.166, 0.178, 1.212, 1.236])
@pytest.mark.parametrize(("kind", "count"), [("hold", 64), ("repeat", 128)])
def test_a_dropout_at_the_very_ends_of_the_sweep_scraps_no_good_unit(kind, count, at_s):
    assert judge(2_001, spoil=spoiled(kind, at_s, count)).verdict == "invalid"


def test_a_dropout_voids_a_fail_too():
    assert judge(defect=DEFECTS["polarity"], spoil=spoiled("zero", 0.7, 256)).verdict == "invalid"


@pytest.mark.parametrize(
    ("unit", "cause"),
    [
        ({"change": lambda x: np.clip(1.2 * x / np.abs(x).max(), -1, 1)}, "overloaded"),
        ({"change": lambda x: np.clip(x, -0.03, 0.03)}, "overloaded"),
        ({"spoil": lambda p, *_: 0 * p}, "not found"),
        ({"change": lambda x: x[: -RATE // 2]}, "misses the end"),
        ({"ppm": 900}, "ppm"),
        ({"noise_db": 45}, "background noise"),
        ({"noise_db": 45, "defect": units.rub}, "background noise"),
        ({"spoil": spoiled("noise", 0.6, 4_000)}, "both ears"),
    ],
)
def test_a_capture_that_cannot_be_trusted_says_why(unit, cause):
    run = judge(**unit)
    assert run.verdict == "invalid" and cause in run.reasons[0]


@pytest.mark.parametrize(
    ("name", "burst_db", "verdict"),
    [("headphone-line@1", 30, "pass"), ("headphone-line@1", 70, "invalid"), ("headphone-line", 70, "pass")],
)
def test_the_room_microphone_hears_noise_and_not_the_unit(name, burst_db, verdict):
    def with_room(samples):
        room = 0.02 * np.roll(samples[:, 0], 150) + 1e-5 * np.random.default_rng(1).standard_normal(
            len(samples)
        )
        room[40_000:42_000] += 10 ** ((burst_db - 133) / 20) * np.random.default_rng(2).standard_normal(2_000)
        return np.column_stack([samples, room])

    assert judge(name=name, change=with_room).verdict == verdict


@pytest.mark.parametrize("noise", [0, 1e-7])
def test_a_dead_room_microphone_voids_a_pass(noise):
    room = lambda count: 0.001 + noise * np.random.default_rng(1).standard_normal(count)  # noqa: E731
    run = judge(change=lambda samples: np.column_stack([samples, room(len(samples))]))
    assert run.verdict == "invalid" and "room microphone is silent" in run.reasons[0]


def test_bad_golden_units_are_named_and_do_not_widen_the_limits():
    sequence, _, golden = line("headphone-line")
    kinds = ("seal", "seal", "rub and buzz", "polarity")
    bad = [
        run_of(sequence, recording(sequence, 50 + n, DEFECTS[k]), golden=True, serial=f"bad{n}")
        for n, k in enumerate(kinds)
    ]
    limits = learn(sequence, [bad[3], *golden, *bad[:3]])
    assert {(outlier.serial, outlier.excluded) for outlier in limits.outliers} == {
        (run.serial, True) for run in bad
    }
    assert limits.golden_run_ids == tuple(run.id for run in golden)
    assert run_of(sequence, recording(sequence, 7, DEFECTS["seal"]), limits).verdict == "fail"
