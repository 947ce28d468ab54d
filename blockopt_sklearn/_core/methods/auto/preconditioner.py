"""Preconditioners for conjugate gradients.

One is rebuilt when the iterations that it would have saved exceed its cost. It starts
as a diagonal. It may become the Cholesky factor of a sampled Gram matrix:
one under the outputs' mean curvature, or one for each class under its own. On a table
with large factors it becomes the solver of ``factors.py``.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import helmert, lapack

from ...linalg import Design
from ...linalg.cholesky import factorise, factorise_raised, solve_factored
from ...linalg.gram import BLAS_SPEED, gram, gram_cost
from ...linalg.gram_rows import thin
from ...losses.base import Loss
from ...problem import Subproblem
from ...runtime import Array
from .conjugate_gradient import MOST_FOR_CLASSES, MOST_PRODUCTS
from .factors import FactorSolver, Layout

#: The diagonal is the ridge plus this share of the loss's curvature, for a design that
#: is wide and for one that is tall; see ``diagonal_inverse``.
_WIDE_SHARE, _TALL_SHARE = 1e-3, 0.3
#: The rows drawn for each column of a block. Fewer cost products, and more cost time.
_SAMPLE = 6.0
#: A small block takes more rows, up to this many multiplications, which cost little.
_CHEAP = 4e6
#: Added to a block's diagonal: a share of it for float32's rounding, and a share of the
#: curvature of the rows not drawn, for the directions that only those curve.
_JITTER, _UNSEEN = 2e-6, 0.02
#: If that is over this many ridges, it hides the directions in which the design's Gram
#: matrix is under the second number.
_MOST_ADDED, _COLLINEAR = 300, 1e-4
#: The factors may take this many bytes, or else half those of X.
_MOST_BYTES = 50e6
#: With new blocks, a tenfold reduction takes about this many products.
_FRESH_PRODUCTS = 4.0
#: A table's solver costs this many products, and so many more for each value in a row.
_TABLE_PRICE, _PRODUCTS_PER_VALUE = 12.0, 2.0
#: The first is made once a solve has cost this share of that, as several will follow.
_TRIAL_SHARE = 0.3
#: What Python spends on a product or a block, in values read.
_OVERHEAD = 300_000
#: What centring, scaling and copying a block cost for each entry, in values read.
_ENTRY_COST = 15


def product_cost(design: Design, n_outputs: int) -> float:
    """Estimate the cost of a product with the Hessian, in values read."""
    return 2 * design.pass_cost * (1 + n_outputs / 5) + _OVERHEAD


def _sampled_gram(
    design: Design, variances: Array, n_rows: float
) -> tuple[Array, float]:
    """Return a Gram matrix from a sample, and the variance of the rows not drawn."""
    factors = variances * design.row_norms
    rate = n_rows / max(float(factors.sum()), 1e-300)
    unseen = variances @ np.maximum(1 - rate * factors, 0.0)
    thin(factors, rate)
    block = gram(design, variances * factors, np.arange(design.n_columns), np.float32)
    return block, float(unseen)


def diagonal_inverse(sub: Subproblem, curvature: Array) -> Callable[[Array], Array]:
    # Columns have unit norm. A wide Hessian is a low-rank term plus the ridge, and
    # evening out its diagonal would scatter the cluster of eigenvalues at the ridge.
    share = _WIDE_SHARE if sub.design.n_columns > sub.design.n_rows else _TALL_SHARE
    ridge, mean = sub.penalty.ridge, curvature.sum() / len(curvature)
    return partial(np.multiply, 1.0 / (ridge + mean * np.where(ridge > 0, share, 1.0)))


class Preconditioner:
    def __init__(self, sub: Subproblem) -> None:
        design, count = sub.design, sub.loss.n_outputs
        size, source = design.n_columns, design.source
        self._n_rows = max(_SAMPLE * size, _CHEAP / size**2)
        share = min(self._n_rows / design.n_rows, 1.0)
        build = share * design.n_values * gram_cost(design, size) / (1 + source.dense)
        self._product = product_cost(design, count)
        build += size**2 * (_ENTRY_COST + size / BLAS_SPEED / 3)
        #: The cost of a block, in products.
        self._price = (build + _OVERHEAD) / self._product
        room = max(_MOST_BYTES, source.lines.values.nbytes / 2) / (4 * size**2)
        pays = count * size**2 < 4 * self._product * count**0.5
        self._most_blocks = 0
        if sub.plan.forces("blocks") or (pays and sub.plan.allows("blocks")):
            self._most_blocks = count if room >= count else int(room >= 1)
        self._factors = np.empty((0, 0, 0), np.float32)
        #: The most that was added to a block's diagonal.
        self._added = 0.0
        #: The products that new blocks would have saved.
        self._wasted = _FRESH_PRODUCTS
        self._layout = None
        if sub.plan.allows("factors"):
            self._layout = design.kept("layout", lambda: Layout.of(design))
        self._is_slow = sub.plan.forces("factors")
        row_size = design.n_values / design.n_rows
        self._table_price = _TABLE_PRICE + _PRODUCTS_PER_VALUE * row_size
        # One Gram matrix serves all the classes, whose products cost more.
        self._table_price /= 1 + count / 5 if count > 1 else 1
        self._trial = _TRIAL_SHARE * self._table_price
        #: The table's solver, and the ridge that it was prepared for.
        self._table: tuple[FactorSolver, float] | None = None

    def misses_nothing(self, sub: Subproblem) -> bool:
        """Tell whether it is near the Hessian even in the flattest directions."""
        if len(self._factors) < 2:
            return False
        ridge = sub.penalty.least_ridge(sub.design.n_features)
        if not 0 < _MOST_ADDED * ridge < self._added:
            return True
        return not sub.design.kept("collinear", partial(self._may_be_collinear, sub))

    def _may_be_collinear(self, sub: Subproblem) -> bool:
        block = _sampled_gram(sub.design, sub.loss.weights, self._n_rows)[0].astype(
            float
        )
        live = np.append(sub.design.transform[1] > 0, [True] * sub.design.intercept)
        np.fill_diagonal(block, np.where(live, block.diagonal() - _COLLINEAR, 1.0))
        return factorise(block) is None

    def most_products(self, loss: Loss) -> int:
        """Return the products for one solve; few, while a table has no solver yet."""
        if self._layout and not self._table:
            return int(self._trial) + 1
        return MOST_FOR_CLASSES if loss.contrasts else MOST_PRODUCTS

    def note(self, count: int, reduction: float, share: float) -> None:
        """Learn of a solve, whose products each cost a share of a whole one."""
        self._is_slow |= count > self._trial
        excess = max(count + _FRESH_PRODUCTS * math.log10(reduction), 0.0)
        self._wasted += excess * (
            share + (2 * self._factors.size + _OVERHEAD) / self._product
        )

    def at(self, sub: Subproblem, curvature: Array) -> Callable[[Array], Array]:
        """Return a function that roughly solves the Newton system."""
        if self._layout and (solver := self._table_solver(sub, curvature)):
            return solver
        most = 0 if self._layout else self._most_blocks
        if most and sub.plan.takes("blocks", self._wasted >= most * self._price):
            self._build(sub, curvature, most)
        elif most and not len(self._factors) and self._wasted >= self._price:
            self._build(sub, curvature, 1)
        if len(self._factors):
            return partial(self._solve, sub)
        return diagonal_inverse(sub, curvature)

    def _table_solver(self, sub: Subproblem, curvature: Array) -> FactorSolver | None:
        assert self._layout is not None
        design, loss = sub.design, sub.loss
        builds = self._wasted > self._table_price if self._table else self._is_slow
        if not (builds or (self._table and self._table[1] != sub.penalty.l2)):
            return self._table and self._table[0]
        solver = self._table[0] if self._table and not builds else None
        solver = solver or FactorSolver.of(
            design, self._layout, loss.row_curvature(curvature)
        )
        if solver is None:
            self._layout = None
            return None
        solver.prepare(*_mean_curvatures(sub.loss, curvature), sub.penalty.ridge)
        self._table = solver, sub.penalty.l2
        sub.plan.note("factors")
        if builds:
            self._wasted = 0.0
        return solver

    def _build(self, sub: Subproblem, curvature: Array, count: int) -> None:
        sub.plan.note("blocks")
        design, size = sub.design, sub.design.n_columns
        variances = sub.loss.variances(curvature)
        if count < len(variances):
            variances = variances.sum(axis=0, keepdims=True) / (len(variances) - 1)
        if len(self._factors) != count:
            self._factors = np.empty((count, size, size), np.float32)
        ridge = sub.penalty.ridge
        # Threads take whole blocks, so none may wait for another.
        alone = design.on_one_thread() if count > 1 else design

        def build(k: int) -> float:
            block, unseen = _sampled_gram(alone, variances[k], self._n_rows)
            diagonal = block.diagonal() + _UNSEEN * unseen + ridge
            diagonal[diagonal < 1e-30] = 1.0
            np.fill_diagonal(block, diagonal)
            self._factors[k] = factorise_raised(block, diagonal, _JITTER, 10)
            return _UNSEEN * unseen + _JITTER * variances[k].sum()

        self._added = max(design.source.workers.map(build, range(count)))
        self._wasted = 0.0

    def _solve(self, sub: Subproblem, residual: Array) -> Array:
        if len(self._factors) < len(residual):
            scale = np.abs(residual).max() or 1.0  # float32 has a narrow range
            solved = lapack.spotrs(self._factors[0].T, (residual / scale).T, lower=1)[0]
            out = np.multiply(solved.T, scale, dtype=float, order="C")
        else:
            out = residual.copy()
            solve = partial(_solve_each, self._factors, out)
            sub.design.source.workers.split(solve, len(out), self._factors.size)
        if sub.loss.contrasts:
            # A shift of all classes changes no loss, and ``levelled`` takes care of it.
            out -= out.sum(axis=0) / len(out)
        return out


def _mean_curvatures(loss: Loss, curvature: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and vectors of the mean row's Hessian in the outputs."""
    if not loss.contrasts:
        return curvature.sum(axis=1), np.eye(len(curvature))
    hessian = -(curvature * loss.inverse_weights) @ curvature.T
    np.fill_diagonal(hessian, 0.0)
    # This leaves out the shift of all classes, which changes no loss.
    contrasts = helmert(len(curvature))
    hessian = contrasts @ (hessian - np.diag(hessian.sum(axis=1))) @ contrasts.T
    values, vectors = np.linalg.eigh(hessian)
    return np.maximum(values, 1e-12 * values[-1]), vectors.T @ contrasts


def _solve_each(factors: Array, vectors: Array, first: int, last: int) -> None:
    for k in range(first, last):
        solve_factored(factors[k], vectors[k])
