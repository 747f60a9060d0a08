"""What a learned floor must not take for a fault of the unit, and what it must not excuse."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchqa.limits.judging import judge
from benchqa.limits.learning import learn
from benchqa.limits.limit_set import LimitSet
from benchqa.record import Run, Take, Trace
from benchqa.sequence.loading import Sequence, load
from tests import units
from tests.floors import FLOORS, GOLDEN, MACHINES, plain, rub


@pytest.fixture
def sequence(tmp_path):
    return load("loudspeaker-line", tmp_path)


def test_a_clatter_that_only_the_room_microphone_hears_excuses_no_defect(sequence):
    floor = replace(FLOORS["room-SL"], machines=MACHINES, room_microphone=True, rate=44_100, ppm=100.0)
    limits = learn(sequence, [floor.attempts(sequence, number)[-1][0] for number in range(GOLDEN)])
    for number, defect, verdict in ((115, None, "pass"), (116, "rub", "fail"), (120, "particles", "fail")):
        assert floor.attempts(sequence, number, limits, defect)[-1][0].verdict == verdict


@pytest.mark.parametrize(
    ("name", "hz", "samples"),
    [("room-FL", hz, 144) for hz in (200, 2_200, 6_000)]
    + [("underrun-1", hz, samples) for hz, samples in ((18_000, 144), (17_000, 1_440), (20_300, 48))]
    + [("underrun-1", 150 + step, 48) for step in range(6)],  # At every phase of half a cycle.
)
def test_a_gap_is_a_dropout_wherever_it_falls(name, hz, samples, sequence):
    frame = sequence.definition.steps[0].frame

    def gap(played, random):
        late = np.flatnonzero(played[:, 0])[0] - round(frame.first_marker_at_s * units.RATE)
        played[late + units.drive_between(frame, len(played), hz, 2 * hz)[0] :][:samples] = 0
        return played

    take = replace(FLOORS[name], electronics=(gap,), underrun_s=0).take(sequence, 0)
    run = units.run_of(sequence, take.samples, golden=True)
    assert run.verdict == "invalid" and "dropped out" in run.reasons[0]


@pytest.mark.parametrize("bend", [np.tanh, lambda x: x.clip(-0.9, 0.9), lambda x: x + 0.1 * abs(x)])
def test_distortion_among_echoes_is_no_dropout(bend, sequence):
    floor = replace(FLOORS["room-FR"], driver=lambda x, *unit: plain(bend(x), *unit))
    assert units.run_of(sequence, floor.take(sequence, 3).samples, golden=True).golden


def test_a_hum_that_the_sweep_crosses_is_no_dropout(tmp_path):
    sequence = load("headphone-line", tmp_path)
    for number in (154, 195):  # Their machines hum near 250 Hz.
        assert units.run_of(sequence, FLOORS["machines"].take(sequence, number).samples, golden=True).golden


def test_the_sweeps_own_echo_vouches_for_no_particle(sequence):
    take = FLOORS["room-FC"].take(sequence, 350, "particles")  # One clicks just as the echo begins.
    curves = units.run_of(sequence, take.samples, golden=True).takes[0].curves
    floor = curves["mic.residual_floor_high_db"]
    assert np.ptp(floor.y[floor.x > 100]) == 0


def test_a_clatter_in_both_ears_at_the_very_start_has_its_witness(tmp_path):
    sequence = load("headphone-line", tmp_path)
    take = FLOORS["machines"].take(sequence, 282)  # It clatters while the drive passes 16 Hz.
    curves = units.run_of(sequence, take.samples, golden=True).takes[0].curves
    floor = curves["left.particles_floor_db"].y
    assert floor[0] > max(floor.min(), curves["left.particles_db"].y[0])


@pytest.mark.parametrize("second_percent", [0.0, 2.0])
def test_a_slipped_sample_neither_adds_to_the_distortion_nor_hides_it(second_percent, tmp_path):
    sequence = load("wireless-line", tmp_path)
    frame = sequence.definition.steps[0].frame

    def slip(played, random):
        at = np.flatnonzero(played[:, 0])[0] + units.drive_between(frame, len(played), 3_000, 6_000)[0]
        return np.delete(played, at, axis=0)

    def driver(x, *unit):
        """A square of this weight makes a second harmonic of half as much."""
        return x + second_percent / 50 * x**2

    take = replace(FLOORS["slipping"], electronics=(slip,), driver=driver).take(sequence, 0)
    thd = units.run_of(sequence, take.samples, golden=True).takes[0].curves["left.thd_percent"]
    # A slip alone would read about 1 %, and the muting may cost a harmonic 1.3 dB.
    assert thd.y[(thd.x > 1_500) & (thd.x < 5_000)] == pytest.approx(second_percent, rel=0.14, abs=0.1)


def test_steady_noise_in_the_other_ear_vouches_for_no_click(tmp_path):
    sequence, floor = load("headphone-line", tmp_path), FLOORS["quiet"]
    take = floor.take(sequence, 369, "particles")  # The left ear's noise peaks just as one click comes.
    curves = units.run_of(sequence, take.samples, golden=True).takes[0].curves
    assert np.ptp(curves["right.particles_floor_db"].y) == 0


def test_a_silent_room_microphone_vouches_for_no_click(tmp_path):
    sequence, floor = load("headphone-line", tmp_path), replace(FLOORS["quiet"], room_microphone=True)
    take = floor.take(sequence, 176, "particles")  # The room's noise peaks just as one click comes.
    assert np.ptp(units.run_of(sequence, take.samples, golden=True).curves["left.particles_floor_db"].y) == 0


@pytest.mark.parametrize(("floor_percent", "verdict"), [(0.005, "fail"), (0.1, "invalid")])
def test_only_a_notable_noise_casts_doubt_on_distortion_just_over_its_limit(floor_percent, verdict):
    check = 'checks = [{ name = "THD", quantity = "thd_percent", upper = 0.5 }]'
    text = f'channels = ["mic"]\nsteps = [{{ kind = "sweep", floor = "learned" }}]\n{check}'
    levels = {"thd_percent": 0.505, "thd_floor_percent": floor_percent, "residual_floor_low_db": -60.0}
    curves = {f"mic.{name}": Trace(np.array([100.0, 200.0]), np.full(2, y)) for name, y in levels.items()}
    assert judge(Sequence.parse(text, "s", Path()), None, [Take(curves=curves)]).verdict == verdict


@pytest.mark.parametrize(
    ("drive_hz", "shape", "db"),
    [
        ((200, 500), lambda travel: travel > 0.7, -45),
        ((40, 160), lambda travel: travel > 0.7, -55),
        ((40, 160), lambda travel: abs(travel) > 0.7, -45),
        ((30, 120), np.square, -45),
    ],
    ids=["above the bass", "faint", "at both ends of the travel", "the hiss of a leak"],
)
def test_two_drivers_that_rub_do_not_vouch_for_each_other(drive_hz, shape, db, tmp_path):
    def driver(x, ear, number, random):
        return rub(plain(x, ear, number, random), x, random, db, drive_hz, shape)

    sequence = load("headphone-line", tmp_path)
    take = replace(FLOORS["quiet"], driver=driver).take(sequence, 0)
    curves = units.run_of(sequence, take.samples, golden=True).curves
    for ear in ("left", "right"):
        assert np.nanmax(curves[f"{ear}.rub_buzz_db"].y - curves[f"{ear}.rub_buzz_floor_db"].y) > 0


def test_the_ripples_of_a_slipped_sample_are_no_rub(tmp_path):
    sequence = load("wireless-line", tmp_path)
    take = FLOORS["slipping"].take(sequence, 197)  # It slips while the drive passes 330 Hz.
    found = units.run_of(sequence, take.samples, golden=True).curves["left.particles_middle_db"]
    assert found.y[(found.x > 200) & (found.x < 500)].max() < -51  # The least limit of this sequence.


@pytest.mark.parametrize("hz", [350, 351.7, 353.4, 820, 823, 5_000])  # At the wave's crest and between.
def test_a_slip_in_one_earbud_is_no_defect_but_hides_none(hz, tmp_path):
    sequence = load("wireless-line", tmp_path)
    frame = sequence.definition.steps[0].frame

    def slip(played, random):
        at = np.flatnonzero(played[:, 0])[0] + units.drive_between(frame, len(played), hz, 2 * hz)[0]
        played[at:-1, 0] = played[at + 1 :, 0]
        return played

    def over_floor_db(defect):
        take = replace(FLOORS["slipping"], electronics=(slip,)).take(sequence, 0, defect)
        curves = units.run_of(sequence, take.samples, golden=True).curves
        return np.max(curves["left.particles_db"].y - curves["left.particles_floor_db"].y)

    assert over_floor_db(None) <= 0 < over_floor_db("particles")


def ticking_take(ticks_db=(), heard_db=(), sharp=False):
    """One ear's residual, in steady noise at -55 dB. Give (third, register or "", level) of any events."""
    hz, curves = 20 * 2 ** (np.arange(31) / 3), {}
    for register in ("", "low_", "middle_", "high_", "top_"):
        y, floor = np.full(31, -57.0), np.full(31, -55.0)
        for row, events in ((y, ticks_db), (floor, heard_db)):
            for third, where, db in events:
                row[third] = db if register in ("", where) else row[third]
        curves[f"particles_{register}db"] = Trace(hz, y)
        curves[f"residual_floor_{register}db" if register else "particles_floor_db"] = Trace(hz, floor)
    curves["particles_sharp_db"] = curves["particles_db"] if sharp else Trace(hz, np.full(31, -59.0))
    curves["residual_floor_steady_db"] = Trace(hz, np.full(31, -55.0))
    return curves


