"""The estimates of an unpenalised fit, and their covariance."""

from typing import NamedTuple

import numpy as np

from .._core import Array
from .covariance import Factored, Standardised
from .dependence import scattered
from .likelihoods import Likelihood

#: A fit is at its optimum if Newton's step is below this many standard errors.
_SETTLED = 1e-3


class Estimates(NamedTuple):
    """Where the data leaves coefficients open, ``coef`` is one of the solutions."""

    names: list[str]
    coef: Array
    covariance: Standardised | Factored
    has_intercept: bool
    #: The residual degrees of freedom, where a dispersion was estimated.
    df: float = np.inf
    #: A mask of the coefficients that are held at zero, as others stand for them.
    aliased: Array | None = None
    #: The directions, as columns, along which the coefficients have no finite optimum.
    unbounded: Array | None = None

    @property
    def missing(self) -> Array:
        """Mask the coefficients without an estimate."""
        mask = np.zeros(self.coef.size, bool) if self.aliased is None else self.aliased
        return mask if self.unbounded is None else mask | self.unbounded.any(axis=1)


def covariance_of(
    terms: Likelihood, kept: Array, df: float, cluster_factor: float
) -> Array:
    """Return it with the coefficients outside ``kept`` held fixed.

    It is the sandwich if the terms have one. ``df`` is infinite without a dispersion.
    """
    block, dispersion = np.ix_(kept, kept), terms.pearson / df if df < np.inf else 1.0
    inverse = np.linalg.inv(terms.information[block])
    gradient = terms.gradient[kept]
    if df == np.inf and not abs(gradient @ inverse @ gradient) <= _SETTLED**2:
        raise ValueError(
            "The fit has not reached its optimum, so its table would not be right. "
            "Look for separation or nearly collinear columns."
        )
    if terms.squares is None:
        return scattered(dispersion * inverse, kept, 2)
    return scattered(cluster_factor * inverse @ terms.squares[block] @ inverse, kept, 2)
