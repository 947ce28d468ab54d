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
    sub: Subproblem, point: Point, step: Array, margins: Array
) -> tuple[Point, float, float]:
    """Return the new point, the share of the step taken, and its promised change."""
    size, length = penalty_value(sub.penalty, point.coef), 1.0
    promised = penalty_value(sub.penalty, point.coef + step) - size
    promised += float(np.vdot(sub.gradient(point), step))
    reach = float(np.vdot(np.abs(point.terms.slopes), np.abs(point.margins)))
    for _ in range(MOST_HALVINGS):
        coef = confined(sub.penalty.box, point.coef + length * step)
        trial = sub.at(coef, point.margins + length * margins)
        change = trial.objective - point.objective
        if abs(change) <= BLURRED * (abs(point.objective) + reach):
            # Outliers blur the loss, but not its slopes at the step's two ends.
            slopes = point.terms.slopes + trial.terms.slopes
            change = length * float(np.vdot(slopes, margins)) / 2
            change += penalty_value(sub.penalty, trial.coef) - size * (1 + 1e-14)
        if change <= SUFFICIENT * length * promised:
            far = length == 1 and -change > FAR * abs(point.objective)
            if far and not sub.loss.quadratic:
                trial = _go_further(sub, trial, step, margins)
            return trial, length, promised
        length /= 2
    return point, 0.0, promised


def _go_further(sub: Subproblem, point: Point, step: Array, margins: Array) -> Point:
    """Lengthen a step: where the loss flattens out, Newton's is too short."""
    size = point.objective - point.terms.value
    slope = float(np.vdot(point.terms.slopes, margins))
    slope += 2 * (penalty_value(sub.penalty, point.coef + step / 2) - size)
    bend = np.vdot(sub.loss.times_curvature(point.terms.curvature, margins), margins)
    if not (length := extra_length(slope, float(bend))):
        return point
    coef = point.coef + length * step
    if (box := sub.penalty.box).size and (np.clip(coef, *box) != coef).any():
        return point
    trial = sub.at(coef, point.margins + length * margins)
    return trial if trial.objective < point.objective else point
