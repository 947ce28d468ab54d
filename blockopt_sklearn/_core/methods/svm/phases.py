"""The two ways to advance a machine. Each asks for one product with X at a step."""

import numpy as np

from ...losses.base import Loss
from ...runtime import Array
from .duals import Duals
from .envelope import Envelope
from .rows import Rows
from .sweeps import Sweeps
from .systems import Systems

#: A round of sweeps cuts the listed rows' gap to this share; the first, to the second.
_CUT, _FIRST_CUT = 0.02, 0.1
#: No round aims below this share of the gap that would end the fit.
_MARGIN = 0.4
#: A round may cost so many passes, or this share of the work so far.
_ROUND_PASSES, _OF_WORK = 6, 0.5
#: In the sweeps, the intercept's column has this share of a typical row's square, or
#: else what gives a row this stiffness.
_INTERCEPT_SQUARE, _INTERCEPT_STIFFNESS = 0.1, 0.05
#: The kinks are first rounded over this share of a typical residual, which then falls
#: by the second factor at each step of the multipliers.
_FIRST_ZONE, _NARROWING = 1.0, 0.2
#: That holds after up to so many Newton steps. After more it narrows less.
_EASY_STEPS = 3
#: Under a narrower zone, the residuals' rounding would show in the slopes.
_LEAST_ZONE = 1e-9
#: That typical residual is at least this share of the targets' size.
_LEAST_SPREAD = 1e-6
#: A squared loss needs no slack unless that is this many times its own width.
_LEAST_SLACK = 2.0
#: The multipliers move once Newton's steps would gain under this share of the tension.
_SETTLED = 0.1
#: After so many steps under this length, the slack may grow, if by the last factor.
_MOST_SHORT, _SHORT, _WIDER = 2, 0.1, 10


class Ascending:
    """Rounds of sweeps on some rows. After each, the product shows which to list."""

    gain = 0.0

    def __init__(
        self, duals: Duals, rows: Rows, first_rows: Array, cost: float
    ) -> None:
        """``cost`` is that of a typical row."""
        self.duals, self.rows = duals, rows
        square = max(
            _INTERCEPT_SQUARE * rows.squares.mean(), _INTERCEPT_STIFFNESS / cost
        )
        share = min(square / (rows.intercept_square or square), 1.0)
        self.sweeps = Sweeps(duals, rows.squares, first_rows, share)
        self.coef, self.raw_prediction = duals.combination, np.zeros(rows.count)
        self._cut = _FIRST_CUT

    @property
    def work(self) -> float:
        return self.sweeps.work * self.rows.value_cost

    def propose(self, wanted: float) -> Array:
        most = max(_ROUND_PASSES * self.rows.pass_cost, _OF_WORK * self.work)
        self.sweeps.run(_MARGIN * wanted, self._cut, most / self.rows.value_cost)
        self._cut, self.coef = _CUT, self.duals.combination.copy()
        self.coef[-1] = self.sweeps.intercept
        return self.coef

    def accept(self, product: Array) -> None:
        self.raw_prediction = product
        self.sweeps.relist(product)


class Descending:
    """Semismooth Newton steps within the method of multipliers (Yan and Li, 2020)."""

    def __init__(
        self,
        duals: Duals,
        systems: Systems,
        loss: Loss,
        coef: Array,
        raw_prediction: Array,
    ) -> None:
        self.duals, self.systems, self.tube = duals, systems, loss.tube
        #: A typical residual.
        self.scale = 1.0 if self.tube.is_one_sided else _spread(loss)
        self.coef, self.raw_prediction = coef.copy(), raw_prediction.copy()
        self.envelope = Envelope(duals, self.coef, self.raw_prediction)
        self._zone = _FIRST_ZONE
        self._direction, self._decrement = np.zeros(self.coef.size), 0.0
        #: Twice what is left to gain on the smooth problem, roughly.
        self._left = np.inf
        #: About what the last step has gained on the smooth problem.
        self.gain = 0.0
        self._anchor(self._wanted_slack(), False)

    @property
    def work(self) -> float:
        return self.systems.work

    def _typical_slope(self) -> float:
        rows, weights, slopes = (
            self.systems.rows,
            self.systems.weights,
            self.duals.slopes,
        )
        if mass := weights @ (slopes != 0):
            return float(weights @ np.abs(slopes) / mass)
        if rows.count > rows.size:
            return 1.0
        # On wide data, each row can fit itself.
        stiffness = float(weights**2 @ (rows.squares + rows.intercept_square))
        return min(1.0, self.scale * self.systems.strength / (stiffness or 1.0))

    def _wanted_slack(self) -> float:
        """Return that which rounds the kinks over the zone."""
        has_kinks = self.tube.is_one_sided or not self.tube.is_squared
        slack = self._zone * self.scale / self._typical_slope() * has_kinks
        return 0.0 if self.tube.is_squared and slack < _LEAST_SLACK else slack

    def _anchor(self, slack: float, predicts: bool) -> None:
        self.envelope.anchor(slack, predicts)
        self._slack, self._predicts = slack, predicts
        self._n_steps = self._n_short = 0

    def _gradient(self) -> Array:
        rows = self.systems.rows
        return (self.coef - self.duals.combination)[: rows.size] * rows.ridge

    def _revise(self, gradient: Array) -> bool:
        """Move the multipliers if it is time to, and tell whether it was."""
        left = min(self._left, float(gradient @ (gradient / self.systems.rows.ridge)))
        if self._slack and self._n_steps and left <= _SETTLED * self.envelope.tension():
            # After a hard problem, a narrower zone would be harder still.
            narrowing = min(_NARROWING * max(self._n_steps / _EASY_STEPS, 1), 1.0)
            self._zone = max(narrowing * self._zone, _LEAST_ZONE)
            self._anchor(min(self._wanted_slack(), self._slack), True)
            return True
        if self._n_short >= _MOST_SHORT:
            slack, self._n_short = self._wanted_slack(), 0
            if slack > _WIDER * self.envelope.width:
                self._anchor(slack, False)
                return True
        return False

    def propose(self, wanted: float) -> Array:
        if self._revise(gradient := self._gradient()):
            gradient = self._gradient()
        step = self.systems.direction(self.envelope, gradient)
        self._direction[: step.size], self._decrement = step, -float(step @ gradient)
        return self._direction

    def accept(self, product: Array) -> None:
        decrement = 0.0 if self._predicts else max(self._decrement, 0.0)
        length = self.envelope.step(self._direction, product, decrement)
        self.gain, self._left = length * decrement / 2, np.inf
        if not self._predicts:
            self._left = decrement
        self._n_steps, self._n_short = (
            self._n_steps + 1,
            self._n_short + (length < _SHORT),
        )
        self._predicts = False


def _spread(loss: Loss) -> float:
    """Return the targets' mean distance from their mean."""
    weights, targets = loss.weights, loss.targets
    size = float(weights @ np.abs(targets)) or 1.0
    return max(
        float(weights @ np.abs(targets - weights @ targets)), _LEAST_SPREAD * size
    )
