"""The model of Pourseiedrezaei et al. as published."""

import numpy as np
import pytest

from benchqa import Signal
from benchqa.errors import InputError
from benchqa.surrogates.generated import generate
from benchqa.surrogates.quality import paper
from benchqa.surrogates.quality.starts import STARTS
from benchqa.surrogates.quality.wavelet_packets import BAND_EDGES_HZ, BAND_NODES, wavelet_features
from tests.support import benchqa, tone


def test_the_nodes_tile_the_spectrum_up_to_16537_hz():
    nodes = [node for band in BAND_NODES for node in band]
    assert [n / 2**level for level, n in nodes[1:]] == [(n + 1) / 2**level for level, n in nodes[:-1]]
    assert BAND_EDGES_HZ[[0, 1, 9, 22, 24]] == pytest.approx([0, 86, 1033, 9647, 16537], abs=1)


@pytest.mark.parametrize("band", range(24))
def test_a_tone_lands_in_its_band_with_its_energy(band):
    features = wavelet_features(tone(BAND_EDGES_HZ[band : band + 2].mean(), 93.98, 1.0, 44_100))
    assert features.shape == (20, 72)
    energy = features[:, :24].mean(axis=0)
    assert energy.argmax() == band
    # 1 Pa² for 50 ms. Odd lengths are padded by a coefficient at each level, which adds to the deepest nodes.
    assert energy.sum() == pytest.approx(0.05, rel=0.15)


def test_infrasound_is_filtered_out():
    low, audible = (wavelet_features(tone(hz, 94, 2.0))[20:, 0].mean() for hz in (5, 60))
    assert 10 * np.log10(low / audible) == pytest.approx(-36, abs=1.5)  # two octaves of a third order


def test_the_scalogram_of_noise_is_half_normal():
    noise = Signal(np.random.default_rng(0).normal(size=88_200), 44_100)
    mean, deviation = wavelet_features(noise)[:, [47, 71]].mean(axis=0)
    assert (mean, deviation) == pytest.approx((np.sqrt(2 / np.pi), np.sqrt(1 - 2 / np.pi)), rel=0.03)


def test_the_normal_equations_match_a_numerical_jacobian():
    rng = np.random.default_rng(0)
    parameters, x, y = rng.normal(0, 0.3, 928), rng.normal(size=(9, 72)), rng.normal(size=(9, 4))
    nudges = 1e-5 * np.eye(paper.PARAMETERS)
    changes = [paper.predict(parameters + d, x) - paper.predict(parameters - d, x) for d in nudges]
    jacobian = np.reshape(changes, (928, -1)).T / 2e-5
    curvature, gradient = paper.normal_equations(parameters, (x, y))
    np.testing.assert_allclose(curvature, jacobian.T @ jacobian, atol=1e-6)
    np.testing.assert_allclose(gradient, jacobian.T @ (paper.predict(parameters, x) - y).ravel(), atol=1e-6)


def test_levenberg_marquardt_reaches_the_papers_goal_on_a_smooth_function():
    rng = np.random.default_rng(0)
    x = np.tile(rng.uniform(-1, 1, (400, 4)), 18)
    frames = x, np.sin(2 * x[:, :4])
    parameters, _ = paper.levenberg_marquardt(rng.uniform(-0.1, 0.1, 928), frames, frames)
    assert paper.mse(parameters, frames) < 0.001


@pytest.mark.parametrize("name", ["GA-BPNN", "PSO-BPNN", "ICA-BPNN"])
def test_each_search_finds_the_bottom_of_a_bowl(name):
    found = STARTS[name](lambda c: ((c - 0.4) ** 2).sum(axis=1), 8, np.random.default_rng(0))
    assert found == pytest.approx(np.full(8, 0.4), abs=0.15)


def test_one_command_scores_four_starts_on_four_outputs(monkeypatch, tmp_path):
    for name, smaller in (("_MOST_ITERATIONS", 2), ("_SEARCH_FRAMES", 10), ("_GENERATED_CLIPS", 40)):
        monkeypatch.setattr(paper, name, smaller)
    scores = benchqa("train", "wavelet-packets", "--effort", 0.01, "--json", "--workspace", tmp_path).objects
    assert [score["start"] for score in scores] == ["BPNN", "GA-BPNN", "PSO-BPNN", "ICA-BPNN"]
    for score in scores:
        assert list(score["rms"]) == list(score["r_squared"]) == ["sone", "acum", "asper", "tu"]
        assert min(score["rms"].values()) > 0 and max(score["r_squared"].values()) < 1
    assert not (tmp_path / "weights").exists()


def test_too_few_recordings_are_refused():
    with pytest.raises(InputError, match="too few recordings"):
        paper.compare_starts(list(generate(0, 1, 1.0)))
