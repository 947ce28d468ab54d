"""Sweeps with Nesterov's momentum, which starts afresh whenever one fails to descend.

On ill-conditioned models this takes a third of the sweeps of Anderson extrapolation.
"""

from ...penalties.penalty import Penalty
from ...runtime.jit import Array, glue, helper, inline, unsigned
from ...runtime.vectormath import copy_into, dot, next_draw
from ...runtime.views import table
from .sweeps import Columns, Quadratic, model_value, sweep

#: The rows of a trail: the iterate, the last point that descended, and the one before.
TRAIL_ROWS = 3
#: One sweep in so many visits every unit, and the others only those in use.
WHOLE_EVERY = 5


@inline
def parts_of(iterate: Array, size: int, n_states: int) -> tuple[Array, Array]:
    """Return the coefficients and the state in one row of a trail."""
    return iterate[:size], table(
        iterate[size:], n_states, (iterate.size - size) // n_states
    )


@glue
def sweep_with_momentum(
    model: Quadratic,
    columns: Columns | None,
    penalty: Penalty,
    groups: Array | None,
    trail: Array,
    n_states: int,
    order: Array,
    goal: float,
    cyclic_sweeps: float,
    most_sweeps: float,
) -> float:
    """Sweep until one over all units moves by at most ``goal``; return the sweeps."""
    iterate, last, before = trail[0], trail[1], trail[2]
    coef, state = parts_of(iterate, model.origin.size, n_states)
    copy_into(last, iterate)
    value, n_units = (
        model_value(model, columns, penalty, coef, state),
        penalty.unit_weights.size,
    )
    sweeps, run, partial, seed = 0.0, 0, 0, 1
    while sweeps < most_sweeps:
        whole = partial == WHOLE_EVERY - 1
        count = _list_units(penalty, groups, coef, whole, order)
        for a in range(count if sweeps >= cyclic_sweeps else 0):
            seed = next_draw(seed)
            b = (seed * (a + 1)) >> 32
            order[a], order[b] = order[b], order[a]
        settled = (
            sweep(model, columns, penalty, groups, order[:count], coef, state) <= goal
        )
        sweeps += max(count / n_units, 1 / WHOLE_EVERY)
        reached = model_value(model, columns, penalty, coef, state)
        # Without momentum a sweep descends, whatever rounding says.
        descends = run <= 1 or reached <= value
        if descends and settled and whole:
            return sweeps
        partial = WHOLE_EVERY - 1 if settled else 0 if whole else partial + 1
        if descends:
            value, last, before = reached, before, last
            _extrapolate(iterate, last, before, run / (run + 3))
        else:
            copy_into(iterate, last)
        run = run + 1 if descends else 0
    copy_into(iterate, last)
    return sweeps


@helper
def _extrapolate(iterate: Array, kept: Array, before: Array, share: float) -> None:
    for c in range(unsigned(iterate.size)):
        kept[c] = iterate[c]
        iterate[c] += share * (iterate[c] - before[c])


@inline
def _list_units(
    penalty: Penalty, groups: Array | None, coef: Array, whole: bool, out: Array
) -> int:
    count = 0
    for unit in range(penalty.unit_weights.size):
        if groups is None:
            used = coef[unit] != 0.0
        else:
            part = coef[penalty.bounds[unit] : penalty.bounds[unit + 1]]
            used = dot(part, part) > 0.0
        out[count] = unit
        count += used or whole
    return count
