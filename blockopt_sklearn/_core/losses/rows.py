"""How a loss's mathematics reaches the kernels: as one routine with three tasks.

Margins have a row for each output. The routine sees them flat, ``stride`` apart.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..runtime.jit import Array, inline, kernel, signed, unsigned
from ..runtime.routines import Routine, call

#: TERMS writes slopes to ``first`` and curvature to ``second``, and returns the loss.
#: ONLY_SLOPES does less. DUAL reads a dual point from ``first`` and the inverse weights
#: from ``second``, and returns its conjugate less its product with the margins.
TERMS, ONLY_SLOPES, DUAL = range(3)
#: How far rounding may take a dual value out of the conjugate's domain.
SLACK = 1e-14


class Rows(NamedTuple):
    """A loss on some rows: what a kernel needs to differentiate it."""

    routine: int
    parameter: float
    targets: Array
    weights: Array


@inline
def _no_dual(y: float, margin: float, slope: float, parameter: float) -> float:
    return math.inf


def sum_of_rows(
    terms: Callable[[float, float, float], tuple[float, float, float]],
    dual: Callable[[float, float, float, float], float] = _no_dual,
) -> Routine:
    """Return the routine of a loss with one output, from two ``@inline`` functions.

    ``terms(y, margin, parameter)`` gives a row's value, slope and curvature (if not
    convex, a bound on it). ``dual(y, margin, slope, parameter)`` gives the conjugate
    at a slope, less slope * margin; it is infinite outside the domain.
    """

    def run(
        task: int, count: int, n_outputs: int, stride: int, parameter: float,
        targets: Array, weights: Array, margins: Array, first: Array, second: Array,
    ) -> float:  # fmt: skip
        total = 0.0
        if task == TERMS:
            for i in range(count):
                value, slope, bend = terms(targets[i], margins[i], parameter)
                total += weights[i] * value
                first[i], second[i] = weights[i] * slope, weights[i] * bend
        elif task == ONLY_SLOPES:
            for i in range(count):
                first[i] = weights[i] * terms(targets[i], margins[i], parameter)[1]
        else:
            for i in range(count):
                slope = first[i] * second[i]
                total += weights[i] * dual(targets[i], margins[i], slope, parameter)
        return total

    # Compiled code and its cache go by name.
    run.__module__, run.__name__ = terms.__module__, f"sum_of{terms.__name__}"
    run.__qualname__ = run.__name__
    return Routine(run)


@kernel
def run_loss(
    rows: Rows, task: int, count: int, margins: Array, first: Array, second: Array
) -> float:
    """Do one of the tasks on the first ``count`` rows."""
    head = (task, count, *margins.shape, rows.parameter, rows.targets, rows.weights)
    return call(rows.routine, (*head, margins, first, second))


@inline
def loss_slopes(rows: Rows, count: int, margins: Array, slopes: Array) -> None:
    """Write the weighted slopes of the first ``count`` rows."""
    run_loss(rows, signed(ONLY_SLOPES), signed(count), margins, slopes, slopes)


@inline
def copy_target(rows: Rows, row: int, batch: Rows, place: int) -> None:
    """Copy a row's target into a batch; or its targets, if it has several."""
    source, out = unsigned(row), unsigned(place)
    while source < unsigned(rows.targets.size):
        batch.targets[out] = rows.targets[source]
        source += unsigned(rows.weights.size)
        out += unsigned(batch.weights.size)
