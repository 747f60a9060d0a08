"""Behind a limiter that clicks louder than a defect, the difference of the ears still shows it."""

from dataclasses import replace
from functools import partial

import pytest

from benchqa.limits.learning import learn
from benchqa.sequence.loading import load
from tests import units, wireless
from tests.floors import FLOORS, plain, reseated, rub

FLOOR = FLOORS["instant-limiter"]


@pytest.fixture(scope="module")
def sequence(tmp_path_factory):
    return load("wireless-line", tmp_path_factory.mktemp("line"))


@pytest.fixture(scope="module")
def limits(sequence):
    return learn(sequence, [FLOOR.attempts(sequence, number)[-1][0] for number in range(8)])


@pytest.mark.parametrize("real", [False, True], ids=["modelled ears", "real ears"])
def test_what_both_ears_were_fed_cancels(real, sequence):
    driver = partial(reseated, model="K601") if real else plain
    floor = replace(FLOOR, driver=driver, electronics=(*FLOOR.electronics, wireless.apart))
    curves = units.run_of(sequence, floor.take(sequence, 1).samples, golden=True).curves
    for ear in ("left", "right"):
        heard, alone = curves[f"{ear}.particles_db"], curves[f"{ear}.particles_one_ear_db"]
        bass = heard.x < 500
        assert heard.y[bass].max() > -35
        assert (alone.y[bass] <= curves[f"{ear}.residual_floor_steady_db"].y[bass]).all()


@pytest.mark.parametrize(("number", "ear"), [(150, "left"), (151, "right"), (152, "left"), (153, "right")])
def test_particles_under_the_clicks_fail_their_own_ear(number, ear, sequence, limits):
    assert FLOOR.attempts(sequence, number, limits)[0][0].verdict == "pass"
    run = FLOOR.attempts(sequence, number, limits, "particles")[0][0]
    assert [check.key for check in run.checks if check.status == "fail"] == [f"{ear}.particles_db"]


def test_a_buzz_in_both_drivers_does_not_cancel(sequence, limits):
    def driver(x, ear, number, random):
        return rub(plain(x, ear, number, random), x, random, -45, (200, 500))

    assert replace(FLOOR, driver=driver).attempts(sequence, 132, limits)[0][0].verdict == "fail"
