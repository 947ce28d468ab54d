"""A client: some rows, and the questions that the server may ask about them.

Every answer is the size of the coefficients or smaller. What a client remembers
between questions is a cache: one rebuilt after a failure answers just as well.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import loss_kernels as kinds
from .._core.design import Design
from .._core.hessian import Coordinates, loss_hessian, times_curvature
from .._core.jit import Array
from .._core.losses import Loss
from .._core.matrix import Matrix
from .._core.threads import single_threaded_blas
from .._estimators.validation import Training
from .resolvent import DualResolvent, NewtonResolvent


class Summary(NamedTuple):
    mass: float
    mean: Array
    variance: Array
    #: The classes and their shares; or the mean target, and its range at weight zero.
    targets: Array
    target_weights: Array
    sparse: bool


@dataclass(frozen=True)
class Setup:
    """What every client must agree on. It goes with each question."""

    #: Builds the loss from labels or targets and weights; it holds no data.
    make_loss: Callable[[Array, Array], Loss]
    classes: Array | None
    class_factors: Array | None
    intercept: bool
    shift: Array
    scale: Array
    key: int


class Client:
    def __init__(self, data: Training) -> None:
        self.data = data
        self.matrix = Matrix.wrap(data.X)
        self._key: int | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Client, (self.data,)

    def __sizeof__(self) -> int:
        return int(self.matrix.lines.values.nbytes + self.data.y.nbytes)

    def answer(self, question: str, *arguments: Any) -> Any:
        with self._lock, single_threaded_blas():
            return getattr(self, question)(*arguments)

    def labels(self) -> tuple[Array, Array]:
        """Return the distinct labels, and the weight of each."""
        labels, numbers = np.unique(self.data.y, return_inverse=True)
        return labels, np.bincount(numbers, self.data.weights)

    def _encoded(
        self, classes: Array | None, factors: Array | None
    ) -> tuple[Array, Array]:
        if classes is None or factors is None:
            return self.data.y, self.data.weights
        numbers = np.searchsorted(classes, self.data.y)
        return numbers, self.data.weights * factors[numbers]

    def summary(self, classes: Array | None, factors: Array | None) -> Summary | None:
        """Return the moments of the columns and targets; None if nothing has weight."""
        y, weights = self._encoded(classes, factors)
        if not (mass := float(weights.sum())):
            return None
        weights = weights / mass
        if classes is None:
            used = y[weights > 0]
            mean = used[0] + np.dot(weights, y - used[0])
            targets, shares = (
                np.array([mean, used.min(), used.max()]),
                np.array([1.0, 0, 0]),
            )
        else:
            targets, shares = (
                np.arange(classes.size),
                np.bincount(y, weights, classes.size),
            )
        return Summary(
            mass, *self.matrix.moments(weights), targets, shares, not self.matrix.dense
        )

    def _configure(self, setup: Setup) -> None:
        if self._key == setup.key:
            return
        y, weights = self._encoded(setup.classes, setup.class_factors)
        self.loss = setup.make_loss(y, weights / weights.sum())
        self.design = Design(self.matrix, setup.intercept, setup.shift, setup.scale)
        kinked = self.loss.kind in (kinds.HINGE, kinds.QUANTILE)
        self.solver = (
            DualResolvent(self.design, self.loss)
            if kinked
            else NewtonResolvent(self.design, self.loss)
        )
        self._key = setup.key

    def resolve(
        self, setup: Setup, points: list[Array], beta: float, accuracy: float
    ) -> list[Array]:
        """Minimise loss(v) + |v - point|^2 / (2 beta), for each point."""
        self._configure(setup)
        return [self.solver.solve(point, beta, accuracy) for point in points]

    def constant_loss(
        self, setup: Setup, intercept: Array
    ) -> tuple[float, Array, float]:
        """Return a featureless model's loss, gradient, and size of slopes."""
        self._configure(setup)
        terms = self.loss.evaluate(
            np.repeat(intercept[:, None], self.design.n_rows, axis=1)
        )
        size = np.vdot(terms.slopes * self.loss.inverse_weights, terms.slopes)
        return terms.value, terms.slopes.sum(axis=1), float(size)

    def _slopes(self, coef: Array) -> tuple[Array, float, Array, Array]:
        margins = self.design.dot(coef)
        terms = self.loss.evaluate(margins)
        if isinstance(self.solver, DualResolvent):
            # At a kink the slope says little; the last local solve's duals say more.
            terms = terms._replace(slopes=self.solver.duals)
        return margins, terms.value, terms.slopes, self.loss.dual_room(terms)

    def measure(
        self, setup: Setup, coef: Array, free: Coordinates
    ) -> tuple[float, Array, Array, bool]:
        """Return the loss, its gradient, and what corrects the dual on free columns."""
        self._configure(setup)
        margins, value, slopes, room = self._slopes(coef)
        hessian = (
            loss_hessian(self.design, self.loss, room, free)
            if free.columns.size
            else np.zeros((0, 0))
        )
        separated = self.loss.needs_overlap and self.loss.separates(margins)
        return value, self.design.tdot(slopes), hessian, separated

    def _dual(self, coef: Array, correction: Array) -> tuple[Array, float, Array]:
        margins, value, slopes, room = self._slopes(coef)
        return (
            margins,
            value,
            slopes + times_curvature(self.loss, room, self.design.dot(correction)),
        )

    def dual_gradient(
        self, setup: Setup, coef: Array, correction: Array
    ) -> tuple[Array, float, float]:
        """Return the corrected dual point's gradient, excess and size."""
        self._configure(setup)
        dual = self._dual(coef, correction)[2]
        return (
            self.design.tdot(dual),
            self.loss.dual_excess(dual),
            float(np.abs(dual).sum()),
        )

    def loss_gap(
        self, setup: Setup, coef: Array, correction: Array, factor: float
    ) -> float:
        """Return the loss's part of the gap, at a multiple of the dual point."""
        self._configure(setup)
        margins, value, dual = self._dual(coef, correction)
        return self.loss.fenchel_gap(margins, value, factor * dual)
