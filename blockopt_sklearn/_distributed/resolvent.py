"""A client's local problem, min loss(v) + |v - point|^2 / (2 beta), warm-started."""

import numpy as np

from .._core.linalg.cholesky import factorise, solve_factored
from .._core.linalg.design import Design
from .._core.losses.base import Loss, Terms
from .._core.methods.auto.conjugate_gradient import newton_direction
from .._core.methods.auto.dual_epoch import ascend
from .._core.methods.auto.line_search import MOST_HALVINGS, SUFFICIENT
from .._core.methods.auto.preconditioner import diagonal_inverse
from .._core.penalties.penalty import make_penalty
from .._core.problem.hessian import Coordinates, loss_hessian
from .._core.problem.point import Point, Subproblem
from .._core.runtime.arrays import Array

#: Up to this many coefficients a client keeps a factor; beyond, conjugate gradients cut
#: each step's error to the second number.
_LARGEST_FACTOR, _REDUCTION = 1500, 0.05
#: A Hessian is kept while each step is below this share of the last.
_CONTRACTION = 0.25
#: Caps on one round's work; the next round goes on from there.
_MOST_STEPS, _MOST_EPOCHS = 100, 10
#: Rows on the kink are swept for an epoch's visits, or these, but at most so often.
_FEWEST_VISITS, _MOST_REPEATS = 20_000, 200


class NewtonResolvent:
    """Newton's method, which keeps its Hessian for as long as that converges fast.

    The loss does not change between rounds, so the last solution's gradient is
    still good: a round usually reads the rows twice, and for squared loss never.
    """

    def __init__(self, design: Design, loss: Loss) -> None:
        self.design, self.loss = design, loss
        self.shape = (loss.n_outputs, design.n_columns)
        self.all = Coordinates.of(np.ones(self.shape, bool))
        self.factored = self.all.columns.size <= _LARGEST_FACTOR
        self.hessian: Array | None = None
        self.factor: Array | None = None
        self.beta = 0.0
        self.coef: Array | None = None

    @property
    def memory(self) -> Array | None:
        return self.coef

    def recall(self, coef: Array | None) -> None:
        if coef is not None:
            raw_prediction = self.design.dot(coef)
            self._move_to(coef, raw_prediction, self.loss.evaluate(raw_prediction))

    def _move_to(self, coef: Array, raw_prediction: Array, terms: Terms) -> None:
        self.coef, self.raw_prediction, self.terms = coef, raw_prediction, terms
        self.gradient = self.design.tdot(terms.loss_gradient)

    def _direction(self, residual: Array, beta: float) -> Array:
        curvature = self.terms.curvature
        if not self.factored:
            ridge = make_penalty(self.shape[1], 0.0).times(1 / beta)
            sub = Subproblem(self.design, self.loss, ridge)
            point = Point(0 * residual, self.raw_prediction, self.terms, 0.0, residual)
            inverse = diagonal_inverse(sub, curvature)
            return newton_direction(sub, point, curvature, inverse, _REDUCTION)[0]
        if self.hessian is None:
            self.hessian = loss_hessian(self.design, self.loss, curvature, self.all)
            self.beta = 0.0
        if self.beta != beta:
            ridge = max(1 / beta, 1e-12 * self.hessian.diagonal().max())
            self.factor = factorise(self.hessian + ridge * np.eye(len(self.hessian)))
            self.beta = beta
        assert self.factor is not None  # the ridge makes it definite
        step = -residual.T.ravel()
        solve_factored(self.factor, step)
        return np.ascontiguousarray(step.reshape(self.shape[::-1]).T)

    def solve(self, point: Array, beta: float, accuracy: float) -> Array:
        """Return the minimiser, to about ``accuracy`` in norm."""
        if self.coef is None:
            self.recall(point)
        last_size = np.inf
        for count in range(_MOST_STEPS):
            assert self.coef is not None
            residual = self.gradient + (self.coef - point) / beta
            step = self._direction(residual, beta)
            size = float(np.linalg.norm(step))
            exact = self.loss.quadratic and self.factored
            if exact or size <= max(accuracy, 1e-14 * float(np.linalg.norm(self.coef))):
                return self.coef + step
            if size > _CONTRACTION * last_size and self.hessian is not None and count:
                self.hessian, last_size = None, np.inf
                continue
            if not self._search(point, beta, step, float(np.vdot(residual, step))):
                break
            last_size = size
        assert self.coef is not None
        return self.coef

    def _search(self, point: Array, beta: float, step: Array, slope: float) -> bool:
        assert self.coef is not None
        change = self.design.dot(step)
        current = self.terms.value + np.sum((self.coef - point) ** 2) / (2 * beta)
        for halvings in range(MOST_HALVINGS):
            length = 0.5**halvings
            coef, raw_prediction = (
                self.coef + length * step,
                self.raw_prediction + length * change,
            )
            terms = self.loss.evaluate(raw_prediction)
            value = terms.value + np.sum((coef - point) ** 2) / (2 * beta)
            if value <= current + SUFFICIENT * length * slope + 1e-14 * abs(current):
                self._move_to(coef, raw_prediction, terms)
                if halvings:
                    self.hessian = None
                return True
        return False


class DualResolvent:
    """Dual coordinate ascent, for the hinge and quantile losses."""

    def __init__(self, design: Design, loss: Loss) -> None:
        self.design, self.loss = design, loss
        self.dual_values = np.zeros(design.n_rows)
        self.norms = np.full(design.n_rows, -1.0)
        self.gradient = np.zeros(design.n_columns)
        self.rng = np.random.default_rng(0)

    @property
    def memory(self) -> tuple[Array, Array, np.random.Generator]:
        return self.dual_values, self.gradient, self.rng

    def recall(self, memory: tuple[Array, Array, np.random.Generator]) -> None:
        # Unpickled arrays may be read-only.
        self.dual_values, self.gradient, self.rng = memory[0].copy(), *memory[1:]

    @property
    def duals(self) -> Array:
        return (self.loss.weights * self.dual_values)[None]

    def solve(self, point: Array, beta: float, accuracy: float) -> Array:
        """Return the minimiser, once an epoch moves it by less than ``accuracy``."""
        coef = point[0] - beta * self.gradient
        offsets = np.zeros(self.design.n_rows)

        def sweep(rows: Array) -> float:
            before = coef.copy()
            ascend(
                self.design.rows, self.loss.kernel, offsets, beta, rows, self.norms,
                self.dual_values, coef,
            )  # fmt: skip
            return float(np.linalg.norm(coef - before))

        for _ in range(_MOST_EPOCHS):
            before = self.dual_values.copy()
            if sweep(self.rng.permutation(self.design.n_rows)) <= accuracy:
                break
            # Most rows sit at a bound; the few on the kink need the many sweeps.
            moving = (self.dual_values != before).nonzero()[0]
            visits = max(_FEWEST_VISITS, self.design.n_rows)
            repeats = min(_MOST_REPEATS, visits // max(moving.size, 1))
            sweep(self.rng.permuted(np.tile(moving, (repeats, 1)), axis=1).ravel())
        self.gradient = self.design.tdot(self.duals)[0]
        return (point[0] - beta * self.gradient)[None]
