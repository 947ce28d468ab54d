"""One cycle of VR-CCD, with a network's layers for blocks, from input to output.

``_core/methods/vrccd.py`` has the algorithm (Cai, Song, Wright and Diakonikolas, 2023).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import Array
from .network import Network, layer_gradient

_MEMORY = 0.99  # of the metric's running mean of squared gradients


class Batch(NamedTuple):
    """Rows whose weights sum to about one. A ``fresh`` batch replaces the estimate."""

    fresh: bool
    inputs: Any
    targets: Array
    weights: Array


@dataclass(frozen=True)
class Settings:
    network: Network
    layerwise: bool
    batch_per_block: bool
    adaptive: bool
    spectral_norm: bool
    ridge: float
    l1: float
    group: float


class Trainer:
    """The layers, the last cycle's layers, and the PAGE estimate of the gradient.

    ``state`` holds what outlives a fit: for each row of each layer, the natural size
    of its weights and the running mean of its squared gradient.
    """

    def __init__(
        self, settings: Settings, layers: list[Array], state: dict[str, Any]
    ) -> None:
        self.settings, self.layers, self.state = settings, layers, state
        self.lagged = [layer.copy() for layer in layers]
        self.estimates: dict[int, Array] = {}
        #: The loss above which an epoch counts as diverged; set by the first one.
        self.ceiling = 0.0
        self._singular = [np.ones(layer.shape[1], layer.dtype) for layer in layers]

    def cycle(self, draw: Callable[[bool], Batch], rate: float) -> list[float]:
        """Update every block once; return the first batch's loss, if it is fresh."""
        network, count = self.settings.network, len(self.layers)
        losses = []
        for first in range(count) if self.settings.layerwise else (0,):
            if first == 0 or self.settings.batch_per_block:
                batch, reached = draw(first not in self.estimates), 0
                points = [self.layers] if batch.fresh else [self.layers, self.lagged]
                inputs = [batch.inputs] * len(points)
            # The activations below this block are reused, and extended by one layer.
            for j in range(reached, first):
                inputs = [
                    network.hidden(x, point[j][:-1], point[j][-1])
                    for x, point in zip(inputs, points, strict=True)
                ]
            reached = first
            passes = [
                network.backward(point[first:], x, batch.targets, batch.weights)
                for x, point in zip(inputs, points, strict=True)
            ]
            if first == 0 and batch.fresh:
                losses.append(passes[0][0])
            for j in (first,) if self.settings.layerwise else range(count):
                self._estimate(j, [factors[j - first] for _, factors in passes])
                self._step(j, rate, batch.fresh)
        return losses

    def _estimate(self, j: int, factors: list[tuple[Any, Array]]) -> None:
        if len(factors) == 1:
            self.estimates[j] = layer_gradient(*factors[0])
        elif j == 0:  # both points see the same rows, so one product serves
            self.estimates[j] += layer_gradient(
                factors[0][0], factors[0][1] - factors[1][1]
            )
        else:
            self.estimates[j] += layer_gradient(*factors[0]) - layer_gradient(
                *factors[1]
            )

    def _row_steps(self, j: int, rate: float, fresh: bool) -> Array:
        """Return the rate over the metric, for each row of a layer."""
        gradient, state = self.estimates[j], self.state
        if not self.settings.adaptive:
            return np.full(len(gradient), rate)
        sizes, squares = state["sizes"][j], state["squares"][j]
        current = (
            np.einsum("ij,ij->i", gradient, gradient) / gradient.shape[1] * sizes**2
        )
        if fresh:
            state["counts"][j] += 1
            squares += (current - squares) * max(1 - _MEMORY, 1 / state["counts"][j])
        # A sudden large gradient, as of a rare feature, must not take a large step.
        metric = np.sqrt(np.maximum(squares, current / 9))
        return rate * sizes**2 / (metric + 0.1 * metric.mean() + 1e-30)

    def _step(self, j: int, rate: float, fresh: bool) -> None:
        settings, layer = self.settings, self.layers[j]
        steps = self._row_steps(j, rate, fresh).astype(layer.dtype)[:, None]
        moved = np.multiply(self.estimates[j], -steps, out=self.lagged[j])
        moved += layer
        weights, steps = moved[:-1], steps[:-1]
        if settings.l1:
            weights -= np.clip(weights, -settings.l1 * steps, settings.l1 * steps)
        shrinkage = 1 / (1 + settings.ridge * steps)
        if settings.group and j == 0:
            norms = np.linalg.norm(weights, axis=1, keepdims=True)
            shrinkage *= np.maximum(norms - settings.group * steps, 0) / np.maximum(
                norms, 1e-30
            )
        weights *= shrinkage
        if settings.spectral_norm and j < len(self.layers) - 1:
            self._limit_spectral_norm(j, weights)
        self.layers[j], self.lagged[j] = moved, layer

    def _limit_spectral_norm(self, j: int, weights: Array) -> None:
        vector = weights @ self._singular[j] @ weights
        if (square := float(np.linalg.norm(vector))) > 0:
            self._singular[j] = vector / square
            weights /= max(1.0, float(np.linalg.norm(weights @ self._singular[j])))

    def penalty(self) -> float:
        settings, total = self.settings, 0.0
        for layer in self.layers:
            total += settings.ridge / 2 * float(np.vdot(layer[:-1], layer[:-1]))
            total += settings.l1 * float(np.abs(layer[:-1]).sum())
        norms = np.linalg.norm(self.layers[0][:-1], axis=1)
        return total + settings.group * float(norms.sum())
