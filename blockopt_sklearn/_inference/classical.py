"""The table of an unpenalised fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._base.reporting import listed
from .._core import Array
from .covariance import Factored, Standardised
from .likelihoods import Likelihood
from .sample import Sample, involved

#: Information below this share of a direction's variance is rounding.
_NO_INFORMATION = 1e-14


class Estimates(NamedTuple):
    names: list[str]
    coef: Array
    covariance: Standardised | Factored
    has_intercept: bool
    #: The residual degrees of freedom, where a dispersion was estimated.
    df: float = np.inf


def _require_information(terms: Likelihood, plain: Array, names: list[str]) -> None:
    """Raise an error that names the columns on which a likelihood does not depend."""
    values, vectors = linalg.eigh(terms.expected, plain)
    if (flat := values < _NO_INFORMATION * max(values[-1], 1e-3)).any():
        names = np.array(names)[involved(vectors[:, flat])].tolist()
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
    cluster_factor: float,
    may_diverge: bool,
) -> Estimates:
    """Return the estimates on X. ``plain`` is A'WA, and ``coef`` a fit on A."""
    terms, blocks = likelihood(sample, coef), np.eye(len(coef))
    df = sample.size - coef.size if dispersed else np.inf
    if may_diverge:
        _require_information(terms, np.kron(blocks, plain), names)
    if df <= 0:
        raise ValueError(
            f"{sample.size:g} observations leave nothing to estimate the noise from, "
            f"beside {coef.size} coefficients."
        )
    if robust:
        bread = np.linalg.inv(terms.observed)
        covariance = cluster_factor * (bread @ terms.squares @ bread)
    else:
        dispersion = terms.pearson / df if dispersed else 1
        covariance = dispersion * np.linalg.inv(terms.expected)
    scaling = sample.scaling
    return Estimates(
        names, (coef @ scaling.outward().T).ravel(), Standardised(covariance, scaling),
        sample.intercept, df,
    )  # fmt: skip
