"""The cancelling step: live on the simulator, and from recordings that share no code with it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

from benchqa import Signal, metrics, open_station
from benchqa.bench.simulator import headset
from benchqa.errors import InputError
from benchqa.ranking import summary
from benchqa.ranking.order import rank
from benchqa.record import Take
from benchqa.report.certificate import certificate_pdf
from benchqa.report.document import Layout
from benchqa.sequence import stimulus
from benchqa.sequence.loading import Sequence
from tests import units
from tests.headsets import Line
from tests.report.examples import pages
from tests.support import benchqa, shared, tone
from tests.units import RATE

BRIEF = '[[steps]]\nkind = "cancelling"\nduration_s = 1.5\nsettle_s = 0.2\n'
ON_A_LINE = BRIEF + 'method = "correlated"\npassive = false\nstop_hz = 3150\nopen_ear_max_age_hours = 1\n'
BENCH = """
[simulator]
unit_spread_db = 0
reseat_spread_db = 0
noise_db_spl = 0
[simulator.models.Known.headset]
cup_db = [20, 20]
cancelling_delay_ms = 0.1
cancelling_corner_hz = 1e9
hiss_db_spl = 0
[simulator.models.Vault.headset]
cup_db = [45, 45]
hiss_db_spl = 50
[simulator.models.Nothing.headset]
cup_db = [0, 0]
cancelling_gain = 0
"""


def parsed(text, folder=Path()):
    return Sequence.parse(text, "cancel", folder)


def at(run, key, hz):
    return float(run.curves[key].at(np.array([hz]))[0])


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder, prompts = tmp_path_factory.mktemp("lab"), []
    (folder / "bench.toml").write_text(BENCH)
    with open_station(folder, on_prompt=prompts.append) as station:
        station.calibrate()

        def measure(text, model="Known"):
            prompts.clear()
            return station.measure(parsed(text, folder), model=model, serial="1"), list(prompts)

        yield measure, folder


def test_three_takes_read_the_known_headset(lab):
    measure, folder = lab
    soundfile.write(folder / "hum.wav", tone(100, 80).pascals, RATE)
    run, prompts = measure(BRIEF + 'level_db_spl = 85\nnoise_file = "hum.wav"\nnoise_db_spl = 90')
    assert run.reasons == () and [text.split()[0] for text in prompts] == ["Take", "Have", "Switch"]
    for hz, active_db in ((100, 18.68), (500, 10.08), (1_000, 4.51)):
        assert at(run, "left.passive_attenuation_db", hz) == pytest.approx(20, abs=0.05)
        assert at(run, "right.active_attenuation_db", hz) == pytest.approx(active_db, abs=0.1)
    # Half a turn late, at 5 kHz, the canceller adds 0.9 of the noise.
    assert run.values["left.worst_boost_db"] == pytest.approx(-20 * np.log10(1.9), abs=0.1)
    # The noise is a hum, so its level falls by what its one band does.
    assert run.values["left.attenuation_db_a"] == pytest.approx(38.68, abs=0.1)
    open_ear = run.curves["left.open_ear_db_spl"]
    around_db = open_ear.y - metrics.ear_gain().at(open_ear.x)
    assert 10 * np.log10(np.sum(10 ** (around_db / 10))) == pytest.approx(85, abs=0.2)


@pytest.mark.parametrize("name", ["engine_4-195451-A", "vacuum_cleaner_4-172732-A"])
def test_the_loudness_falls_as_that_of_the_recording_behind_the_headset(lab, name):
    path = shared("field", "noise", f"{name}.flac")
    run, _ = lab[0](
        ON_A_LINE.replace("3150", "12500").replace("hours = 1", "hours = 0") + f"noise_file = '{path}'"
    )
    noise, rate = soundfile.read(path)
    hz = np.fft.rfftfreq(len(noise), 1 / rate)
    spectrum = np.fft.rfft(noise) * (hz > 17.8)
    spectrum *= 0.2 / np.fft.irfft(spectrum).std()  # 80 dB SPL
    before, after = (
        metrics.loudness(Signal(np.fft.irfft(spectrum * gain), rate, "diffuse")).sone
        for gain in (1, 0.1 * (1 - 0.9 * np.exp(-2e-4j * np.pi * hz)))
    )
    # ISO 532-1 allows two implementations to differ by 5 %.
    assert run.values["noise_loudness_sone"] == pytest.approx(before, rel=0.05)
    assert run.values["left.residual_loudness_sone"] == pytest.approx(after, rel=0.05)
    assert run.values["left.loudness_fall_sone"] == pytest.approx(before - after, rel=0.05)


def test_a_reading_under_the_floor_is_called_a_bound_in_the_run_and_in_a_ranking(lab):
    run, _ = lab[0](BRIEF, "Vault")
    assert "A-weighted attenuation" in run.reasons[0] and "at least" in run.reasons[0]
    assert at(run, "left.total_attenuation_db", 500) == at(run, "left.attenuation_ceiling_db", 500) < 55
    assert run.values["left.worst_boost_db"] > -6
    plain = replace(
        run, id="2", model="Plain", reasons=(), takes=(Take(values={"left.attenuation_db_a": 9.0}),)
    )
    ranking = rank([run, plain], by="attenuation_db_a")
    assert "at least" in ranking.warnings[0]
    bounded, exact = (summary.figures(ranking, entry)[0] for entry in ranking.entries)
    assert (bounded, exact) == (f"at least {ranking.entries[0].score:.1f}", "9.0")
    assert f"{bounded} dB). The gaps are unknown" in summary.headline(ranking)
    page = " ".join(pages(certificate_pdf(run, Layout(), None, None)))
    assert f"attenuation, left at least {run.values['left.attenuation_db_a']:.1f} dB" in page
    assert "Residual loudness, left at most" in page


def test_the_open_ear_take_is_stored_once_proved_and_follows_the_loudspeaker(lab, monkeypatch):
    measure, folder = lab
    unproved, _ = measure("retries = 0\n" + ON_A_LINE, "Nothing")
    assert unproved.verdict == "invalid" and "as much noise" in unproved.reasons[0]
    first, prompts = measure(ON_A_LINE)
    assert [text.split()[0] for text in prompts] == ["Take", "Seat"]
    loudspeaker = headset.loudspeaker
    monkeypatch.setattr(headset, "loudspeaker", lambda *given: 0.5 * loudspeaker(*given))
    second, prompts = measure(ON_A_LINE)
    assert prompts == [] and len(second.takes[0].captures) == 1
    for run in (first, second):
        assert at(run, "left.total_attenuation_db", 500) == pytest.approx(30.08, abs=0.1)
    fall_db = first.values["left.residual_bass_db_spl"] - second.values["left.residual_bass_db_spl"]
    assert fall_db == pytest.approx(6.02, abs=0.1)
    (stored,) = (folder / "db" / "references").iterdir()
    stored.write_text(stored.read_text().replace("power_pa2", "damaged"))
    assert len(measure(ON_A_LINE)[1]) == 2


def gap(outside):
    outside[RATE : RATE + RATE // 4] = 0
    return outside


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda outside: 0 * outside, "did not hear the outside loudspeaker"),
        (gap, "dropped out"),
        (lambda outside: np.pad(np.delete(outside, slice(RATE, RATE + 200)), (0, 200)), "jumped by 4.2 ms"),
    ],
)
def test_what_would_read_as_better_cancelling_is_invalid(spoil, words):
    sequence = parsed(ON_A_LINE)
    run = units.run_of(sequence, Line().recording(sequence, 0, spoil=spoil)[:, :2])
    assert run.verdict == "invalid" and words in run.reasons[0]


def test_a_rooms_echoes_are_no_whine():
    sequence, line = parsed(ON_A_LINE.replace("1.5", "1.8")), Line(room="FC")
    good, whining = (units.run_of(sequence, line.recording(sequence, 0, f)[:, :2]) for f in (None, "whine"))
    assert good.values["left.residual_tone_db_spl"] < 10
    assert whining.values["left.residual_tone_db_spl"] == pytest.approx(40, abs=0.2)


def test_a_dead_ear_is_not_perfect_cancelling():
    sequence = parsed(ON_A_LINE)
    run = units.run_of(sequence, Line().recording(sequence, 0)[:, :2] * [1, 0])
    assert run.verdict == "invalid" and "right ear did not hear" in run.reasons[0]


def test_three_takes_go_through_a_file_with_pauses_and_a_knock_is_told(tmp_path):
    (tmp_path / "brief.toml").write_text(text := BRIEF + "stop_hz = 4000")
    told = benchqa("stimulus", tmp_path / "brief.toml", tmp_path / "play.wav", "--rate", 16_000).stderr
    assert "left, right and outside" in told and "From 0 to 10 s: Take the unit off" in told
    outside, rate = soundfile.read(tmp_path / "play.wav")
    ears = 1e-6 * np.random.default_rng(0).standard_normal((len(outside) + rate, 2))
    parts = stimulus.whole(parsed(text), rate)[1]
    for (_, _, span), gains in zip(parts, ([1, 1], [0.1, 0.1], [0.01, 0.1]), strict=True):
        ears[span] += 0.1 * outside[span, 2:] * gains
    ears[parts[2].span.stop - rate :][: rate // 5, 0] += (
        1e-3 * tone(400, 94, 0.2, rate).pascals * np.hanning(rate // 5)
    )
    run = units.run_of(parsed(text), ears, rate=rate)
    assert at(run, "left.active_attenuation_db", 1_000) == pytest.approx(20, abs=0.05)
    assert at(run, "right.active_attenuation_db", 1_000) == pytest.approx(0, abs=0.05)
    (reason,) = run.reasons
    assert reason.startswith("Doubtful readings: with cancelling on") and "at 400 Hz." in reason


def test_a_boost_counts_where_the_cup_alone_leaves_less_than_the_floor():
    sequence, rate = parsed(BRIEF + "stop_hz = 4000"), 16_000
    played, parts = stimulus.whole(sequence, rate)
    ears = 1e-5 * np.random.default_rng(0).standard_normal((len(played) + rate, 2))
    for (_, _, span), gains in zip(parts, ([1, 1], [0.1, 0], [0.1, 0.1]), strict=True):
        noise = played[span, 2]
        gain = np.interp(np.fft.rfftfreq(len(noise), 1 / rate), [1_900, 2_200], gains)
        ears[span] += 0.1 * np.fft.irfft(np.fft.rfft(noise) * gain, len(noise))[:, None]
    # With cancelling on, the band of 2.5 kHz is 33.9 dB over the floor. A reading stops at 4.7 dB over it.
    boost_db = units.run_of(sequence, ears, rate=rate).values["left.worst_boost_db"]
    assert boost_db == pytest.approx(4.7 - 33.9, abs=0.5)


def test_headset_line_judges_recordings_of_a_late_link_with_no_settings(tmp_path):
    with open_station(tmp_path / "workspace") as station:
        sequence = station.sequence("headset-line")
    assert sequence.duration_s <= 6
    faults = {4: None, 5: "cancelling_weak", 6: "whine", 7: "mic_inverted"}
    for number in range(8):
        samples = Line().recording(sequence, number, faults.get(number))
        soundfile.write(tmp_path / f"{number}.wav", samples, RATE, subtype="PCM_24")

    def ingest(numbers, *more):
        paths = (tmp_path / f"{number}.wav" for number in numbers)
        given = ("--model", "H", "--full-scale-db", units.FULL_SCALE_DB, "--json")
        return benchqa("ingest", "headset-line", *paths, *given, *more).objects

    ingest(range(4), "--golden")
    assert benchqa("limits", "learn", "headset-line", "--model", "H").status == 0
    failed = [
        [(c["name"], c["key"]) for c in run["checks"] if c["status"] == "fail"] for run in ingest(faults)
    ]
    assert [each[:1] for each in failed] == [
        [],
        [("cancelling", "right.residual_bass_db_spl")],
        [("whine", "left.residual_tone_db_spl")],
        [("microphone polarity", "microphone_polarity")],
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BRIEF + "level_v = 1", "no level in volts"),
        ('channels = ["mic"]\n' + BRIEF, "measured in ears"),
        (BRIEF + 'noise_file = "none.wav"', "none.wav"),
        (ON_A_LINE + '[[checks]]\nname = "c"\nquantity = "worst_boost_db"\nlower = -3', "passive = true"),
    ],
)
def test_a_step_that_cannot_work_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parsed(text)
