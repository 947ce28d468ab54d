"""The columns that a first-order method runs on, where its metric is diagonal."""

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
#: Lazy steps cannot centre the columns. There the intercept has about this share of a
#: row's square: with less it lags, and with more it shortens the steps. No column has
#: more, such as a price beside the words.
_OF_ROW = 0.025
#: Each cut lowers that sum. They end within this factor of it, or after so many.
_CLOSE, _MOST_CUTS = 1.5, 50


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
    norms, own = np.ones(ridge.size), ridge[has_ridge]
    if not is_wide:
        norms[has_ridge] = 1 / np.sqrt(1 + own)
    elif is_lazy:
        norms[has_ridge] = np.sqrt(_capped(1 / own))
    else:
        squares = 1 / (_WIDE_SHARE + own)
        squares /= max(squares.max(), squares.sum() / design.n_rows)
        norms[has_ridge] = most * np.sqrt(squares)
    return design.shrunk(norms * on_few_levels(ridge * norms**2) if is_lazy else norms)


def _capped(squares: Array) -> Array:
    """Cut the columns' squares down to ``_OF_ROW`` of their sum, and that to one."""
    cap = _OF_ROW * squares.sum()
    for _ in range(_MOST_CUTS):
        if not squares.max() > _CLOSE * cap or squares.size * _OF_ROW <= 1:
            break
        squares = np.minimum(squares, cap)
        cap = _OF_ROW * squares.sum()
    return squares / max(squares.max(), cap)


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
