"""Minimising a quadratic model of the loss, plus the penalty, over some coordinates."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...penalties.penalty import Penalty
from ...problem.hessian import Coordinates
from ...problem.point import Subproblem
from ...runtime.jit import (
    VISIT_COST,
    Array,
    cold_kernel,
    glue,
    inline,
    kernel,
    signed,
    unsigned,
)
from ...runtime.vectormath import copy_into, fill
from ...runtime.views import table
from .momentum import TRAIL_ROWS, parts_of, sweep_with_momentum
from .support import Factor, step_on_support
from .sweeps import Columns, Quadratic, column_statistics, sweep

_NO_ROWS = np.empty((0, 0))
#: The values read for one model, at most, so that checks keep coming.
_WORK_LIMIT = 5e8
#: A model may take this many times the sweeps of any before it.
_MORE_SWEEPS = 1.5
#: Sweeps before a factorisation: these, and one for so many nonzeros, which takes
#: about as long as the factorisation.
_FEWEST_SWEEPS, _NONZEROS_PER_SWEEP = 3, 40
#: On a Gram matrix it is cheap to cut the error to this share.
ON_GRAM = 0.02
#: Steps on the support for one model, at most.
_MOST_STEPS = 30
#: A feature that enters by this share of the model's whole move is a tie.
_TIE = 1e-9
#: Cyclic order is faster for this many sweeps, unless the columns share a direction,
#: as uncentred ones do.
_CYCLIC_SWEEPS = 10.0
#: Groups take this many sweeps more before a factorisation, which is not kept.
_GROUP_SWEEPS = 10.0


class Scratch(NamedTuple):
    """Work space for models of up to some size. The result is left in it."""

    trail: Array
    #: Every unit's number, and room for some of them.
    units: Array
    vectors: Array

    @classmethod
    def empty(cls, size: int, state_size: int) -> "Scratch":
        units = np.empty((2, size), np.int64)
        units[0] = np.arange(size)
        trail = np.empty(TRAIL_ROWS * (size + max(size, state_size)))
        return cls(trail, units, np.empty((4, size)))


@inline
def _begin(model: Quadratic, trail: Array) -> None:
    """Put the trail's iterate at the model's origin."""
    fill(trail[0], 0.0)
    copy_into(trail[0, : model.origin.size], model.origin)


@glue
def _sizes(model: Quadratic, coef: Array) -> tuple[int, float, float]:
    """Return the nonzeros, and the squared sizes of the move and of its rounding."""
    count, move, size = 0, 0.0, 0.0
    for c in range(unsigned(coef.size)):
        count += coef[c] != 0.0
        move += model.diagonal[c] * (coef[c] - model.origin[c]) ** 2
        size += model.diagonal[c] * coef[c] ** 2
    return count, move, 1e-29 * size


@cold_kernel
def minimise_on_gram(
    model: Quadratic,
    penalty: Penalty,
    groups: Array | None,
    factor: Factor,
    scratch: Scratch,
    reduction: float,
    out: Array,
) -> None:
    """Sweeps find the signs; Cholesky steps on the support finish the job."""
    trail = table(scratch.trail, TRAIL_ROWS, 2 * out.size)
    _begin(model, trail)
    coef, state = parts_of(trail[0], out.size, signed(1))
    smooth, goal = penalty.l1 + penalty.group == 0.0 and not penalty.box.shape[1], 0.0
    order = scratch.units[0, : penalty.unit_weights.size]
    if not (smooth or factor.counts[0]):
        goal = sweep(model, None, penalty, groups, order, coef, state) * reduction**2
    for _ in range(_MOST_STEPS):
        n_sweeps = _FEWEST_SWEEPS + _sizes(model, coef)[0] // _NONZEROS_PER_SWEEP
        if groups is None:
            for _ in range(0 if smooth or factor.counts[0] else n_sweeps):
                sweep(model, None, penalty, groups, order, coef, state)
        else:
            most = _GROUP_SWEEPS + n_sweeps
            sweep_with_momentum(
                model, None, penalty, groups, trail, signed(1), scratch.units[1], goal,
                most, most,
            )  # fmt: skip
        # A sweep in between would bring back what has just been dropped.
        while not step_on_support(
            model, penalty, groups, factor, coef, state, scratch.vectors
        ):
            pass
        if smooth:
            break
        count, move, rounding = _sizes(model, coef)
        progress = sweep(model, None, penalty, groups, order, coef, state)
        if groups is None:
            # Where the Hessian is singular, the least entry can lead a long way.
            settled = _sizes(model, coef)[0] == count
            goal = move * (reduction if settled else _TIE) ** 2
        if progress <= max(goal, rounding):
            break
    copy_into(out, coef)


@kernel
def minimise_on_columns(
    model: Quadratic,
    columns: Columns,
    penalty: Penalty,
    groups: Array | None,
    intercept: bool,
    scratch: Scratch,
    reduction: float,
    most_sweeps: float,
    out: Array,
) -> float:
    """Cut the size of a sweep's moves by a factor; return the sweeps that it took.

    ``overlap`` comes as the columns' weighted sums, and is overwritten like the
    model's gradient and diagonal.
    """
    n_outputs, n_rows = columns.curvature.shape
    trail = table(scratch.trail, TRAIL_ROWS, out.size + (n_outputs + 1) * n_rows)
    _begin(model, trail)
    coef, state = parts_of(trail[0], out.size, n_outputs + 1)
    centred = intercept and n_outputs == 1
    shift, root = _centre(model, columns.overlap) if centred else (0.0, math.inf)
    if not centred:
        fill(columns.overlap, 0.0)
    everything, sweeps = scratch.units[0, : penalty.unit_weights.size], 1.0
    progress = sweep(model, columns, penalty, groups, everything, coef, state)
    goal = max(progress * reduction**2, _sizes(model, coef)[2])
    if progress > goal:
        sweeps += sweep_with_momentum(
            model, columns, penalty, groups, trail, n_outputs + 1, scratch.units[1],
            goal, centred * _CYCLIC_SWEEPS, most_sweeps,
        )  # fmt: skip
    copy_into(out, coef)
    out[-1] -= shift + state[-1, 0] / root
    return sweeps


@glue
def _centre(model: Quadratic, overlap: Array) -> tuple[float, float]:
    """Solve for the intercept after every move, which is exact, implicit centring."""
    gradient, diagonal = model.gradient, model.diagonal
    shift, root = gradient[-1] / diagonal[-1], math.sqrt(diagonal[-1])
    for c in range(unsigned(gradient.size)):
        gradient[c] -= overlap[c] * shift
        overlap[c] /= root
        diagonal[c] = max(diagonal[c] - overlap[c] ** 2, 1e-12 * diagonal[c])
    gradient[-1] = diagonal[-1] = 0.0
    return shift, root


def _group_space(penalty: Penalty, diagonal: Array) -> Array | None:
    if penalty.group == 0:
        return None
    space = np.empty((4, diagonal.size))
    space[0, : penalty.n_units] = np.maximum.reduceat(diagonal, penalty.bounds[:-1])
    return space


def gram_minimum(
    hessian: Array,
    gradient: Array,
    penalty: Penalty,
    coef: Array,
    reduction: float,
    rough: bool = False,
) -> Array:
    """Cut a model's error by a factor, or as far as rounding allows."""
    diagonal, out = hessian.diagonal().copy(), np.empty(coef.size)
    model = Quadratic(coef, gradient, diagonal, hessian)
    space = Factor.empty(coef.size, rough), Scratch.empty(coef.size, 0)
    groups = _group_space(penalty, diagonal)
    minimise_on_gram(model, penalty, groups, *space, float(reduction), out)
    return out


