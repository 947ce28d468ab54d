"""Dual ascent for many targets at once. It finds starts, which others then certify."""

from typing import NamedTuple

import numpy as np

from ...linalg import Lines
from ...linalg.lines import transpose, with_values
from ...losses.base import Loss
from ...losses.logistic import Logistic
from ...losses.squared import Squared
from ...problem import Dataset
from ...runtime import Array, Memo, computed_once
from .duals import Duals, RowDuals
from .labels import LabelDuals
from .schedule import Ascent, Ridge

#: A vector has so many lanes. The targets go in blocks of up to the second number, as
#: far as the third holds their coefficients, which had better stay in cache.
_LANES, _MOST_TARGETS, _IN_CACHE = 8, 64, 200_000
#: A block of this size fills a cache line, which is the least that is read anyway.
_FEWEST_TARGETS = 16
#: A rarer label counts as having this share of the weight.
_LEAST_SHARE = 1e-6


class Reached(NamedTuple):
    """Each has a row for each target."""

    #: On the columns times their units.
    coef: Array
    intercepts: Array
    #: The loss gradient, without its weights.
    duals: Array
    sweeps: float
    is_slow: bool


class _BlockAscent(Ascent):
    def _loss_size(self) -> float:
        values, loss = self.duals.values, self.ridge.loss
        sizes = np.square(values) if loss.quadratic else np.abs(values)
        return float(loss.weights @ sizes.sum(axis=1))


class Together(Memo):
    """X's rows, times the ``units`` in which the ridge is even."""

    def __init__(self, data: Dataset, units: Array) -> None:
        super().__init__()
        matrix, self.data, self.units = data.matrix, data, units
        self.rows = matrix.lines if matrix.by_rows else transpose(matrix.lines)
        squares = self.rows.squares(units**2)
        #: Rows of about unit length are within float32's range.
        self.norm = float(squares @ data.weights) ** 0.5 or 1.0
        self.squares = squares / self.norm**2
        lanes = np.clip(_IN_CACHE // units.size, _FEWEST_TARGETS, _MOST_TARGETS)
        self._most = int(lanes - lanes % _FEWEST_TARGETS)

    @computed_once
    def singles(self) -> Lines:
        rows, factors = self.rows, self.units / self.norm
        values = rows.values.reshape(rows.count, -1) if rows.dense else rows.values
        if not rows.dense:
            factors = factors[rows.indices] if np.ptp(factors) else factors[0]
        out = np.empty(values.shape, np.float32)
        return with_values(rows, np.multiply(values, factors, out=out))

    def blocks(self, count: int) -> list[Array]:
        return np.split(np.arange(count), range(self._most, count, self._most))

    def ascend(
        self, targets: Array, is_logistic: bool, l2: float, aim: float, budget: float
    ) -> Reached:
        """Fit one block to a share of its coefficients, in about so many sweeps."""
        weights, count = self.data.weights, len(targets)
        sizes, curvatures, intercepts = np.ones(count), np.ones(count), np.zeros(count)
        if is_logistic:
            shares = np.clip((targets > 0) @ weights, _LEAST_SHARE, 1 - _LEAST_SHARE)
            curvatures, intercepts = (
                shares * (1 - shares),
                np.log(shares / (1 - shares)),
            )
        else:  # so that all count alike in the gap
            sizes = np.sqrt(np.square(targets) @ weights)
            sizes[sizes == 0] = 1.0
        loss: Loss = (Logistic if is_logistic else Squared)(
            targets[0] / sizes[0], weights
        )
        ridge = Ridge.of(
            loss, l2 / self.norm**2, None, self.squares, self.data.intercept, curvatures
        )
        duals: Duals
        if count == 1:  # spare lanes would only fill the cache
            duals = RowDuals(ridge, self.singles, loss.kernel, np.zeros(weights.size))
        else:
            padded = np.zeros((weights.size, count + -count % _LANES), np.float32)
            padded[:, :count] = targets.T / sizes
            duals = LabelDuals(ridge, self.singles, padded, is_logistic)
        ascent = _BlockAscent(duals, ridge, budget)
        ascent.start(intercepts * self.data.intercept)
        with np.errstate(over="ignore", invalid="ignore"):
            ascent.run(aim)
        coef = ascent.coef.reshape(-1, ascent.intercepts.size).T[:count]
        return Reached(
            np.multiply(coef, sizes[:, None] / self.norm, order="C"),
            ascent.intercepts[:count] * sizes,
            np.multiply(duals.values.T[:count], sizes[:, None], order="C"),
            ascent.work, ascent.is_slow,
        )  # fmt: skip
