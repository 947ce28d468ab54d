"""Accelerated randomised block-coordinate splitting, ARBC (Tran-Dinh, 2022).

To solve G(x) = 0, step k draws a block i with probability p_i, and with x' the last x,

    x <- x + theta_k (x - x') - psi / p_i (eta_k G_i(x) - theta_k G_i(x'))

    forward-backward   G(x) = (x - prox(x - beta grad(x))) / beta
    Douglas-Rachford   G(x) = (J x - prox(2 J x - x)) / beta

J is the loss's own prox, and psi < 2 p_i / L_i. The inner loop is ``kernels/arbc.pyx``.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..linalg import Design
from ..linalg.cholesky import factorise, solve_factored
from ..linalg.gram import gram, row_gram
from ..penalties import prox
from ..problem import Point, Subproblem
from ..runtime import WORK_PER_CALL, Array, require_memory
from .first_order.method import Context, FirstOrder
from .kernels.arbc import DouglasRachford, ForwardBackward, Splitting

#: Douglas-Rachford's beta, over the inverse of the mean curvature. A larger one suits
#: flat directions, and a smaller one steep ones.
_BETA = 3.0


def momentum_schedule(step: int | Array, omega: float) -> tuple[Array, Array]:
    """Return theta and eta of step k = 0, 1, ..."""
    t = (np.asarray(step) + 2 * omega + 1) / omega
    return (t - 2) / (t + 1 / omega), (t - 1) / (t + 1 / omega)


@dataclass(frozen=True)
class ARBC(FirstOrder):
    """Drives a splitting's residual to zero, one random block at a time."""

    n_blocks: int | None = None
    douglas_rachford: bool = False
    probabilities: tuple[float, ...] | None = None
    omega: float = 50.0
    #: psi as a fraction of its proven bound.
    step_fraction: float = 0.95
    restart: int | str | None = "auto"

    dense_epochs = 3

    @property
    def takes_metric(self) -> bool:
        return not self.douglas_rachford  # its resolvent has the Hessian in it already

    @property
    def asked_blocks(self) -> int | None:
        return len(self.probabilities) if self.probabilities else self.n_blocks

    @property
    def restarts(self) -> bool:
        return self.restart == "auto"

    def start(self, sub: Subproblem, point: Point, context: Context) -> "ARBCRun":
        return ARBCRun(self, sub, point, context)


class Resolvent(NamedTuple):
    """The loss's resolvent, J u = u + shift - beta A' q if wide, and shift + q if not.

    The image q of u is solve(factor, A u) in the first case, solve(factor, u) else.
    """

    wide: bool
    factor: Array
    shift: Array

    def image(self, design: Design, u: Array) -> Array:
        image = design.dot(u) if self.wide else u.copy()
        solve_factored(self.factor, image[0])
        return image

    def apply(self, design: Design, beta: float, u: Array) -> Array:
        image = self.image(design, u)
        return (u - beta * design.tdot(image) if self.wide else image) + self.shift


class ARBCRun:
    def __init__(
        self, method: ARBC, sub: Subproblem, point: Point, context: Context
    ) -> None:
        self.method, self.sub, self.rng, self.passes = method, sub, context.rng, 0.0
        given = method.probabilities
        self.geometry = geometry = context.geometry(sub, method.asked_blocks or 2)
        count = geometry.n_blocks
        # A working set may not allow as many blocks as there are probabilities.
        chances = np.ones(count) if given is None else np.resize(given, count)
        self.probabilities = chances / chances.sum()
        self.smoothness = geometry.smoothness * context.backoff
        start = point.coef
        self.resolvent: Resolvent | None = None
        self.splitting: Splitting
        if method.douglas_rachford:
            self.beta = _BETA / context.curvature.sum()
            self.resolvent = self._factorise()
            self.splitting = DouglasRachford(
                sub, geometry.metric, self.beta, self.resolvent
            )
            cocoercivity = self.beta
            start = start + self.beta * sub.gradient(point)
        else:
            self.beta = 2.0 / self.smoothness
            self.splitting = ForwardBackward(sub, geometry.metric, self.beta)
            cocoercivity = self.beta * (4 - self.beta * self.smoothness) / 4
        self.psi = method.step_fraction * 2 * self.probabilities.min() * cocoercivity
        self._restart(start)

    def _factorise(self) -> Resolvent:
        design, loss = self.sub.design, self.sub.loss
        side = min(design.n_columns, design.n_rows)
        wide = side < design.n_columns
        require_memory(
            24.0 * side * side,
            f"Douglas-Rachford's {side:,} x {side:,} factorisation",
            'Use splitting="forward_backward".',
        )
        if wide:
            matrix = np.ascontiguousarray(row_gram(design, np.ones(design.n_columns)))
            diagonal = np.where(loss.weights > 0, loss.inverse_weights, 1e200)
        else:
            matrix = gram(design, loss.weights, np.arange(side))
            diagonal = np.ones(side)
        matrix *= self.beta
        matrix.flat[:: side + 1] += diagonal
        factor = factorise(matrix)
        assert factor is not None  # the diagonal makes it definite
        linear = Resolvent(wide, factor, np.zeros(design.n_columns))
        correlations = self.beta * design.tdot((loss.weights * loss.targets)[None])
        return linear._replace(shift=linear.apply(design, self.beta, correlations)[0])

    def _restart(self, x: Array) -> None:
        if self.resolvent is None:
            image = self.sub.design.dot(x) + self.sub.row_offsets
        else:
            image = self.resolvent.image(self.sub.design, x)
        self.splitting.restart(x, image)
        self.steps_taken = 0

    @property
    def x(self) -> Array:
        return self.splitting.x

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "n_blocks": self.geometry.n_blocks,
            "batch_size": self.sub.design.n_rows,
            "step": float(self.psi),
            "beta": float(self.beta),
        }

    def advance(self, point: Point, epochs: int) -> Point:
        sub, count, period = self.sub, self.geometry.n_blocks, self.method.restart
        work = sub.design.n_values / count + point.raw_prediction.size
        work += 0 if self.resolvent is None else self.resolvent.factor.size
        chunk = max(1, int(WORK_PER_CALL / (4 * work * len(point.coef))))
        left = epochs * count
        while left:
            steps = min(chunk, left)
            if isinstance(period, int):
                if self.steps_taken >= period * count:
                    self._restart(self.x)
                steps = min(steps, period * count - self.steps_taken)
            self.run_steps(self.rng.choice(count, size=steps, p=self.probabilities))
            left -= steps
        self.passes += 2 * epochs
        if self.resolvent is None:
            return self.geometry.proximal_point(sub.at(self.x), 1 / self.smoothness)
        coef = 2 * self.resolvent.apply(sub.design, self.beta, self.x) - self.x
        prox(sub.penalty, coef, self.beta)
        return sub.at(coef)

    def run_steps(self, order: Array) -> None:
        thetas, etas = momentum_schedule(
            self.steps_taken + np.arange(order.size), self.method.omega
        )
        self.splitting.run(order, self.psi / self.probabilities[order], thetas, etas)
        self.steps_taken += order.size