def particle_judge(channels, golden):
    """Learn from the curves that each golden take has in every channel, and return a judge of others."""
    check = 'checks = [{ name = "particles", quantity = "particles_db", limit = "learned" }]'
    step = 'steps = [{ kind = "sweep", floor = "learned", analyses = ["rub_buzz"] }]'
    sequence = Sequence.parse(f"channels = {channels}\n{step}\n{check}", "s", Path())

    def takes(curves):
        return (Take(curves={f"{c}.{name}": y for c in channels for name, y in curves.items()}),)

    runs = [Run(model="M", serial="", origin="imported", verdict="unjudged", takes=takes(g)) for g in golden]
    limits = LimitSet.model_validate_json(learn(sequence, runs).model_dump_json())
    return lambda curves: judge(sequence, limits, takes(curves))


def beside_ticks(sharp=False):
    ticks = [(2, "high_", -43), (25, "high_", -46), (9, "high_", -47), (20, "high_", -52)]
    golden = [ticking_take([tick], sharp=sharp) for tick in ticks] + [ticking_take()] * 16
    return particle_judge(["mic"], golden)


def test_with_one_microphone_a_sound_just_over_the_floors_ticks_is_retested():
    verdict = beside_ticks()
    # No golden capture ticked at this drive, or in this register.
    usual, loud, louder = (verdict(ticking_take([(14, "top_", db)])) for db in (-43, -38, -35))
    assert (usual.verdict, loud.verdict, louder.verdict) == ("pass", "invalid", "fail")
    assert "room microphone" in loud.reasons[0]


