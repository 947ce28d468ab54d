"""The weights that training starts from."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from .._core.jit import Array
from .._core.matrix import Matrix
from .._estimators.validation import Training


def initial_layers(
    widths: list[int],
    data: Training,
    output: str,
    activation: str,
    rng: np.random.Generator,
) -> tuple[list[Array], dict[str, Any]]:
    """Draw Glorot's uniform weights, adjusted to large features and y's scale."""
    weights = data.weights / data.weights.sum()
    gain = (
        4.0 if activation == "logistic" else 1.0
    )  # it is four times flatter than tanh
    sizes = [np.full(a + 1, math.sqrt(2 / (a + b))) for a, b in pairwise(widths)]
    for size in sizes[:-1]:
        size *= gain
    mean, variance = Matrix.wrap(data.X).moments(weights)
    sizes[0][:-1] /= np.sqrt(np.maximum(variance + mean**2, 1.0))
    centre = 0.0
    if output == "identity":
        centre = weights @ data.y
        sizes[-1] *= math.sqrt((weights @ (data.y - centre) ** 2).mean())
    layers = [
        rng.uniform(-1, 1, (size.size, width)) * (3**0.5 * size[:, None])
        for size, width in zip(sizes, widths[1:], strict=True)
    ]
    layers[-1][-1] = centre
    squares = [np.zeros(size.size) for size in sizes]
    state = {
        "sizes": sizes,
        "squares": squares,
        "counts": [0] * len(sizes),
        "back_off": 1.0,
    }
    return [layer.astype(data.X.dtype) for layer in layers], state
