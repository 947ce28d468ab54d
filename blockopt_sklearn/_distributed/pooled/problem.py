"""A problem whose rows are in partitions, in the form that the core's driver takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg import Design
from ..._core.linalg.gram import BLAS_SPEED
from ..._core.losses.base import Loss
from ..._core.methods.auto.newton import COLD_DAMPING
from ..._core.methods.auto.sampled_start import sample_size
from ..._core.penalties import Penalty
from ..._core.problem import Coefficients, Coordinates, Dataset, Problem, Subproblem
from ..._core.problem.moments import Moments
from ..._core.problem.plan import NO_PLAN, Plan
from ..._core.runtime import Array, cached_property
from ..partitions.answers import Measures, Request, Setup, Summary, Weighting
from ..partitions.evidence import (
    PooledDesign,
    PooledLoss,
    PooledSubproblem,
    free_coordinates,
)
from ..partitions.shard import fit_drawn
from .table import Table

#: Up to this many coefficients, every Hessian is on them all: 2 MB from a partition.
FEW = 500
#: A dense Hessian is built from as many rows as cost about one product with X, but at
#: least from these, and these for each coefficient. Fewer cost passes.
_FEWEST_ROWS, _ROWS_PER_COEFFICIENT = 100_000, 100
#: The values of the sample that one worker collects for a start, at most: 80 MB.
_MOST_DRAWN = 10_000_000


class Columns(NamedTuple):
    """What the caller knows of the matrix."""

    n_rows: int
    mean: Array
    variance: Array
    dense: bool

    @property
    def n_columns(self) -> int:
        return self.mean.size

    @property
    def n_values(self) -> int:
        return self.n_rows * self.n_columns

    def moments(self, weights: Array) -> tuple[Array, Array]:
        return self.mean, self.variance

    def take(self, order: Array) -> "Columns":
        return self._replace(mean=self.mean[order], variance=self.variance[order])


def pooled_dataset(summary: Summary, intercept: bool, known: Moments | None) -> Dataset:
    matrix: Any = Columns(
        summary.n_rows, summary.mean, summary.variance, not summary.sparse
    )
    return Dataset(matrix, np.empty(0), intercept, None, known)


class TableLoss(PooledLoss):
    """A pass over the table returns the next step's Hessian with the loss."""

    def __init__(self, table: Table, setup: Setup, stand_in: Loss, n_rows: int) -> None:
        super().__init__(
            lambda name, *given: table.mean("weighed", name, setup, *given), stand_in
        )
        self.table, self.setup = table, setup
        self.design: Any = PooledDesign(setup, n_rows)
        #: Whether Hessians may come from a sample, and whether on few rows too.
        self.samples = self.is_eager_to_sample = False
        #: Whether the measures are to serve a ``ClassMetric``.
        self.by_class = False
        #: What the next measures are to include, and what the last ones were.
        self.request: Request | None = None
        self.last: tuple[Array, Request | None, Measures] | None = None
        #: These come with the first measures.
        self._saturated, self.mean_residual = np.nan, np.nan
        #: The share of the rows to fit then, with its penalty; and their model.
        self._sample: tuple[float, Penalty] | None = None
        self.start: Coefficients | None = None

    def plan(self, mask: Array | None, damping: float) -> None:
        """Have the next passes return a Hessian on these coefficients, or none."""
        self.request = None
        if mask is not None and (size := int(mask.sum())):
            fewest = max(_FEWEST_ROWS, _ROWS_PER_COEFFICIENT * size)
            share = max(fewest / self.design.n_rows, 1 / (2 + size / BLAS_SPEED))
            share = min(share, 0.5) if self.is_eager_to_sample else share
            self.request = Request(
                Coordinates.of(mask), damping, share if self.samples else 1.0
            )

    def measure(self, penalty: Penalty, coef: Array, again: bool = False) -> Measures:
        """Make a pass, unless the last one was at this point."""
        if self.last and not again and np.array_equal(coef, self.last[0]):
            return self.last[2]
        moving = free_coordinates(penalty, coef)
        if self.last is None:
            measures = self._open(coef, moving)
        else:
            measures = self.ask("measure", coef, moving, self.request, self.by_class)
        self.last = coef.copy(), self.request, measures
        return measures

    def plan_start(self, penalty: Penalty) -> None:
        """Have the first pass fit a sample under this penalty too."""
        n_rows, n_columns = self.design.n_rows, self.design.n_columns
        size = sample_size(n_rows, n_columns * self.n_outputs)
        if self.last is None and n_columns * self.n_outputs <= FEW:
            self._sample = min(size, _MOST_DRAWN / n_columns) / n_rows, penalty

    def _open(self, coef: Array, moving: Coordinates) -> Measures:
        share, fit, request = 0.0, None, self.request
        if self._sample:
            share, request = self._sample[0], None
            fit = partial(fit_drawn, self.setup, self._sample[1], coef)
        measures, self._saturated, self.mean_residual, fitted = self.table.mean(
            "weighed", "opening", self.setup, share, coef, moving, request,
            self.by_class, then=fit,
        )  # fmt: skip
        if self._sample:
            self.start, self.request = self.design.to_original(fitted), None
        return measures

    def typical_curvature(self, null: Measures, intercept: bool) -> float:
        robust = self.of_residual and self.mean_residual > 0
        return null.means[1] / self.mean_residual if robust else null.means[2]


@dataclass(frozen=True)
class PooledProblem(Problem):
    loss: Any
    #: The intercepts to start from, less ``Setup.level``; and whether they are best.
    constant: Any = None
    exact: bool = True
    offset_size: float = 0.0
    has_rows = False

    @classmethod
    def of(
        cls,
        table: Table,
        summary: Summary,
        weighting: Weighting,
        make_loss: Callable[[Array, Array], Loss],
        penalty: tuple[Penalty, Array | None],
        data: Dataset,
        target: int,
    ) -> "PooledProblem":
        intercept, order = data.intercept, penalty[1]
        shift, scale = (
            part if order is None else part[order]
            for part in summary.normalisation(intercept)
        )
        setup = Setup(make_loss, weighting, intercept, shift, scale, 0.0, order)
        stand_in = summary.stand_in(setup)
        constant = (stand_in.best_constant(None) - summary.offsets[0]) * intercept
        if stand_in.of_residual and weighting.classes is None:
            setup, constant = replace(setup, level=constant), np.zeros(constant.size)
        exact = not (intercept and (summary.offsets[1] or stand_in.piecewise))
        return cls(
            data, TableLoss(table, setup, stand_in, summary.n_rows), penalty[0], None,
            order, target, constant, exact, summary.offsets[1],
        )  # fmt: skip

    @cached_property
    def null_model(self) -> tuple[Array, Any]:
        loss, design = self.loss, self.loss.design
        zeros = np.zeros((loss.n_outputs, design.n_features))
        coef = design.from_original(zeros, self.constant)
        loss.plan(np.ones(coef.shape, bool) if coef.size <= FEW else None, COLD_DAMPING)
        penalty = self.penalty.on_design(design.scale, self.intercept)
        return self.constant, loss.measure(penalty, coef)

    def _best_intercept(self, coef: Array) -> Array:
        """Guess it without a pass, from the mean row."""
        return self.constant - coef @ self.data.column_moments[0]

    @property
    def mean_offset(self) -> float:
        return self.offset_size

    def on_design(
        self, design: Design, penalty: Penalty, plan: Plan = NO_PLAN
    ) -> Subproblem:
        return PooledSubproblem(design, self.loss, penalty, None, plan)