def column_minimum(
    sub: Subproblem,
    curvature: Array,
    chosen: Coordinates,
    gradient: Array,
    coef: Array,
    reduction: float,
    expected_sweeps: float,
) -> tuple[Array, float]:
    """Minimise by sweeps that read the design's columns; count those too."""
    design, loss, penalty = sub.design, sub.loss, sub.penalty.flattened(chosen.columns)
    probabilities = curvature * loss.inverse_weights if loss.contrasts else _NO_ROWS
    variances = curvature * (1 - probabilities) if loss.contrasts else curvature
    overlap, diagonal, out = np.empty((3, coef.size))
    design.source.workers.split(
        partial(
            column_statistics,
            design.rough_columns,
            *chosen,
            variances,
            overlap,
            diagonal,
        ),
        coef.size,
        design.n_values,
    )
    uniform = not loss.contrasts and bool(curvature.min() == curvature.max())
    columns = Columns(
        design.rough_columns, *chosen, curvature, probabilities, overlap, uniform
    )
    values = (design.n_values / design.n_columns + VISIT_COST) * coef.size
    sweeps = minimise_on_columns(
        Quadratic(coef, gradient, diagonal, _NO_ROWS), columns, penalty,
        _group_space(penalty, diagonal), design.intercept,
        Scratch.empty(coef.size, curvature.size + design.n_rows), float(reduction),
        min(_MORE_SWEEPS * expected_sweeps, _WORK_LIMIT / values), out,
    )  # fmt: skip
    return out, sweeps
