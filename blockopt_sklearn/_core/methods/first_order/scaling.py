"""The columns that a first-order method runs on, where its metric is diagonal."""

import math
from dataclasses import replace

import numpy as np

from ...linalg import Design, Matrix
from ...linalg.design import CentredDesign
from ...penalties import Penalty, confined
from ...problem import Point, Subproblem
from ...runtime import Array
from .lazy import on_few_levels

#: A wide ridge's columns are scaled as if they had only this share of their curvature.
#: Else the iterates leave the rows' span, and only the ridge brings them back.
_WIDE_SHARE = 1e-4
#: Lazy steps cannot centre the columns. There the intercept has this share of a row's
#: square at least: with less it lags, and with more it shortens the steps.
_OF_ROW = 0.05


def is_wide_ridge(source: Matrix, weights: Array, penalty: Penalty) -> bool:
    """Tell whether some directions have no curvature but the ridge's."""
    if not (penalty.l2 and penalty.smooth):
        return False
    is_wide = source.n_columns > np.count_nonzero(weights)
    return bool(is_wide or source.n_columns > _distinct_rows(source, weights))


def evened_out(
    design: Design, ridge: Array, is_wide: bool, is_lazy: bool, most: float
) -> Design:
    """Even out the Hessian's diagonal, of which the ``ridge`` is a part.

    That is given in units of the loss's curvature. Wide columns get norms up to
    ``most``, so that the intercept's curvature is among theirs.
    """
    ridge = ridge * design.transform[1] ** 2
    if not (has_ridge := ridge > 0).any():
        return design
    share = (0.0 if is_lazy else _WIDE_SHARE) if is_wide else 1.0
    norms = 1 / np.sqrt(np.where(has_ridge, share + ridge, 1.0))
    if is_wide:
        own = norms[has_ridge]
        of_row = _OF_ROW if is_lazy else 1 / design.n_rows
        norms *= most / max(own.max(), math.sqrt(of_row * (own @ own)))
    elif is_lazy:
        norms *= on_few_levels(ridge * norms**2)
    return design.shrunk(np.where(has_ridge, norms, 1.0))


def _distinct_rows(source: Matrix, weights: Array) -> int:
    """Count the rows that add to the rank: a repeat, or a weight of zero, does not."""
    prints = source.dot(np.random.default_rng(0).random((1, source.n_columns)))[0]
    fractions, exponents = np.frexp(prints[weights > 0])
    # Equal rows may be summed in different orders, so the last digits go.
    return np.unique(np.ldexp(fractions.round(10), exponents)).size


class Variables:
    """A method's ``own`` subproblem. It has the driver's, unless a subclass says."""

    def __init__(self, sub: Subproblem) -> None:
        self.sub = self.own = sub

    def inward(self, point: Point) -> Point:
        return point

    def outward(self, point: Point) -> Point:
        return point


class Centred(Variables):
    """Sparse columns, centred so that the intercept is no slow direction."""

    def __init__(self, sub: Subproblem, weights: Array) -> None:
        design = CentredDesign(sub.design, weights)
        self.own, self._centres = replace(sub, design=design), design.centres

    def inward(self, point: Point) -> Point:
        return _shifted(point, self._centres)

    def outward(self, point: Point) -> Point:
        return _shifted(point, -self._centres)


def _shifted(point: Point, centres: Array) -> Point:
    coef, gradient = point.coef.copy(), point.gradient
    coef[:, -1] += coef @ centres
    if gradient is not None:
        gradient = gradient - gradient[:, -1:] * centres
    return replace(point, coef=coef, gradient=gradient)


class Unscaled(Variables):
    """The columns of X as they are. The driver still tests points on scaled ones."""

    def __init__(self, sub: Subproblem) -> None:
        design, penalty = sub.design, sub.penalty
        factors = np.ones(design.n_columns)
        factors[: design.n_features] = design.transform[1]
        factors[factors == 0] = 1.0
        box = penalty.box * factors if penalty.box.size else penalty.box
        self.sub, self.own = (
            sub,
            replace(
                sub,
                design=Design(design.source, design.intercept),
                penalty=penalty._replace(scale=penalty.scale / factors, box=box),
            ),
        )

    def inward(self, point: Point) -> Point:
        return _carried(point, self.sub, self.own)

    def outward(self, point: Point) -> Point:
        return _carried(point, self.own, self.sub)


def _carried(point: Point, old: Subproblem, new: Subproblem) -> Point:
    coef = new.design.from_original(*old.design.to_original(point.coef))
    return new.at(confined(new.penalty.box, coef), point.raw_prediction)
