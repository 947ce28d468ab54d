"""The way into the core for all the targets of a ridge, or of plain least squares."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..certificate.stopping import GAP
from ..linalg import Matrix
from ..linalg.design import pass_cost
from ..linalg.gram import heavy_columns
from ..methods.auto import Auto
from ..methods.ridge.centred import Centred, Solutions
from ..methods.ridge.direct import Direct
from ..methods.ridge.indirect import Indirect
from ..methods.ridge.sides import Features, Samples
from ..problem import Options, PathSegment, Problem, Result
from ..problem.plan import Plan, new_trace
from ..problem.result import Check, Status, Test
from ..runtime import Array, cached_property
from ..runtime.memory import total_memory
from .facts import Facts
from .restate.base import Restated
from .restate.lone_values import with_lone_values_merged
from .rules import RULES

#: The products that conjugate gradients typically take: under a ridge or with so many
#: rows for each column, and otherwise.
_PRODUCTS, _TALL, _UNPENALISED_PRODUCTS = 70, 3, 200
#: Without a ridge a first factor often fails, and the null space costs so many more.
_NULL_SPACE_COST = 4
#: A strong ridge leaves as few as these. They grow with the cube root of the stiffness.
_FEWEST_PRODUCTS = 12
#: A product with so many targets costs as much as two with one.
_TARGETS_PER_PASS = 4
#: What Python adds to a product, in readings of a value.
_OVERHEAD = 4e5
#: A matrix and its factor may take this share of the memory.
_OF_MEMORY = 0.25
#: In a kernel, a column whose square is this many times the usual drowns the others.
_DROWNING = 1e18
#: A model costs about as much as so many directions of a basis.
_MODEL_COST = 4
#: With this curvature at a unit diagonal, rounding leaves a solution eight digits.
_LEAST_UNREFINED = 1e-8


def is_plain_ridge(problem: Problem) -> bool:
    """Tell whether ``Ridges`` can solve a problem of least squares."""
    penalty, data = problem.penalty, problem.data
    has_targets = data.targets is not None or data.known is not None
    return has_targets and penalty.smooth and bool(penalty.ridge.all())


class Ridges:
    """``problem`` is that of the first of its dataset's targets."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.options, self.n_features = options, problem.matrix.n_columns
        facts = Facts(problem, np.ones(1), Auto(), options, True)
        self.plan = Plan(RULES, facts, options.trace or new_trace())
        self.form, self._within = Restated(problem), ""
        if self.plan.allows("lone values") and (
            form := with_lone_values_merged(problem)
        ):
            self.form, self._within = form, "lone values > "
        problem = self.form.problem
        self.centred = Centred(problem.data, problem.penalty.ridge)
        self.n_targets = self.centred.levels.size

    @cached_property
    def direct(self) -> Direct:
        """The solver by the smaller matrix."""
        centred = self.centred
        is_wide = centred.units.size + centred.intercept > centred.roots.size
        squares = centred.squares[centred.squares > 0]
        if is_wide and squares.size and squares.max() > _DROWNING * squares.min():
            is_wide = bool(squares.max() <= _DROWNING * np.median(squares))
        by_rows = centred.known is None and (is_wide or self.plan.forces("kernel"))
        return Direct(Samples(centred) if by_rows else Features(centred), self.plan)

    def begin(self, loop: str, count: int) -> None:
        self.plan.decide(loop)
        self.plan.begin(self._within + loop)["fits"] += count

    def _budget(self, alphas: Array, n_targets: int) -> float:
        """Return the products for each alpha that cost as much as a direct solution."""
        side, matrix = self.direct.side, self.centred.matrix
        if self.centred.known is not None or self.direct.has_matrix:
            return 0.0
        if 40.0 * side.size**2 > _OF_MEMORY * total_memory():
            return np.inf
        vectors = 8 * (matrix.n_rows + matrix.n_columns) * n_targets
        product = 2 * pass_cost(matrix) * (1 + n_targets / _TARGETS_PER_PASS)
        factors = alphas.size + _NULL_SPACE_COST * (not alphas.all())
        cost = Direct.cost_on(side, factors) / alphas.size
        return cost / (product + vectors + _OVERHEAD)

    def _iterates(self, alphas: Array, budget: float) -> bool:
        matrix = self.centred.matrix
        is_easy = alphas.all() or matrix.n_rows > _TALL * matrix.n_columns
        typical = _PRODUCTS if is_easy else _UNPENALISED_PRODUCTS
        if alphas.all():
            stiffness = (
                1
                + self.centred.squares.sum()
                / max(self.direct.side.size, 1)
                / alphas.min()
            )
            typical = min(typical, int(_FEWEST_PRODUCTS * stiffness ** (1 / 3)))
        pays = budget > typical and (budget == np.inf or not matrix.dense)
        return self.plan.takes("block products", pays)

    @cached_property
    def _indirect(self) -> dict[bool, Indirect]:
        """The solvers without a ridge, and with one."""
        features = Features(self.centred)
        # Only among the features can a diagonal undo a column's units.
        is_uneven = heavy_columns(self.centred.squares).size
        sides = features, features if is_uneven else self.direct.side
        return {
            bool(number): Indirect(side, self.plan, self.options.tol)
            for number, side in enumerate(sides)
        }

    def solve(self, alphas: Array, dtype: Any = float) -> list[Result]:
        """Solve for each target at its alpha. Models may be rounded to ``dtype``."""
        self._clock = time.perf_counter()
        self.begin("ridges", alphas.size)
        results: dict[int, Result] = {}
        for targets, found in self._solutions(alphas):
            some = self._results(targets, found, dtype)
            results.update(zip(targets.tolist(), some, strict=True))
        return [results[number] for number in range(alphas.size)]

    def _solutions(self, alphas: Array) -> Iterator[tuple[Array, Solutions]]:
        distinct, left = (
            np.array(sorted(set(alphas.tolist()))),
            np.ones(alphas.size, bool),
        )
        budget = self._budget(distinct, alphas.size // distinct.size)
        for alpha in distinct.tolist() if self._iterates(distinct, budget) else ():
            targets, solver = (alphas == alpha).nonzero()[0], self._indirect[alpha > 0]
            most = int(min(self.options.max_iter, 2 * max(budget, _FEWEST_PRODUCTS)))
            found = solver.solve(targets, alpha, most)
            if not found.is_done.all() and most < self.options.max_iter:
                break
            left[targets] = False
            yield targets, found
        if not left.any():
            return
        direct, rest = self.direct, left.nonzero()[0]
        self.plan.note("kernel" if direct.side.is_dual else "gram")
        if left.all() and (rough := direct.in_float32(alphas)):
            yield rest, rough
            return
        for mask, inverse in direct.inverses(alphas[rest]):
            targets = rest[mask]
            yield targets, direct.solve(targets, alphas[targets], inverse)

    def path(self, alphas: Array) -> Iterator[list[Result]]:
        """Yield the results of every target, at one alpha after another."""
        if not self._iterates(alphas, self._budget(alphas, self.n_targets)):
            self.direct.prepare(alphas)
        for alpha in alphas.tolist():
            yield self.solve(np.full(self.n_targets, alpha))

    def predictions(self, alphas: Array, rows: Matrix) -> Iterator[tuple[int, Array]]:
        """Yield some alphas' numbers and their predictions, without forming models.

        That pays for many targets. Alphas that it would not solve well are left out.
        """
        centred, size = self.centred, self.direct.side.size
        pays = _MODEL_COST * self.n_targets * alphas.size > size and not self._within
        if not pays or self._iterates(alphas, self._budget(alphas, self.n_targets)):
            return
        side, extra = self.direct.side, 6 * (self.n_targets + rows.n_rows) / (size or 1)
        extra += 12 * side.is_dual * rows.n_columns / (size or 1)
        for mask, inverse in self.direct.inverses(alphas, extra):
            if inverse.least < _LEAST_UNREFINED:
                continue
            self.begin("ridges", int(mask.sum()) * self.n_targets)
            self.plan.note("kernel" if side.is_dual else "gram")
            pulls = side.right_side(slice(None)) @ (basis := inverse.basis()).T
            images = centred.deviations_on(rows, side.coefficients(basis))
            numbers, filters = mask.nonzero()[0].tolist(), inverse.filters(alphas[mask])
            for number, shares in zip(numbers, filters, strict=True):
                yield (
                    number,
                    pulls @ (images * shares[:, None]) + centred.levels[:, None],
                )

    def singular_values(self) -> tuple[int, Array] | None:
        """Return the rank and singular values of the centred X, if in reach."""
        if not self.centred.has_rows or self._budget(np.zeros(1), 1) == np.inf:
            return None
        return self.direct.singular_values()

    def _results(
        self, targets: Array, found: Solutions, dtype: Any
    ) -> Iterator[Result]:
        coef, intercept = self.centred.model(found.coef, targets)
        seconds = time.perf_counter() - self._clock
        for number, count in enumerate(found.counts.tolist()):
            model = coef[number : number + 1], intercept[number : number + 1]
            objective, gap = found.objectives[number] / 2, found.gaps[number] / 2
            status = (
                Status.MAX_ITER if count >= self.options.max_iter else Status.STALLED
            )
            status = Status.CONVERGED if found.is_done[number] else status
            test = Test(GAP, gap, self.options.tol * objective)
            history = [Check(count, objective, gap, 2.0 * count, seconds)]
            result = Result(*model, status, objective, gap, test, count, history)
            if self._within:
                segment = self.form.outward(PathSegment.of(result))
                result = segment.last(self.n_features, dtype)
            yield result
