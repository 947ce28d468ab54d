"""The arrays of a compiled Newton method, and the evaluation of a point in them.

Kernels compile faster with a few stacked arrays than with many separate ones.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.lines import Lines, line_add, line_dot
from ...losses.rows import TERMS, Rows, run_loss
from ...penalties.penalty import Penalty
from ...penalties.proximal import penalty_value
from ...problem.point import Subproblem
from ...runtime.jit import Array, glue, helper, shared, signed
from ...runtime.vectormath import add_product, combine, copy_into, fill, sums_of
from ...runtime.views import flat
from .costs import Costs

#: The layers of ``by_row``. ``VARIANCES`` are the diagonal of a row's Hessian.
MARGINS, SLOPES, CURVATURE, VARIANCES, PROBABILITIES, CHANGE, TRIAL, DUALS = range(8)
#: The layers of ``by_column``. ``BEFORE`` is the solution at the alpha before last.
COEF, GRADIENT, STEP, START, BEFORE, RESIDUAL, IDEAL, DUAL_GRADIENT = range(8)
#: What is carried from one call of a kernel to the next.
PROGRESS = np.dtype(
    [
        # The alpha in hand; the solutions in a row before it; whether it has begun.
        ("index", np.int64), ("streak", np.int64), ("begun", np.int64),
        # Its steps, those in a row without progress, and its lowest error.
        ("steps", np.int64), ("idle", np.int64), ("lowest", np.float64),
        # The loss, and the values read so far.
        ("value", np.float64), ("work", np.float64),
        # The last step's length, promised gain and real gain, and the residual before.
        ("moved", np.float64), ("promised", np.float64), ("gain", np.float64),
        ("earlier", np.float64), ("noise", np.float64),
        # The coordinates of the Hessian, or zero; the steps that its age has cost.
        ("n_chosen", np.int64), ("debt", np.float64),
        # A step that Python is to find: its coordinates, and the error it may leave.
        ("asked", np.int64), ("reduction", np.float64),
        # As in ``NewtonRun`` and ``Experience``.
        ("strictness", np.float64), ("sweeps", np.float64), ("flattest", np.float64),
    ]
)  # fmt: skip


class Workspace(NamedTuple):
    """A subproblem by columns, and a point of it."""

    columns: Lines
    loss: Rows
    inverse_weights: Array
    quadratic: bool
    coupled: bool
    intercept: bool
    off_centre: float
    costs: Costs
    by_row: Array
    by_column: Array
    #: The outputs and columns of a model's coordinates, and eight vectors on those.
    chosen: Array
    by_coordinate: Array
    hessian: Array

    @classmethod
    def of(cls, sub: Subproblem) -> "Workspace":
        design, loss, costs = sub.design, sub.loss, Costs.of(sub)
        size = loss.n_outputs * design.n_columns
        return cls(
            design.columns, loss.rows, loss.inverse_weights[None], loss.quadratic,
            loss.coupled, design.intercept, design.off_centre, costs,
            np.empty((8, loss.n_outputs, design.n_rows)),
            np.empty((8, loss.n_outputs, design.n_columns)),
            np.empty((2, size), np.int64), np.empty((8, size)),
            np.empty(min(size, costs.largest) ** 2),
        )  # fmt: skip


@helper
def multiply(columns: Lines, coef: Array, margins: Array) -> None:
    """Write the margins of some coefficients."""
    for k in range(coef.shape[0]):
        fill(margins[k], 0.0)
        for j in range(coef.shape[1]):
            if coef[k, j] != 0.0:
                line_add(columns, j, coef[k, j], margins[k])


@helper
def correlate(columns: Lines, rows: Array, products: Array) -> None:
    """Write the product of each output's rows with every column."""
    for j in range(products.shape[1]):
        for k in range(products.shape[0]):
            products[k, j] = line_dot(columns, j, rows[k])


@shared
def pass_cost(costs: Costs) -> float:
    return costs.column * costs.n_columns * costs.n_outputs


@glue
def evaluate(
    loss: Rows, penalty: Penalty, by_row: Array, by_column: Array, length: float
) -> tuple[float, float]:
    """Go a share of the step from its start; return the loss and the objective."""
    trial, coef = by_row[TRIAL], by_column[COEF]
    combine(flat(trial), flat(by_row[MARGINS]), length, flat(by_row[CHANGE]))
    combine(flat(coef), flat(by_column[START]), length, flat(by_column[STEP]))
    value = run_loss(
        loss, signed(TERMS), trial.shape[1], trial, by_row[SLOPES], by_row[CURVATURE]
    )
    return value, value + penalty_value(penalty, coef)


@glue
def bend_along(by_row: Array, inverse_weights: Array) -> float:
    """Return the loss's second derivative along the step."""
    bend = sums_of(flat(by_row[CHANGE]), flat(by_row[CURVATURE]))[2]
    if by_row.shape[1] > 1:
        means = by_row[DUALS, 0]
        fill(means, 0.0)
        for k in range(by_row.shape[1]):
            add_product(means, 1.0, by_row[CURVATURE, k], by_row[CHANGE, k])
        bend -= sums_of(means, inverse_weights[0])[2]
    return bend


@glue
def split_curvature(by_row: Array, inverse_weights: Array) -> None:
    """Write the variances, and for several outputs the probabilities, just below 1."""
    curvature, shares = by_row[CURVATURE], by_row[PROBABILITIES]
    copy_into(flat(by_row[VARIANCES]), flat(curvature))
    for k in range(len(shares) if len(shares) > 1 else 0):
        fill(shares[k], 0.0)
        add_product(shares[k], 1.0 - 2e-16, curvature[k], inverse_weights[0])
        add_product(by_row[VARIANCES, k], -1.0, curvature[k], shares[k])
