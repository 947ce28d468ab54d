"""A client: some rows, and the questions that the server may ask about them.

Every answer is the size of the coefficients or smaller. What a client remembers
between questions only warm-starts it: one rebuilt after a failure soon catches up.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.linalg.design import Design, normalisation
from .._core.linalg.matrix import Matrix
from .._core.losses.base import Loss, Terms
from .._core.problem.hessian import Coordinates, loss_hessian
from .._core.problem.training import Training
from .._core.runtime.blas import single_threaded_blas
from .._core.runtime.jit import Array
from .._core.solve.origin import column_origin
from .resolvent import DualResolvent, NewtonResolvent


class Summary(NamedTuple):
    mass: float
    mean: Array
    variance: Array
    #: The classes and their shares; or the mean target, and its range at weight zero.
    targets: Array
    target_weights: Array
    sparse: bool
    n_rows: int

    def normalisation(self, intercept: bool) -> tuple[Array, Array]:
        return normalisation(self.mean, self.variance, intercept, not self.sparse)


class Measures(NamedTuple):
    """The loss at some coefficients."""

    value: float
    gradient: Array
    #: As from ``Loss.means``.
    means: tuple[float, float, float]
    separated: bool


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
    #: What is taken off the targets, if they are far from zero.
    level: float = 0.0


class Client:
    def __init__(self, data: Training) -> None:
        self.data = data
        self.matrix = Matrix.wrap(data.X)
        self._key: int | None = None
        self._lock = threading.Lock()
        #: The key, and the solver's memory under it, from before being pickled.
        self._recalled: tuple[int, Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker that spills to disk pickles its clients between questions.
        memory = (
            self._recalled if self._key is None else (self._key, self.solver.memory)
        )
        return Client, (self.data,), {"_recalled": memory}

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
            mass, *self.matrix.moments(weights), targets, shares, not self.matrix.dense,
            y.size,
        )  # fmt: skip

    def _configure(self, setup: Setup) -> None:
        if self._key == setup.key:
            return
        y, weights = self._encoded(setup.classes, setup.class_factors)
        self.loss = setup.make_loss(y - setup.level, weights / weights.sum())
        matrix, shift = self.matrix, setup.shift
        origin = (
            column_origin(matrix, weights.nonzero()[0]) if setup.intercept else None
        )
        if origin is not None:
            matrix, shift = matrix.minus(origin), shift - origin
        self.design = Design(matrix, setup.intercept, shift, setup.scale)
        kind = DualResolvent if self.loss.kinked else NewtonResolvent
        self.solver: Any = kind(self.design, self.loss)
        if self._recalled is not None and self._recalled[0] == setup.key:
            self.solver.recall(self._recalled[1])
        self._key = setup.key

    def resolve(
        self, setup: Setup, points: list[Array], beta: float, accuracy: float
    ) -> list[Array]:
        """Minimise loss(v) + |v - point|^2 / (2 beta), for each point."""
        self._configure(setup)
        return [self.solver.solve(point, beta, accuracy) for point in points]

    def constant_loss(self, setup: Setup, intercept: Array) -> Measures:
        """Return a featureless model's measures, with only the intercept's gradient."""
        self._configure(setup)
        margins = np.repeat(intercept[:, None], self.design.n_rows, axis=1)
        terms = self.loss.evaluate(margins)
        gradient = terms.slopes.sum(axis=1)
        return Measures(terms.value, gradient, self.loss.means(terms), False)

    def _terms(self, setup: Setup, coef: Array) -> tuple[Array, Terms]:
        self._configure(setup)
        margins = self.design.dot(coef)
        terms = self.loss.evaluate(margins)
        if self.loss.kinked:
            # At a kink the slope says little; the last local solve's duals say more.
            terms = terms._replace(slopes=self.solver.duals)
        return margins, terms

    def measure(
        self, setup: Setup, coef: Array, chosen: Coordinates
    ) -> tuple[Measures, Array]:
        """Return the measures, and the Hessian that moves the dual point."""
        margins, terms = self._terms(setup, coef)
        loss, hessian = self.loss, np.zeros((0, 0))
        if chosen.columns.size:
            hessian = loss_hessian(self.design, loss, loss.dual_room(terms), chosen)
        separated = loss.needs_overlap and loss.separates(margins)
        gradient = self.design.tdot(terms.slopes)
        return Measures(terms.value, gradient, loss.means(terms), separated), hessian

    def _dual(
        self, setup: Setup, coef: Array, step: Array
    ) -> tuple[Array, float, Array]:
        margins, terms = self._terms(setup, coef)
        room = self.loss.dual_room(terms)
        change = self.loss.times_curvature(room, self.design.dot(step))
        return margins, terms.value, terms.slopes + change

    def dual_gradient(
        self, setup: Setup, coef: Array, step: Array
    ) -> tuple[Array, float]:
        """Return the gradient and the excess of the dual point after a step."""
        dual = self._dual(setup, coef, step)[2]
        return self.design.tdot(dual), self.loss.dual_excess(dual)

    def loss_gap(self, setup: Setup, coef: Array, step: Array, factor: float) -> float:
        """Return the loss's part of the gap, at a multiple of that dual point."""
        margins, value, dual = self._dual(setup, coef, step)
        return self.loss.fenchel_gap(margins, value, factor * dual)
