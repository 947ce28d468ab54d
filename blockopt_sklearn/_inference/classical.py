"""The table of an unpenalised fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._core import Array
from .likelihoods import Likelihood
from .sample import Sample, involved, listed

#: A direction is unbounded if its information is below this share of its variance's,
#: or if Newton's method would still move the margins by this much along it.
_NO_INFORMATION, _STILL_MOVING = 1e-10, 1e-2


class Estimates(NamedTuple):
    names: list[str]
    coef: Array
    std_err: Array
    #: The residual degrees of freedom, where a dispersion was estimated.
    df: float = np.inf


def require_an_optimum(terms: Likelihood, plain: Array, names: list[str]) -> None:
    """Raise an error that names the columns along which a likelihood has no maximum."""
    values, vectors = linalg.eigh(terms.expected, plain)
    flat = values < _NO_INFORMATION * max(values[-1], 1e-3)
    # A diverging direction keeps its Newton step, however small its gradient is.
    steps = terms.gradient @ vectors / np.where(flat, np.inf, values)
    moving = np.abs(steps) > _STILL_MOVING
    if flat.any() or moving.any():
        direction = vectors[:, flat] if flat.any() else vectors @ (steps * moving)
        names = np.array(names)[involved(direction)].tolist()
        raise ValueError(
            "The data shows separation, or has no information, along these columns: "
            f"{listed(names)}. Their effects have no finite estimate."
        )


def classical(
    sample: Sample,
    plain: Array,
    coef: Array,
    likelihood: Callable[[Sample, Array], Likelihood],
    names: list[str],
    *,
    robust: bool,
    dispersed: bool,
    may_diverge: bool,
) -> Estimates:
    """Return the estimates on X. ``plain`` is A'WA, and ``coef`` a fit on A."""
    terms, blocks = likelihood(sample, coef), np.eye(len(coef))
    df = sample.size - coef.size if dispersed else np.inf
    if may_diverge:
        require_an_optimum(terms, np.kron(blocks, plain), names)
    if df <= 0:
        raise ValueError(
            f"{sample.size:g} observations leave nothing to estimate the noise from, "
            f"beside {coef.size} coefficients."
        )
    if robust:
        bread = np.linalg.inv(terms.observed)
        covariance = bread @ terms.squares @ bread
    else:
        covariance = np.linalg.inv(terms.expected) * (
            terms.pearson / df if dispersed else 1
        )
    outward = np.kron(blocks, sample.outward())
    variances = np.einsum("ij,ij->i", outward @ covariance, outward)
    return Estimates(names, outward @ coef.ravel(), np.sqrt(variances), df)
