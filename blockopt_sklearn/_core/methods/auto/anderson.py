"""Anderson extrapolation of a few sweeps."""

from ...penalties.penalty import Penalty
from ...runtime.jit import Array, glue, helper, inline, unsigned
from ...runtime.vectormath import copy_into
from ...runtime.views import table
from .sweeps import Columns, Quadratic, model_value, sweep

#: The sweeps that are mixed: more make the small system ill-conditioned.
DEPTH = 5


#: The rows of a trail: the iterates to mix, their mix, and the iterate itself.
TRAIL_ROWS = DEPTH + 3


@inline
def parts_of(iterate: Array, size: int, n_states: int) -> tuple[Array, Array]:
    """Return the coefficients and the state in one row of a trail."""
    return iterate[:size], table(
        iterate[size:], n_states, (iterate.size - size) // n_states
    )


@glue
def sweep_and_extrapolate(
    model: Quadratic,
    columns: Columns | None,
    penalty: Penalty,
    groups: Array | None,
    order: Array,
    trail: Array,
    n_states: int,
    work: Array,
    goal: float,
) -> int:
    """Run a few sweeps, and keep their extrapolation if it is better; count them."""
    iterate, mix = trail[DEPTH + 2], trail[DEPTH + 1]
    coef, state = parts_of(iterate, model.origin.size, n_states)
    copy_into(trail[0], iterate)
    for depth in range(1, DEPTH + 1):
        if sweep(model, columns, penalty, groups, order, coef, state) <= goal:
            return depth
        copy_into(trail[depth], iterate)
    if _extrapolate(trail, model.diagonal, work, mix):
        mixed = model_value(
            model, columns, penalty, *parts_of(mix, coef.size, n_states)
        )
        if mixed < model_value(model, columns, penalty, coef, state):
            copy_into(iterate, mix)
    return DEPTH


@glue
def _extrapolate(trail: Array, metric: Array, work: Array, out: Array) -> bool:
    """Write the mix of the iterates in ``trail`` whose mixed move is shortest.

    Moves are measured on the first ``metric.size`` entries. ``work`` is
    (DEPTH, DEPTH + 1). The result is False where the moves give no direction.
    """
    for a in range(DEPTH):
        for b in range(a + 1):
            work[a, b] = work[b, a] = _product_of_moves(trail, metric, a, b)
        work[a, a] *= 1.0 + 1e-10
        work[a, DEPTH] = 1.0
    for a in range(DEPTH):  # Gauss-Jordan; the matrix is definite
        if not work[a, a] > 1e-290:
            return False
        for b in range(DEPTH):
            factor = 0.0 if b == a else work[b, a] / work[a, a]
            for c in range(a, DEPTH + 1):
                work[b, c] -= factor * work[a, c]
    total = 0.0
    for a in range(DEPTH):
        total += work[a, DEPTH] / work[a, a]
    copy_into(out, trail[DEPTH])
    for a in range(DEPTH - 1):
        share = work[a, DEPTH] / work[a, a] / total
        _add_difference(out, share, trail[a + 1], trail[DEPTH])
    return total > 0.0


@helper
def _product_of_moves(trail: Array, metric: Array, a: int, b: int) -> float:
    total = 0.0
    for c in range(unsigned(metric.size)):
        move = trail[a + 1, c] - trail[a, c]
        total += metric[c] * move * (trail[b + 1, c] - trail[b, c])
    return total


@helper
def _add_difference(out: Array, share: float, plus: Array, minus: Array) -> None:
    for c in range(unsigned(out.size)):
        out[c] += share * (plus[c] - minus[c])
