"""The rows' curvature that a first-order step may meet, near a point."""

import math

import numpy as np

from ...losses.base import Terms
from ...problem import Point, Problem, Subproblem
from ...runtime import Array, cached_property

#: Local curvature may grow in a round, so it is raised by this factor and by the
#: second share of its mean. More shortens the steps, and less fails rounds.
_HEADROOM, _LEAST_CURVATURE = 1.3, 0.1
#: A dense metric must see flat directions, so there the share of the mean is only this.
_LEAST_VARIANCE = 1e-6
#: A row that is fitted badly may have no curvature, and would draw an endless step. So
#: its curvature per unit of gradient is at least this share of the null model's.
_OF_NULL = 0.5
#: A step on a few rows seldom follows their steepest contrasts, so this share counts.
#: But it soon takes a missed row to a close contest: so does the second of its miss.
OF_STEEPEST, _OF_MISS = 0.5, 0.4
#: The classes whose smoothness is measured, out of many.
_STEEPEST = 3
#: What a failed round has shown of a row counts this many times less in each new
#: metric. Sooner and the same outliers fail again; later and they hold the fit back.
_FADING = 3.0
#: If the rows' weighted gradients have changed by more in all, the fault was not a few
#: rows'. What it shows of them would then only slow the steps.
_FEW_ROWS = 0.2


class Curvature:
    """Unless it is ``local``, it is the loss's own bound, which holds everywhere."""

    def __init__(self, problem: Problem, local: bool) -> None:
        self.loss, self.local = problem.loss, local
        intercept, terms = problem.null_model
        self._null = np.repeat(intercept[:, None], problem.matrix.n_rows, axis=1), terms
        self._secants: Array | float = 0.0

    def of_rows(self, point: Point | None, by_rows: bool = False) -> Array:
        """Return a little more than each row's, at a point or at the null model.

        ``by_rows``, it is for steps that a few rows steer.
        """
        loss = self.loss
        bound = loss.weights * min(loss.smoothness, 1e200)
        if not self.local:
            return bound
        where = (point.raw_prediction, point.terms) if point else self._null
        local = loss.local_smoothness(*where)
        if by_rows and loss.contrasts:
            misses = np.abs(where[1].loss_gradient).max(axis=0)
            local = np.maximum(OF_STEEPEST * local, _OF_MISS * misses)
        floor = max(_LEAST_CURVATURE * local.sum(), 1e-10 * min(loss.smoothness, 1.0))
        return np.minimum(_HEADROOM * local + floor * loss.weights, bound)

    def of_classes(self, point: Point) -> Array | None:
        """Return it for the steepest classes, each of which is steep on few rows."""
        if not self.loss.contrasts or self.loss.n_outputs <= _STEEPEST:
            return None
        own = self.loss.variances(point.terms.curvature)
        own = own[own.sum(axis=1).argsort()[-_STEEPEST:]]
        floor = _LEAST_CURVATURE * own.sum(axis=1, keepdims=True) * self.loss.weights
        return 2 * (_HEADROOM * own + floor)  # the classes' coupling may double it

    def variances(self, sub: Subproblem, point: Point, damping: float) -> Array:
        """Return it by output and row, plus ``damping`` times its mean."""
        weights, terms = self.loss.weights, point.terms
        if self.loss.quadratic:
            return weights[None]
        own, (null, per_gradient) = (
            self._diagonal(point.raw_prediction, terms),
            self._at_null,
        )
        own = np.maximum(own, per_gradient * np.abs(terms.loss_gradient))
        own = np.maximum(own, self._secants)
        means = own.sum(axis=1, keepdims=True)
        typical = np.maximum(means, _LEAST_VARIANCE * null)
        with np.errstate(over="ignore"):  # after a start near overflow
            least = np.minimum(damping * typical, null)
        # Beyond the optimum the penalty pulls harder than the loss pushes, and the rows
        # that will make up the difference have no curvature yet.
        pull = point.objective - terms.value
        pull += float(np.vdot(sub.gradient(point), point.coef))
        if pull > 0:
            reach = float(np.abs(point.raw_prediction).sum(axis=0) @ weights)
            null_gradient = float(_OF_NULL * null.mean() / per_gradient)
            least += (
                _OF_NULL * null * min(pull / max(reach * null_gradient, 1e-300), 1.0)
            )
        least += _LEAST_VARIANCE * means
        return own + np.maximum(least, 1e-100) * weights

    def learn_secants(self, start: Point, end: Point) -> bool:
        """Note each row's mean curvature along a failed round, and tell if that worked.

        An outlier that is classified well has no curvature, until a step throws it
        across the boundary.
        """
        if not (self.loss.needs_overlap and end.objective < math.inf):
            return False
        changes = np.abs(end.terms.loss_gradient - start.terms.loss_gradient)
        if changes.sum() > _FEW_ROWS:
            return False
        moves = end.raw_prediction - start.raw_prediction
        moves = np.ptp(moves, axis=0) if self.loss.contrasts else np.abs(moves)
        secants = changes / np.maximum(moves, 1.0)  # a shorter move may be all rounding
        self._secants = np.maximum(self._secants, secants)
        return True

    def fade_secants(self) -> None:
        self._secants /= _FADING

    def joint(self, point: Point, variances: Array) -> Array:
        """Return the loss's own curvature, with as much margin as ``variances``.

        For classes that is their weighted probabilities, moved towards the classes that
        have the margin. An even move would swamp the curvature of a rare one.
        """
        loss, curvature = self.loss, point.terms.curvature
        if not loss.contrasts:
            return curvature
        margins = np.maximum(variances - loss.variances(curvature), 1e-300)
        total = margins.sum(axis=0)
        share = np.minimum(total * loss.inverse_weights, 1.0)
        return curvature + share * (margins / total * loss.weights - curvature)

    def _diagonal(self, raw_prediction: Array, terms: Terms) -> Array:
        if self.loss.contrasts:
            return self.loss.variances(terms.curvature)
        return self.loss.local_smoothness(raw_prediction, terms)[None]

    @cached_property
    def _at_null(self) -> tuple[Array, float]:
        """Each output's curvature, and the least that a unit of gradient stands for."""
        sums = self._diagonal(*self._null).sum(axis=1, keepdims=True)
        gradient = max(float(np.abs(self._null[1].loss_gradient).sum()), 1e-100)
        return sums, max(_OF_NULL * float(sums.sum()) / gradient, 1e-100)
