"""A client's local problem, min loss(v) + |v - centre|^2 / (2 beta), warm-started."""

from dataclasses import replace

import numpy as np

from ..._core.linalg import Design
from ..._core.linalg.cholesky import factorise, solve_factored
from ..._core.losses.base import Loss
from ..._core.methods.auto.conjugate_gradient import conjugate_gradients, with_ridge
from ..._core.methods.auto.dual_epoch import ascend
from ..._core.methods.auto.line_search import PointLine
from ..._core.methods.auto.newton import Newton
from ..._core.methods.auto.preconditioner import diagonal_inverse
from ..._core.penalties.penalty import make_penalty
from ..._core.problem import Point, Subproblem
from ..._core.problem.hessian import Coordinates, loss_hessian
from ..._core.problem.products import hessian_product
from ..._core.runtime import Array
from ..._core.solve.rules import planned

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

    def __init__(self, design: Design, loss: Loss, offset: Array | None) -> None:
        ridge = make_penalty(design.n_columns, 0.0)
        self.sub = planned(Subproblem(design, loss, ridge, offset))
        self.shape = (loss.n_outputs, design.n_columns)
        self.all = Coordinates.of(np.ones(self.shape, bool))
        self.factored = self.all.columns.size <= _LARGEST_FACTOR
        self.hessian: Array | None = None
        #: The factor of the Hessian and a ridge, and that ridge.
        self.factor: Array | None = None
        self.ridge = 0.0
        #: The last solution, and the loss there.
        self.memory: Array | None = None
        self.last: Point

    def recall(self, coef: Array | None) -> None:
        if coef is not None:
            self.memory, self.last = coef, self.sub.at(coef)

    def _direction(self, sub: Subproblem, point: Point) -> Array:
        curvature, ridge = point.terms.curvature, sub.penalty.l2
        residual = -(sub.gradient(point) + ridge * point.coef)
        if not self.factored:
            multiply = hessian_product(sub, point.terms, curvature)[0]
            inverse = diagonal_inverse(sub, curvature)
            multiply = with_ridge(multiply, ridge)
            return conjugate_gradients(multiply, residual, inverse, _REDUCTION)[0]
        if self.hessian is None:
            self.hessian = loss_hessian(sub.design, sub.loss, curvature, self.all)
            self.ridge = 0.0
        if self.ridge != ridge:
            added = max(ridge, 1e-12 * self.hessian.diagonal().max())
            self.factor = factorise(self.hessian + added * np.eye(len(self.hessian)))
            self.ridge = ridge
        assert self.factor is not None  # the ridge makes it definite
        solve_factored(self.factor, step := residual[self.all])
        return self.all.scatter(step, self.shape)

    def solve(self, centre: Array, beta: float, accuracy: float) -> Array:
        """Return the minimiser, to about ``accuracy`` in norm."""
        if self.memory is None:
            self.recall(centre)
        assert self.memory is not None
        # In terms of v - centre, the problem is a plain ridge.
        sub = self.sub.with_penalty(self.sub.penalty.times(1 / beta))
        moved = self.memory - centre
        objective = self.last.terms.value + float(np.vdot(moved, moved)) / (2 * beta)
        self.last = replace(self.last, coef=moved, objective=objective)
        newton, last_size = Newton(is_cold=False), np.inf
        for _ in range(_MOST_STEPS):
            size = float(np.linalg.norm(step := self._direction(sub, self.last)))
            enough = max(accuracy, 1e-14 * float(np.linalg.norm(self.memory)))
            if size <= enough or (sub.loss.quadratic and self.factored):
                return self.memory + step
            if size > _CONTRACTION * last_size and self.hessian is not None:
                self.hessian, last_size = None, np.inf
                continue
            line = PointLine(sub, self.last, step, sub.design.dot(step))
            self.last, last_size = line.search(newton), size
            self.memory = self.memory + line.length * step
            if not line.length:
                break
            if line.length < 1:
                self.hessian = None
        return self.memory


class DualResolvent:
    """Dual coordinate ascent, for the hinge and quantile losses."""

    def __init__(self, design: Design, loss: Loss, offset: Array | None) -> None:
        self.design, self.loss = design, loss
        self.offsets = np.zeros(design.n_rows) if offset is None else offset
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

    def solve(self, centre: Array, beta: float, accuracy: float) -> Array:
        """Return the minimiser, once an epoch moves it by less than ``accuracy``."""
        coef = centre[0] - beta * self.gradient

        def sweep(rows: Array) -> float:
            before = coef.copy()
            ascend(
                self.design.rows, self.loss.kernel, self.offsets, beta, rows,
                self.norms, self.dual_values, coef,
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
        return (centre[0] - beta * self.gradient)[None]
