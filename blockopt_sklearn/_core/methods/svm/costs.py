"""Sweeps or Newton's method? Costs are in readings of a value of dense X."""

import math

from ...losses.base import Loss
from ...runtime import Array
from .rows import Rows, factor_cost

#: Beside a rare class, the first sweeps take so many other rows for each of its own,
#: and at least one in the second number.
_OTHERS, _WIDEST_STRIDE = 3, 8
#: With more first rows than this for each coefficient, the slopes depend on each other.
_TALL = 8
#: Sweeps come first if a Newton step costs so many passes: under a squared hinge, and
#: under a loss with kinks. Tall X, or a loss that one step may solve, needs the third.
_FOR_SMOOTH, _FOR_KINKED, _FOR_TALL = 6, 3, 80
#: Under this cost, Python takes most of a Newton step's time, and the fit ends exactly.
_NEGLIGIBLE = 5e4
#: What Python adds to a Newton step, as the work of sweeps that takes as long.
_STEP_COST = 5e4
#: Sweeps are quick on any shape if C times a row's square is below this. They come
#: first then, where Newton's steps are dear or mostly Python, unless rows are so few.
_MILD, _FEWEST_ROWS = 8.0, 64
#: The Newton steps that are left after some sweeps: under a squared loss, and another.
_SMOOTH_STEPS, _KINKED_STEPS = 4, 25
#: The passes of a Newton step by products: if smooth on tall X, and otherwise.
_TALL_PASSES, _PASSES = 40, 500
#: The sweeps' rate is trusted after this share of what those steps cost. At the second
#: multiple they end, whatever it is.
_TRIAL, _LIMIT = 0.3, 3.0


def first_rows(loss: Loss) -> Array:
    """Return the rows with weight; of a class that far outnumbers the other, some."""
    counted = loss.weights > 0
    if loss.tube.is_one_sided:
        is_taken = loss.targets * loss.targets.sum() < 0
        stride = is_taken.size // max(_OTHERS * int(is_taken.sum()), 1)
        is_taken[:: min(max(stride, 1), _WIDEST_STRIDE)] = True
        counted &= is_taken
    return counted.nonzero()[0]


def newton_cost(rows: Rows, is_squared: bool, n_free: int, steps: int) -> float:
    # A tenth of the free rows may change at a step.
    by_features = n_free * rows.outer_cost * (1 + steps / 10)
    by_features += steps * factor_cost(rows.size)
    by_rows = rows.kernel_cost(n_free, True) + steps * factor_cost(n_free)
    is_tall = is_squared and 2 * n_free > _TALL * rows.size
    passes = _TALL_PASSES if is_tall else _PASSES
    by_products = steps * passes * (n_free * rows.row_cost + rows.size)
    return min(by_features, by_rows, by_products) + steps * rows.pass_cost


def sweeps_pay(rows: Rows, loss: Loss, typical_C: float) -> bool:
    _, is_squared, is_one_sided = loss.tube
    if is_squared:
        is_dear = (
            factor_cost(min(rows.size, rows.count)) > _TALL_PASSES * rows.pass_cost
        )
    else:
        is_dear = rows.count > _FEWEST_ROWS and rows.pass_cost < _STEP_COST
    if is_dear and typical_C * rows.squares.mean() <= _MILD:
        return True
    cost = newton_cost(rows, is_squared, rows.count, 1)
    if cost < _NEGLIGIBLE or max(rows.count, rows.size) <= _FEWEST_ROWS:
        return False
    passes = cost / rows.pass_cost
    if passes > _FOR_TALL or passes <= (_FOR_SMOOTH if is_squared else _FOR_KINKED):
        return passes > _FOR_TALL
    if is_squared and not is_one_sided:
        return False
    return first_rows(loss).size <= _TALL * rows.size


class Pace:
    """The work and the gap after each round of sweeps."""

    def __init__(self, rows: Rows, is_squared: bool, gap: float) -> None:
        self.rows, self.is_squared, self._marks = rows, is_squared, [(0.0, gap)]

    def is_slow(self, spent: float, gap: float, wanted: float, n_listed: int) -> bool:
        """Extend the rate of the last two rounds, and compare with Newton's method."""
        steps = _SMOOTH_STEPS if self.is_squared else _KINKED_STEPS
        price = newton_cost(self.rows, self.is_squared, n_listed, steps)
        price += steps * _STEP_COST
        earlier, earlier_gap = self._marks[max(len(self._marks) - 2, 0)]
        self._marks.append((spent, gap))
        if spent < _TRIAL * price:
            return False
        rate = math.log(earlier_gap / gap) / (spent - earlier)
        left = math.log(gap) - math.log(wanted or 1e-300)
        return not (left <= rate * price and spent <= _LIMIT * price)
