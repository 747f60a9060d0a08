import numpy as np
import pytest

from benchqa.errors import FileError
from benchqa.surrogates.network import Network, fit
from benchqa.surrogates.storage import (
    SHIPPED_WEIGHTS,
    read_weights,
    weights_path,
    write_weights,
)


def curved(inputs):
    return np.column_stack([100 + 20 * np.sin(inputs[:, 0] / 10), inputs[:, 1] ** 2])


def examples(seed):
    return np.random.default_rng(seed).uniform([50, -1], [90, 1], (2000, 2))


def test_a_network_learns_a_curve_in_the_datas_own_units():
    steps = []
    network = fit(
        examples(0),
        curved(examples(0)),
        (32, 32),
        seed=1,
        epochs=200,
        batch=64,
        progress=lambda *s: steps.append(s),
    )
    error = network(examples(1)) - curved(examples(1))
    assert (error.std(axis=0) < 0.03 * curved(examples(1)).std(axis=0)).all()
    assert steps[-1] == ("Training", 200, 200)


def test_a_seed_gives_the_same_file_and_the_file_the_same_network(tmp_path):
    for name, seed in (("c", 2), ("a", 1), ("b", 1)):
        network = fit(examples(0), curved(examples(0)), (8,), seed=seed, epochs=2)
        write_weights(tmp_path / f"{name}.npz", "demo", 1, network.arrays("x_"))
    a, b, c = ((tmp_path / f"{name}.npz").read_bytes() for name in "abc")
    assert a == b != c
    for arrays in (
        read_weights(tmp_path / "b.npz", "demo", 1),
        np.load(tmp_path / "b.npz", allow_pickle=False),
    ):
        np.testing.assert_array_equal(Network.from_arrays(arrays, "x_")(examples(1)), network(examples(1)))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.write_bytes(b"PK not an archive"), "damaged"),
        (lambda path: np.savez(path, model=np.array([{}], object)), "not a file of plain arrays"),
        (lambda path: np.savez(path, other=1), "holds no 'model'"),
        (lambda path: write_weights(path, "other", 1, {}), "belong to the model 'other'"),
        (lambda path: write_weights(path, "demo", 2, {}), "version 2, and this release reads 1"),
        (lambda path: write_weights(path, "demo", 1, {"bias_0": [np.nan]}), "'bias_0' is not finite"),
        (lambda path: write_weights(path, "demo", 1, {}), "holds no 'weight_0'"),
    ],
)
def test_unusable_weights_are_named_with_a_remedy(tmp_path, write, message):
    write(tmp_path / "demo.npz")
    with pytest.raises(FileError, match=f"{message}.*benchqa train"):
        Network.from_arrays(read_weights(tmp_path / "demo.npz", "demo", 1))


def test_a_folders_own_weights_are_preferred(tmp_path):
    assert weights_path("demo", tmp_path) == SHIPPED_WEIGHTS / "demo.npz"
    write_weights(tmp_path / "demo.npz", "demo", 1, {})
    assert weights_path("demo", tmp_path) == tmp_path / "demo.npz"


def test_the_shipped_weights_are_small():
    assert sum(path.stat().st_size for path in SHIPPED_WEIGHTS.glob("*")) < 5e6
