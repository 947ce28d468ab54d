"""Forward and backward passes. A layer is one array: its weights, then a bias row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, log_softmax

from .._core import Array


@dataclass(frozen=True)
class Network:
    """The hidden activation, and the output's: identity, logistic or softmax."""

    activation: str
    output: str

    def hidden(self, inputs: Any, weights: Array, bias: Array) -> Array:
        values = inputs @ weights
        values += bias
        if self.activation == "relu":
            return np.maximum(values, 0, out=values)
        if self.activation == "tanh":
            return np.tanh(values, out=values)
        return expit(values, out=values) if self.activation == "logistic" else values

    def forward(self, layers: list[Array], inputs: Any) -> list[Any]:
        """Return the input of each layer, and last the margins."""
        values = [inputs]
        for layer in layers[:-1]:
            values.append(self.hidden(values[-1], layer[:-1], layer[-1]))
        return [*values, values[-1] @ layers[-1][:-1] + layers[-1][-1]]

    def loss(
        self, margins: Array, targets: Array, weights: Array
    ) -> tuple[float, Array]:
        """Return the weighted loss and its derivative in the margins."""
        if self.output == "softmax":
            logarithms, own = (
                log_softmax(margins, axis=1),
                (np.arange(len(targets)), targets),
            )
            losses, slopes = -logarithms[own], np.exp(logarithms)
            slopes[own] -= 1
        elif self.output == "logistic":
            losses = np.logaddexp(0, margins[:, 0]) - targets * margins[:, 0]
            slopes = expit(margins)
            slopes[:, 0] -= targets
        else:
            slopes = margins - targets
            losses = np.square(slopes).mean(axis=1) / 2
            slopes /= slopes.shape[1]
        slopes *= weights[:, None]
        # A confident row's slopes would be denormal in float32, which is very slow.
        slopes[np.abs(slopes) < 1e-25] = 0
        return float(np.dot(losses, weights)), slopes

    def backward(
        self, layers: list[Array], inputs: Any, targets: Array, weights: Array
    ) -> tuple[float, list[tuple[Any, Array]]]:
        """Return the loss, and each layer's input and slopes of its output."""
        values = self.forward(layers, inputs)
        loss, slopes = self.loss(values[-1], targets, weights)
        factors = [(values[-2], slopes)]
        for j in range(len(layers) - 1, 0, -1):
            slopes = slopes @ layers[j][:-1].T
            if self.activation == "relu":
                slopes *= values[j] > 0
            elif self.activation == "tanh":
                slopes *= 1 - values[j] ** 2
            elif self.activation == "logistic":
                slopes *= values[j] * (1 - values[j])
            factors.append((values[j - 1], slopes))
        return loss, factors[::-1]


def layer_gradient(inputs: Any, slopes: Array) -> Array:
    """Return a layer's gradient from its input and the slopes of its output."""
    gradient = np.empty((inputs.shape[1] + 1, slopes.shape[1]), slopes.dtype)
    if isinstance(inputs, np.ndarray):
        np.matmul(inputs.T, slopes, out=gradient[:-1])
    else:
        gradient[:-1] = inputs.T @ slopes
    gradient[-1] = slopes.sum(axis=0)
    return gradient
