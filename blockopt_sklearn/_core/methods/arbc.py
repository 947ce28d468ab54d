"""Accelerated randomised block-coordinate splitting, ARBC (Tran-Dinh, 2022).

The iterate is x = z + c w and the one before it z + (c - tau) w, so a step changes
one block of z and w. Their *images* are carried along: the margins for
forward-backward, and the solve with the cached factor for Douglas-Rachford.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..linalg.cholesky import factorise, solve_factored
from ..linalg.gram import gram
from ..linalg.lines import Lines, as_scipy, line_add, line_dot
from ..losses.rows import Rows, loss_slopes
from ..penalties.penalty import Penalty
from ..penalties.proximal import prox
from ..problem.point import Point, Subproblem
from ..runtime.jit import WORK_PER_CALL, Array, kernel, unsigned
from ..runtime.memory import require_memory
from .first_order.blocks import Blocks, block_gradient, full_smoothness, make_blocks
from .first_order.pace import Context, FirstOrder, proximal_point

#: Moves are divided by tau, so it is reset before it costs more than four digits.
_REBASE_BELOW = 1e-4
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

    @property
    def restarts(self) -> bool:
        return self.restart == "auto"

    def start(self, sub: Subproblem, point: Point, context: Context) -> "ARBCRun":
        return ARBCRun(self, sub, point, context)


class _Resolvent(NamedTuple):
    """The loss's resolvent, J u = u + shift - beta A' q if wide, and shift + q if not.

    The image q of u is solve(factor, A u) in the first case, solve(factor, u) else.
    """

    used: bool
    wide: bool
    factor: Array
    shift: Array


class _Iterate(NamedTuple):
    #: z and w, and their images.
    parts: Array
    images: Array
    #: c and tau.
    scalars: Array


class ARBCRun:
    def __init__(
        self, method: ARBC, sub: Subproblem, point: Point, context: Context
    ) -> None:
        self.method, self.sub, self.rng, self.passes = method, sub, context.rng, 0.0
        given = method.probabilities
        self.blocks = make_blocks(sub, len(given) if given else method.n_blocks or 2)
        count = self.blocks.n_blocks
        # A working set may have fewer units than there are probabilities.
        chances = np.ones(count) if given is None else np.array(given[:count])
        self.probabilities = chances / chances.sum()
        self.smoothness = (
            full_smoothness(sub, context.curvature, context.is_bound) * context.caution
        )
        start = point.coef
        if method.douglas_rachford:
            self.beta = _BETA / context.curvature.sum()
            self.resolvent = self._factorise()
            cocoercivity = self.beta
            start = start + self.beta * sub.gradient(point)
        else:
            self.beta = 2.0 / self.smoothness
            self.resolvent = _Resolvent(False, False, np.empty((0, 0)), np.empty(0))
            cocoercivity = self.beta * (4 - self.beta * self.smoothness) / 4
        self.psi = method.step_fraction * 2 * self.probabilities.min() * cocoercivity
        self._restart(start)

    def _factorise(self) -> _Resolvent:
        design, loss = self.sub.design, self.sub.loss
        side = min(design.n_columns, design.n_rows)
        wide = side < design.n_columns
        require_memory(
            24.0 * side * side,
            f"Douglas-Rachford's {side:,} x {side:,} factorisation",
            'Use splitting="forward_backward".',
        )
        if wide:
            lines = design.columns
            transposed: Any = (
                lines.values.reshape(-1, side) if lines.dense else as_scipy(lines)
            )
            matrix = transposed.T @ transposed
            matrix = np.ascontiguousarray(
                matrix if lines.dense else matrix.toarray(), float
            )
            diagonal = np.where(loss.weights > 0, loss.inverse_weights, 1e200)
        else:
            matrix, diagonal = (
                gram(design, loss.weights, np.arange(side)),
                np.ones(side),
            )
        matrix *= self.beta
        matrix.flat[:: side + 1] += diagonal
        factor = factorise(matrix)
        assert factor is not None  # the diagonal makes it definite
        self.resolvent = _Resolvent(True, wide, factor, np.zeros(design.n_columns))
        pull = self.beta * design.tdot((loss.weights * loss.targets)[None])
        return self.resolvent._replace(shift=self._resolve(pull)[0])

    def _image(self, coef: Array) -> Array:
        if not self.resolvent.used:
            return self.sub.design.dot(coef) + self.sub.row_offsets
        image = self.sub.design.dot(coef) if self.resolvent.wide else coef.copy()
        solve_factored(self.resolvent.factor, image[0])
        return image

    def _resolve(self, u: Array) -> Array:
        image = self._image(u)
        if self.resolvent.wide:
            image = u - self.beta * self.sub.design.tdot(image)
        return image + self.resolvent.shift

    def _restart(self, x: Array) -> None:
        image = self._image(x)
        parts, images = np.stack((x, 0 * x)), np.stack((image, 0 * image))
        self.iterate = _Iterate(parts, images, np.array([0.0, 1.0]))
        self.steps_taken = 0

    @property
    def x(self) -> Array:
        z, w = self.iterate.parts
        return z + self.iterate.scalars[0] * w

    def advance(self, point: Point, epochs: int) -> Point:
        sub, count, period = self.sub, self.blocks.n_blocks, self.method.restart
        work = sub.design.n_values / count + self.iterate.images[0].size
        work += self.resolvent.factor.size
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
        if not self.resolvent.used:
            return proximal_point(sub, sub.at(self.x), 1 / self.smoothness)
        coef = 2 * self._resolve(self.x) - self.x
        prox(sub.penalty, coef, 0, sub.penalty.n_units, self.beta)
        return sub.at(coef)

    def run_steps(self, order: Array) -> None:
        sub, iterate = self.sub, self.iterate
        thetas, etas = momentum_schedule(
            self.steps_taken + np.arange(order.size), self.method.omega
        )
        _steps(
            sub.design.columns, sub.loss.rows, sub.penalty, self.blocks, self.resolvent,
            self.beta, order, self.psi / self.probabilities[order], thetas, etas,
            iterate, np.empty((3, *iterate.parts.shape[1:])),
            np.empty_like(iterate.images),
        )  # fmt: skip
        self.steps_taken += order.size


@kernel
def _residual(
    columns: Lines,
    loss: Rows,
    penalty: Penalty,
    blocks: Blocks,
    resolvent: _Resolvent,
    beta: float,
    block: int,
    iterate: _Iterate,
    c: float,
    out: Array,
    target: Array,
    work: Array,
) -> None:
    """Write one block of the splitting's residual at z + c w."""
    low, high = blocks.columns[block], blocks.columns[block + 1]
    parts, images, image = iterate.parts, iterate.images, work[0]
    for k in range(image.shape[0]):
        for i in range(unsigned(image.shape[1])):
            image[k, i] = images[0, k, i] + c * images[1, k, i]
    if not resolvent.used:
        loss_slopes(loss, image.shape[1], image, work[1])
        block_gradient(columns, low, high, work[1], target)
    for k in range(out.shape[0]):
        for j in range(low, high):
            x = parts[0, k, j] + c * parts[1, k, j]
            if not resolvent.used:
                out[k, j], target[k, j] = x, x - beta * target[k, j]
                continue
            inner = (
                x - beta * line_dot(columns, j, image[k])
                if resolvent.wide
                else image[k, j]
            )
            out[k, j] = inner + resolvent.shift[j]
            target[k, j] = 2.0 * out[k, j] - x
    prox(penalty, target, blocks.units[block], blocks.units[block + 1], beta)
    for k in range(out.shape[0]):
        for j in range(low, high):
            out[k, j] = (out[k, j] - target[k, j]) / beta