@pytest.mark.parametrize(
    ("sharp_ticks", "verdicts"), [(False, ["invalid", "fail", "fail"]), (True, ["pass", "invalid", "fail"])]
)
def test_a_sharp_click_is_excused_only_by_sharp_ticks(sharp_ticks, verdicts):
    verdict = beside_ticks(sharp_ticks)
    clicks = (ticking_take([(14, "top_", db)], sharp=True) for db in (-48, -43, -38))
    assert [verdict(click).verdict for click in clicks] == verdicts


@pytest.mark.parametrize("room", [None, "FC", "SL"])
def test_a_lone_microphone_tells_faint_particles_from_louder_machines(room, sequence):
    floor = replace(FLOORS["speaker-machines"], room=room)
    limits = learn(sequence, [floor.attempts(sequence, number)[-1][0] for number in range(GOLDEN)])
    for number in (193, 124):  # The loudest ticks of the recorded machines.
        assert floor.attempts(sequence, number, limits)[-1][0].verdict == "pass"
    for number in range(300, 303):
        first, *_ = floor.attempts(sequence, number, limits, "particles", -40 if room else -45)
        assert first[0].verdict == "fail"


@pytest.mark.parametrize("order", [5.5, 7, 9])
def test_a_click_that_rings_among_the_harmonics_is_sharp(order, sequence):
    frame, time_s = sequence.definition.steps[0].frame, np.arange(240) / units.RATE
    click = units.at_peak(np.exp(-time_s / 4e-4) * np.sin(2 * np.pi * order * 450 * time_s), -45)

    def clicking(y, *_):
        y[units.drive_between(frame, len(y), 450, 900)[0] :][: len(click)] += click
        return y

    curves = units.run_of(sequence, units.recording(sequence, 1, clicking), golden=True).curves
    assert curves["mic.particles_sharp_db"].y.max() > -48


@pytest.mark.parametrize(("bad", "db"), [(2, -45), (4, -33)], ids=["few", "loud"])
def test_golden_units_with_particles_are_not_taken_for_a_ticking_floor(bad, db):
    golden = [ticking_take([(3 * unit, "high_", db)] * (unit < bad)) for unit in range(20)]
    assert particle_judge(["mic"], golden)(ticking_take([(14, "high_", -48)])).verdict == "fail"


def test_a_tick_in_both_ears_is_normal_in_a_register_where_no_golden_capture_had_one():
    golden = [ticking_take(heard_db=[(unit, "middle_", -45)]) for unit in range(20)]
    verdict = particle_judge(["left", "right"], golden)
    assert verdict(ticking_take(heard_db=[(5, "top_", -47)])).verdict == "pass"
    assert verdict(ticking_take(heard_db=[(5, "top_", -30)])).verdict == "invalid"
    assert verdict(ticking_take([(5, "top_", -50)])).verdict == "fail"
