"""The natural size of each weight, and the weights that training starts from."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from .._core import Array, Matrix, Training, merge_moments

_LOGISTIC_GAIN = 4.0  # it is four times flatter than tanh
#: Gradient steps only creep towards the minus infinity where an absent class belongs.
_ABSENT_MARGIN = -50.0


def initial_state(widths: list[int]) -> dict[str, Any]:
    """Return what a trainer keeps between fits, but for the sizes."""
    squares = [np.zeros(width + 1) for width in widths[:-1]]
    return {"squares": squares, "counts": [0] * len(squares), "back_off": 1.0}


def update_sizes(
    state: dict[str, Any],
    widths: list[int],
    data: Training,
    output: str,
    activation: str,
) -> None:
    """Set Glorot's sizes, adjusted to large features and y's scale, in all rows so far.

    A stream's first chunk may say nothing of either.
    """
    sizes = [np.full(a + 1, math.sqrt(2 / (a + b))) for a, b in pairwise(widths)]
    for size in sizes[:-1]:
        size *= _LOGISTIC_GAIN if activation == "logistic" else 1.0
    X = state["X"] = merge_moments(state.get("X"), Matrix.wrap(data.X), data.weights)
    sizes[0][:-1] /= np.sqrt(np.maximum(X["variance"] + X["mean"] ** 2, 1.0))
    # The loss of a null model, which a single row's loss does not show.
    state["null_loss"] = math.log(max(widths[-1], 2))
    if output == "identity":
        y = state["y"] = merge_moments(
            state.get("y"), Matrix.wrap(data.y), data.weights
        )
        sizes[-1] *= math.sqrt(y["variance"].mean())
        state["null_loss"] = y["variance"].mean() / 2
    state["sizes"] = sizes


def initial_layers(
    state: dict[str, Any], widths: list[int], rng: np.random.Generator
) -> list[Array]:
    """Draw uniform weights of the natural sizes."""
    layers = [
        rng.uniform(-1, 1, (size.size, width)) * (3**0.5 * size[:, None])
        for size, width in zip(state["sizes"], widths[1:], strict=True)
    ]
    layers[-1][-1] = state["y"]["mean"] if "y" in state else 0.0
    return layers


def rule_out_absent(
    state: dict[str, Any], biases: Array, data: Training, streaming: bool
) -> None:
    """Lower the scores of classes without weight, until a later fit has them."""
    absent = np.bincount(data.y, data.weights, max(biases.size, 2)) == 0
    # A stream's chunk says nothing of the classes to come.
    shifts = _ABSENT_MARGIN * (absent & (not streaming))
    shifts = np.diff(shifts) if biases.size == 1 else shifts
    biases += shifts - state.get("absent", 0.0)
    state["absent"] = shifts