@kernel
def _rebase(pair: Array, c: float, tau: float) -> None:
    for k in range(pair.shape[1]):
        for j in range(pair.shape[2]):
            pair[0, k, j] += c * pair[1, k, j]
            pair[1, k, j] = pair[1, k, j] * tau if abs(pair[1, k, j]) > 1e-200 else 0.0


@kernel
def _steps(
    columns: Lines,
    loss: Rows,
    penalty: Penalty,
    blocks: Blocks,
    resolvent: _Resolvent,
    beta: float,
    order: Array,
    lengths: Array,
    thetas: Array,
    etas: Array,
    iterate: _Iterate,
    scratch: Array,
    work: Array,
) -> None:
    parts, images = iterate.parts, iterate.images
    c, tau = iterate.scalars[0], iterate.scalars[1]
    for turn in range(order.size):
        block, theta = order[turn], thetas[turn]
        for age in range(2):
            _residual(
                columns, loss, penalty, blocks, resolvent, beta, block, iterate,
                c - age * tau, scratch[age], scratch[2], work,
            )  # fmt: skip
        tau *= theta
        for k in range(parts.shape[1]):
            change = work[0, k]
            for i in range(change.size):
                change[i] = 0.0
            for j in range(blocks.columns[block], blocks.columns[block + 1]):
                move = etas[turn] * scratch[0, k, j] - theta * scratch[1, k, j]
                move *= -lengths[turn] / tau
                parts[0, k, j] -= c * move
                parts[1, k, j] += move
                if resolvent.used and not resolvent.wide:
                    change[j] = move
                elif move != 0.0:
                    line_add(columns, j, move, change)
            if resolvent.used:
                solve_factored(resolvent.factor, change)
            for i in range(unsigned(change.size)):
                images[0, k, i] -= c * change[i]
                images[1, k, i] += change[i]
        c += tau
        if tau < _REBASE_BELOW:
            _rebase(parts, c, tau)
            _rebase(images, c, tau)
            c, tau = 0.0, 1.0
    iterate.scalars[0], iterate.scalars[1] = c, tau
