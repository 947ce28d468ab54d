"""Dual ascent on the table. It often ends at the optimum, and else near it."""

import numpy as np

from ...linalg.storage import Dense
from ...problem import Point
from ...runtime import Array
from ..ascent.classes import DenseClassDuals
from ..ascent.duals import Duals, RowDuals
from ..ascent.schedule import Ascent, Ridge
from .exact import intercept_step
from .margins import Move
from .problem import SummedSubproblem

#: Newton's steps take about as long as so many sweeps.
_BUDGET = 70
#: The last few rows shake the intercepts. These get a step of their own, unless their
#: gradient is within this share of the accuracy.
_SETTLED = 0.05


def ascent_from(sub: SummedSubproblem, point: Point) -> Ascent:
    """Return an ascent that starts near a point. It takes the margins' memory."""
    margins, loss, penalty = sub.margins, sub.loss, sub.penalty
    table, count = margins.table, loss.n_outputs
    features = slice(table.n_features)
    # In these units no metric overflows float32, whatever those of X are.
    metric, l2 = np.zeros(table.width), penalty.least_ridge(table.n_features)
    metric[features] = l2 / penalty.ridge[features]
    rows = Dense(table.values)
    ridge = Ridge.of(loss, l2, metric, rows.squares(metric), True)
    is_cold = not point.coef[:, features].any()
    if not is_cold:
        gradient, margins = sub.gradient(point), sub.margins_at(point)
    duals: Duals
    if loss.contrasts:
        given = table.values, margins.labels, count, margins.lend()
        duals = DenseClassDuals(ridge, *given)
    else:
        duals = RowDuals(ridge, rows, loss.kernel, sub.row_offsets)
    ascent = Ascent(duals, ridge, _BUDGET)
    if is_cold:
        ascent.start(point.coef[:, -1])
        return ascent
    factors = loss.inverse_weights.astype(duals.values.dtype)[:, None]
    np.multiply(margins.outputs.T, factors, out=duals.values[:, :count])
    coef = ascent.coef.reshape(count, -1)
    coef[:, features] = -gradient[:, features] / penalty.ridge[features]
    ascent.start(
        point.coef[:, -1], gradient[:, -1], -float(np.vdot(gradient, point.coef))
    )
    return ascent


def point_of(sub: SummedSubproblem, ascent: Ascent, accuracy: float) -> Point:
    """Return where an ascent has ended; that ends it for good."""
    margins, count = sub.margins, sub.loss.n_outputs
    coef: Array = ascent.coef.reshape(count, -1)[:, : sub.design.n_columns].astype(
        float
    )
    coef[:, -1] = ascent.intercepts[:count]
    if sub.loss.contrasts:
        coef -= coef.mean(axis=0)
    point = sub.at(coef)
    misses = margins.outputs.sum(axis=1).astype(float)
    if (
        ascent.is_slow
        or np.abs(misses).max() <= _SETTLED * accuracy * margins.means()[1]
    ):
        return point
    step = np.zeros(coef.shape)
    step[:, -1] = intercept_step(margins, misses)[0][-count:]
    margins.aim(step)
    return sub.rough_point(margins.move(Move(1.0), coef + step))
