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
        """Return the input of each layer, and last the raw prediction."""
        values = [inputs]
        for layer in layers[:-1]:
            values.append(self.hidden(values[-1], layer[:-1], layer[-1]))
        return [*values, values[-1] @ layers[-1][:-1] + layers[-1][-1]]

    def loss(
        self, raw_prediction: Array, targets: Array, weights: Array
    ) -> tuple[float, Array]:
        """Return the weighted loss and its derivative in the raw prediction."""
        if self.output == "softmax":
            logarithms = log_softmax(raw_prediction, axis=1)
            own = (np.arange(len(targets)), targets)
            losses, loss_gradient = -logarithms[own], np.exp(logarithms)
            loss_gradient[own] -= 1
        elif self.output == "logistic":
            losses = (
                np.logaddexp(0, raw_prediction[:, 0]) - targets * raw_prediction[:, 0]
            )
            loss_gradient = expit(raw_prediction)
            loss_gradient[:, 0] -= targets
        else:
            loss_gradient = raw_prediction - targets
            losses = np.square(loss_gradient).mean(axis=1) / 2
            loss_gradient /= loss_gradient.shape[1]
        loss_gradient *= weights[:, None]
        # A confident row's gradient would be denormal in float32, which is very slow.
        loss_gradient[np.abs(loss_gradient) < 1e-25] = 0
        return float(np.dot(losses, weights)), loss_gradient

    def backward(
        self, layers: list[Array], inputs: Any, targets: Array, weights: Array
    ) -> tuple[float, list[tuple[Any, Array]]]:
        """Return the loss, and each layer's input and the gradient in its output."""
        values = self.forward(layers, inputs)
        loss, loss_gradient = self.loss(values[-1], targets, weights)
        factors = [(values[-2], loss_gradient)]
        for j in range(len(layers) - 1, 0, -1):
            loss_gradient = loss_gradient @ layers[j][:-1].T
            if self.activation == "relu":
                loss_gradient *= values[j] > 0
            elif self.activation == "tanh":
                loss_gradient *= 1 - values[j] ** 2
            elif self.activation == "logistic":
                loss_gradient *= values[j] * (1 - values[j])
            factors.append((values[j - 1], loss_gradient))
        return loss, factors[::-1]


def layer_gradient(inputs: Any, loss_gradient: Array) -> Array:
    """Return a layer's gradient from its input and the gradient in its output."""
    gradient = np.empty(
        (inputs.shape[1] + 1, loss_gradient.shape[1]), loss_gradient.dtype
    )
    if isinstance(inputs, np.ndarray):
        np.matmul(inputs.T, loss_gradient, out=gradient[:-1])
    else:
        gradient[:-1] = inputs.T @ loss_gradient
    gradient[-1] = loss_gradient.sum(axis=0)
    return gradient
