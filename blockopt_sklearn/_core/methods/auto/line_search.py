"""How far to go along a Newton step."""

import numpy as np

from ...penalties.box import confined
from ...penalties.proximal import penalty_value
from ...problem.point import Point, Subproblem
from ...runtime.arrays import Array
from .step_rules import extra_length

#: A step must achieve this share of the decrease that it promises (Armijo's rule).
SUFFICIENT, MOST_HALVINGS = 0.01, 60
#: Changes below this share of the objective's terms are lost in rounding.
BLURRED = 1e-13
#: While steps gain this share of the objective, a longer one is worth an evaluation.
FAR = 1e-4


def search_line(
    sub: Subproblem, point: Point, step: Array, raw_step: Array
) -> tuple[Point, float, float]:
    """Return the new point, the share of the step taken, and its promised change."""
    size, length = penalty_value(sub.penalty, point.coef), 1.0
    promised = penalty_value(sub.penalty, point.coef + step) - size
    promised += float(np.vdot(sub.gradient(point), step))
    reach = float(
        np.vdot(np.abs(point.terms.loss_gradient), np.abs(point.raw_prediction))
    )
    for _ in range(MOST_HALVINGS):
        coef = confined(sub.penalty.box, point.coef + length * step)
        trial = sub.at(coef, point.raw_prediction + length * raw_step)
        change = trial.objective - point.objective
        if abs(change) <= BLURRED * (abs(point.objective) + reach):
            # Outliers blur the loss, but not its gradient at the step's two ends.
            loss_gradient = point.terms.loss_gradient + trial.terms.loss_gradient
            change = length * float(np.vdot(loss_gradient, raw_step)) / 2
            change += penalty_value(sub.penalty, trial.coef) - size * (1 + 1e-14)
        if change <= SUFFICIENT * length * promised:
            far = length == 1 and -change > FAR * abs(point.objective)
            if far and not sub.loss.quadratic:
                trial = _go_further(sub, trial, step, raw_step)
            return trial, length, promised
        length /= 2
    return point, 0.0, promised


def _go_further(sub: Subproblem, point: Point, step: Array, raw_step: Array) -> Point:
    """Lengthen a step: where the loss flattens out, Newton's is too short."""
    size = point.objective - point.terms.value
    slope = float(np.vdot(point.terms.loss_gradient, raw_step))
    slope += 2 * (penalty_value(sub.penalty, point.coef + step / 2) - size)
    quadratic_form = np.vdot(
        sub.loss.times_curvature(point.terms.curvature, raw_step), raw_step
    )
    if not (length := extra_length(slope, float(quadratic_form))):
        return point
    coef = point.coef + length * step
    if (box := sub.penalty.box).size and (np.clip(coef, *box) != coef).any():
        return point
    trial = sub.at(coef, point.raw_prediction + length * raw_step)
    return trial if trial.objective < point.objective else point
