"""A small multilayer perceptron in NumPy, and its training by Adam."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from benchqa.signal import Singles

Progress = Callable[[str, int, int], None]
"""Told what is being done, how many of its steps are finished, and how many there are."""


def no_progress(stage: str, done: int, total: int) -> None:
    """The `Progress` of a caller who does not want any."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Validation:
    """How a newly trained surrogate does on sounds that it has not learned from."""

    path: Path
    figures: dict[str, float]
    shipped: dict[str, float]
    """The same figures for the shipped weights, on the same sounds."""
    sounds: int
    declined: int
    """How many of the sounds would go to the full model."""


@dataclass(frozen=True, slots=True, eq=False)
class Network:
    """Rectified hidden layers and a linear output. Each weight matrix is (inputs, outputs)."""

    weights: tuple[Singles, ...]
    biases: tuple[Singles, ...]

    def __call__(self, inputs: ArrayLike) -> Singles:
        """Map (examples, inputs) to (examples, outputs)."""
        return self.activations(np.asarray(inputs, np.float32))[-1]

    def activations(self, inputs: Singles) -> list[Singles]:
        """Return the inputs, then what each layer gives."""
        layers = [inputs]
        for weight, bias in zip(self.weights, self.biases, strict=True):
            values = layers[-1] @ weight
            values += bias
            if weight is not self.weights[-1]:
                np.maximum(values, 0, out=values)
            layers.append(values)
        return layers

    def arrays(self, prefix: str = "") -> dict[str, Singles]:
        """Name the parameters for `write_weights`; a prefix lets several networks share a file."""
        named = {f"{prefix}weight_{i}": weight for i, weight in enumerate(self.weights)}
        return named | {f"{prefix}bias_{i}": bias for i, bias in enumerate(self.biases)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], prefix: str = "") -> "Network":
        depth = max(1, sum(name.startswith(f"{prefix}weight_") for name in arrays))
        return cls(
            tuple(arrays[f"{prefix}weight_{i}"].astype(np.float32) for i in range(depth)),
            tuple(arrays[f"{prefix}bias_{i}"].astype(np.float32) for i in range(depth)),
        )


def fit(
    inputs: NDArray[np.floating],
    targets: NDArray[np.floating],
    hidden: Sequence[int],
    *,
    seed: int,
    epochs: int,
    batch: int = 256,
    learning_rate: float = 2e-3,
    weight_decay: float = 0.0,
    loss_weights: ArrayLike = 1.0,
    huber: float = math.inf,
    progress: Progress = no_progress,
) -> Network:
    """Train on (examples, inputs) and (examples, outputs) by Adam (Kingma and Ba 2015), at a falling rate.

    Inputs and targets are standardised for training, and that is folded into the network returned. The loss
    is the square of each standardised error, linear beyond ``huber``, times ``loss_weights``: one for each
    output, or (examples, outputs).
    """
    rng = np.random.default_rng(seed)
    x, input_mean, input_scale = _standardised(inputs)
    y, target_mean, target_scale = _standardised(targets)
    emphasis = np.broadcast_to(np.asarray(loss_weights, np.float32), y.shape)
    sizes = [x.shape[1], *hidden, y.shape[1]]
    # Every layer is a view of one vector, so that an Adam step is a few whole-array operations.
    parameters, gradient, velocity, energy = np.zeros((4, sum((a + 1) * b for a, b in pairwise(sizes))), "f4")
    network, slopes = _views(parameters, sizes), _views(gradient, sizes)
    for weight in network.weights:
        weight[:] = rng.normal(0, math.sqrt(2 / len(weight)), weight.shape)
    network.weights[-1][:] *= 0.1
    step, steps = 0, epochs * math.ceil(len(x) / batch)
    for epoch in range(epochs):
        order = rng.permutation(len(x))
        for start in range(0, len(x), batch):
            rows = order[start : start + batch]
            layers = network.activations(x[rows])
            error = np.clip(layers.pop() - y[rows], -huber, huber) * emphasis[rows] / len(rows)
            _back_propagate(network, layers, error, slopes)
            step += 1
            rate = learning_rate * min(1, 50 * step / steps) * (1 + math.cos(math.pi * step / steps)) / 2
            gradient += 1e-12  # keeps a dead unit's averages from decaying into slow subnormal numbers
            velocity += 0.1 * (gradient - velocity)
            energy += 0.001 * (gradient * gradient - energy)
            unbiased = math.sqrt(1 - 0.999**step) / (1 - 0.9**step)
            parameters -= rate * unbiased * velocity / (np.sqrt(energy) + 1e-8)
            if weight_decay:
                parameters *= 1 - rate * weight_decay
        progress("Training", epoch + 1, epochs)
    network.weights[0][:] /= input_scale[:, None]
    network.biases[0][:] -= input_mean @ network.weights[0]
    network.weights[-1][:] *= target_scale
    network.biases[-1][:] = network.biases[-1] * target_scale + target_mean
    return network


def _standardised(values: NDArray[np.floating]) -> tuple[Singles, Singles, Singles]:
    result = values.astype(np.float32, order="C")
    mean = result.mean(axis=0, dtype=np.float64).astype(np.float32)
    result -= mean
    scale = np.sqrt(np.einsum("ij,ij->j", result, result, dtype=np.float64) / len(result)).astype(np.float32)
    scale[scale < 1e-6] = 1
    result /= scale
    return result, mean, scale


def _views(vector: Singles, sizes: Sequence[int]) -> Network:
    ends = np.cumsum([(a + 1) * b for a, b in pairwise(sizes)])
    layers = [part.reshape(-1, b) for part, b in zip(np.split(vector, ends[:-1]), sizes[1:], strict=True)]
    return Network(tuple(layer[:-1] for layer in layers), tuple(layer[-1] for layer in layers))


def _back_propagate(network: Network, layer_inputs: list[Singles], error: Singles, slopes: Network) -> None:
    for i in reversed(range(len(layer_inputs))):
        np.matmul(layer_inputs[i].T, error, out=slopes.weights[i])
        error.sum(axis=0, out=slopes.biases[i])
        if i:
            error = error @ network.weights[i].T
            error *= layer_inputs[i] > 0
