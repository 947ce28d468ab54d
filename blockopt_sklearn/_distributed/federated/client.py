"""A client of AccFedDR: a shard that also solves a small problem on its rows.

What it remembers only warm-starts it: one rebuilt after a failure soon catches up.
"""

from typing import Any

import numpy as np

from ..._core.losses.base import Terms
from ..._core.runtime import Array
from ..partitions.answers import Largest, Measures, Setup
from ..partitions.shard import Shard
from .resolvent import DualResolvent, NewtonResolvent


class Client(Shard):
    #: The key, and the solver's memory under it, from before being pickled.
    _recalled: tuple[int, Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        memory = (
            self._recalled if self._key is None else (self._key, self.solver.memory)
        )
        return *super().__reduce__(), {"_recalled": memory}

    def dtype(self) -> Any:
        return self.data.dtype

    def labels(self) -> tuple[Array, Array]:
        """Return the distinct labels, and the weight of each."""
        labels, numbers = np.unique(self.data.y, return_inverse=True)
        return labels, np.bincount(numbers, self.data.weights)

    def _configure(self, setup: Setup) -> None:
        if self._key == setup.key:
            return
        super()._configure(setup)
        kind = DualResolvent if self.loss.nonsmooth else NewtonResolvent
        self.solver: Any = kind(self.design, self.loss, self.data.offset)
        if self._recalled is not None and self._recalled[0] == setup.key:
            self.solver.recall(self._recalled[1])

    def resolve(
        self, setup: Setup, points: list[Array], beta: float, accuracy: float
    ) -> list[Array]:
        """Minimise loss(v) + |v - point|^2 / (2 beta), for each point."""
        self._configure(setup)
        return [self.solver.solve(point, beta, accuracy) for point in points]

    def constant_loss(self, setup: Setup, intercept: Array) -> Measures:
        """Return a null model's measures, with only the intercept's gradient."""
        self._configure(setup)
        raw_prediction = np.repeat(intercept[:, None], self.design.n_rows, axis=1)
        if self.data.offset is not None:
            raw_prediction += self.data.offset
        terms = self.loss.evaluate(raw_prediction)
        gradient = terms.loss_gradient.sum(axis=1)
        return Measures(terms.value, gradient, self.loss.means(terms), Largest(1))

    def mean_residual(self, setup: Setup, intercept: Array) -> float:
        """Return the mean distance of the targets from a constant."""
        self._configure(setup)
        return float(self.loss.weights @ np.abs(self.loss.targets - intercept[0]))

    def _terms(self, setup: Setup, coef: Array) -> tuple[Array, Terms]:
        raw_prediction, terms = super()._terms(setup, coef)
        if self.loss.nonsmooth:
            # At a kink the gradient says little; the last local solve's duals say more.
            terms = terms._replace(loss_gradient=self.solver.duals)
        return raw_prediction, terms
