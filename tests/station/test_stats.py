import numpy as np
import pytest

from benchqa.errors import InputError
from benchqa.quality.statistics import Yield
from benchqa.record import Check, Take
from tests.store.examples import make_run, summarise

KEY = "left.sensitivity_db_spl"


def failed(*names):
    checks = tuple(Check(name=name, key=KEY, status="fail", message="") for name in names)
    return {"verdict": "fail", "checks": checks}


def measured(serial, value, lower=97.0, upper=103.0, **fields):
    check = Check(
        name="level", key=KEY, status="pass", message="", unit="dB SPL", value=value, lower=lower, upper=upper
    )
    return make_run(
        serial, checks=(check,), takes=(Take(values={KEY: value, "noise_db_spl": 5.0}),), **fields
    )


def test_yield_goes_by_each_units_first_and_last_judgement():
    (stats,) = summarise(
        [
            make_run("good"),
            make_run("noisy room", verdict="invalid"),
            make_run("noisy room"),
            make_run("reworked", **failed("seal", "seal", "thd")),
            make_run("reworked", retest=True, **failed("rub")),
            make_run("reworked", retest=True),
            make_run("broke later"),
            make_run("broke later", **failed("rub")),
            make_run("broke later", verdict="error"),
            make_run("scrap", **failed("seal")),
            make_run("never judged", verdict="error"),
            make_run("golden", golden=True),
            make_run("scrap", reanalysis_of="x"),
        ]
    )
    assert (stats.first_pass, stats.final, stats.retests) == (Yield(3, 5), Yield(3, 5), 3)
    assert stats.verdicts == {"pass": 4, "fail": 4, "invalid": 1, "error": 2, "unjudged": 0}
    assert stats.unresolved == ("never judged",)
    bars = [(bar.check, bar.units, round(bar.cumulative_percent)) for bar in stats.pareto]
    assert bars == [("seal", 2, 67), ("thd", 1, 100)]


def test_a_retest_of_a_unit_from_before_the_period_is_no_first_pass():
    (stats,) = summarise([make_run("old", retest=True), make_run("new", **failed())])
    assert (stats.first_pass, stats.final) == (Yield(0, 1), Yield(1, 2))
    assert [bar.check for bar in stats.pareto] == ["other"]


def test_models_sequences_and_simulated_runs_never_mix():
    kinds = [
        {},
        {"origin": "imported", "lot": "L2"},
        {"origin": "simulated"},
        {"model": "N"},
        {"sequence_name": "z"},
    ]
    runs = [measured(f"S{index}", float(index), **fields) for index, fields in enumerate(kinds)]
    assert [list(stats.series[0].values) for stats in summarise(runs)] == [[0, 1], [4], [3], [2]]
    assert [stats.group for stats in summarise(runs[:2], ["lot"])] == [{"lot": ""}, {"lot": "L2"}]
    with pytest.raises(InputError, match="Did you mean 'station'"):
        summarise(runs, ["stations"])


def test_capability_takes_each_unit_once_and_the_newest_limits():
    values = 100 + 0.5 * np.random.default_rng(1).normal(size=40)
    runs = [measured(f"S{i}", value, upper=110.0 if i < 20 else 102.0) for i, value in enumerate(values)]
    (stats,) = summarise([*runs, measured("S3", 50.0), measured("bad take", 0.0, verdict="invalid")])
    level, noise = stats.series
    assert level.capability.ppk == pytest.approx((102 - values.mean()) / (3 * values.std(ddof=1)))
    assert (level.check, level.limits_changed, stats.alarms) == ("level", True, [])
    assert (noise.check, noise.capability.mean, noise.capability.ppk) == ("", 5, None)


def test_an_alarm_names_the_reading_and_the_unit():
    values = 100 + 0.1 * np.random.default_rng(1).normal(size=60)
    values[45:] -= 1
    (alarm,) = summarise(measured(f"S{i}", value) for i, value in enumerate(values))[0].alarms
    assert alarm.message.startswith("Sensitivity, left fell from ") and "unit S45 " in alarm.message


def test_a_curve_is_followed_by_its_margin_to_the_newest_limits():
    def run(index):
        margin = (1 if index < 20 else 3) + 0.1 * (index % 2)
        check = Check(
            name="shape",
            key="left.response_db_spl",
            status="pass",
            message="",
            value=90.0,
            margin=margin,
            at=50,
        )
        return make_run(f"S{index}", checks=(check,), limits_id=str(index // 20))

    (series,) = summarise(map(run, range(40)))[0].series
    assert (series.is_margin, series.lower, series.upper, series.alarms) == (True, 0, None, ())
    assert (series.serials[0], series.capability.mean) == ("S20", pytest.approx(3.05))


def test_a_sequence_without_checks_has_a_spread_but_no_yield():
    runs = [make_run(f"S{i}", verdict="unjudged", takes=(Take(values={KEY: i}),)) for i in (1, 2, 3)]
    (stats,) = summarise(runs)
    assert (stats.first_pass.percent, stats.series[0].capability.sigma_overall) == (None, 1)


def test_polarity_and_the_sound_cards_delay_have_no_capability_and_no_drift():
    wired = Check(name="polarity", key="left.polarity", status="pass", message="", value=0.99, lower=0.0)
    takes = [Take(values={"left.polarity": 1.0, "delay_ms": 12 + 9 * (i > 20) + i % 2}) for i in range(40)]
    (stats,) = summarise(make_run(f"S{i}", checks=(wired,), takes=(take,)) for i, take in enumerate(takes))
    assert stats.series == ()
