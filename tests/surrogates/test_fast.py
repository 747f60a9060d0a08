from dataclasses import replace

import numpy as np
import pytest

from benchqa import Signal
from benchqa.dsp.music import music_like
from benchqa.errors import InputError
from benchqa.metrics import catalog
from benchqa.surrogates import fast
from benchqa.surrogates.loudness_network.model import load
from tests.support import tone

ESTIMATED = ["roughness", "tonality", "tvl"]


@pytest.fixture(scope="module")
def music():
    return Signal(0.5 * music_like(1.5, 44_100, 424_242)[:, 0], 44_100, "eardrum")


def test_every_estimate_is_marked_and_holds_the_full_value_within_its_bound(music):
    names, finished = ["loudness", *ESTIMATED], []
    quick = fast.measure(music, names, after_each=lambda: finished.append(1))
    full = catalog.measure(music, names)
    assert len(finished) == len(names)
    assert quick.values.keys() == full.values.keys()
    assert full.curves.keys() - quick.curves.keys() == fast.LEFT_OUT
    expected = {quantity.name for name in ESTIMATED for quantity in catalog.METRICS[name].quantities}
    assert quick.estimated.keys() == expected - fast.LEFT_OUT
    for name, value in quick.values.items():
        assert abs(value - full.values[name]) <= quick.estimated.get(name, 0), name
    for name, (x, y) in quick.curves.items():
        assert np.abs(y - np.interp(x, *full.curves[name])).max() <= quick.estimated.get(name, 0), name


@pytest.mark.parametrize(
    "signal", [tone(1000, 124, 0.3), tone(1000, 60, 0.01)], ids=["too loud", "too short"]
)
def test_what_the_surrogates_decline_is_answered_as_without_them(signal):
    quick, full = fast.measure(signal, ESTIMATED), catalog.measure(signal, ESTIMATED)
    assert (quick.values, quick.problems, quick.estimated) == (full.values, full.problems, {})
    assert quick.curves.keys() == full.curves.keys()


def test_a_folders_weights_replace_the_shipped_ones(tmp_path, music):
    shipped = fast.measure(music, ESTIMATED, tmp_path / "not made yet").estimated
    replace(load(), error_phon=7.0).save(tmp_path)
    own = fast.measure(music, ESTIMATED, tmp_path).estimated
    assert own["tvl_max_long_term_phon"] == 7.0 != shipped["tvl_max_long_term_phon"]
    assert own["roughness_asper"] == shipped["roughness_asper"]


def test_an_unknown_metric_is_refused(music):
    with pytest.raises(InputError, match="Did you mean 'roughness'"):
        fast.measure(music, ["roughnes"])
