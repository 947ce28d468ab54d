"""How far Newton's method still has to go, judged by its last step."""

import math

from ...runtime.jit import shared

#: The error that a step leaves, as a share of its length, is taken to be this many
#: times the share of the residual that it leaves: flat directions hide there. On real
#: data the factor is mostly 1 or 2, and seldom 10.
_HIDDEN = 10.0
#: The flattest direction is taken to be at most this far below any that was met.
_UNSEEN = 1e-4
#: The slowest rate assumed, so that one idle step does not make the series endless.
_SLOWEST = 0.9
#: Bounds on the share left. The lower is for curved losses, where a rare feature can
#: creep on unseen in the residual.
_LEAST_LEFT, _MOST_LEFT = 0.1, 1.5


@shared
def distance_left(
    step: float,
    residual: float,
    earlier: float,
    quadratic: bool,
    flattest: float,
    ridge: float,
) -> float:
    """Sum the steps to come, as a geometric series from the last one.

    That step cut the residual from ``earlier``. ``flattest`` is the least curvature
    along any step that was found by iteration, and ``ridge`` the least there can be
    if that was by conjugate gradients; else each is infinite.
    """
    ratio = min(residual / max(earlier, residual, 1e-300), _SLOWEST)
    least = 0.0 if quadratic else _LEAST_LEFT
    left = max(least, min(_HIDDEN * ratio, _MOST_LEFT), ratio / (1 - ratio))
    if flattest < math.inf and ridge < math.inf:
        # They may not have met the flattest directions at all. Go halfway to the ridge.
        flattest = math.sqrt(flattest * max(ridge, _UNSEEN * flattest))
    # An iterative solve may leave the flattest directions almost as they were.
    return max(left * step, residual / flattest) if step > 0 else math.inf
