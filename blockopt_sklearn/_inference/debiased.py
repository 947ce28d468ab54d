"""The debiased lasso (Zhang and Zhang, 2014; van de Geer et al., 2014).

A coefficient of a pilot fit is corrected along z, the part of its column x that the
other columns leave unexplained. With W the rows' information,

    estimate = pilot + z' (y - fitted) / z' W x

What is left of the pilot's shrinkage would bias this. So z is also made orthogonal to
the other columns that the pilot uses, and there are two rounds. The first, from the
lasso, only tests the columns that it has selected. The second starts from a fit without
a penalty on those that pass; for two classes with Firth's correction (1993).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from .._core import (
    LOSSES,
    Array,
    Auto,
    Dataset,
    Matrix,
    Options,
    Problem,
    make_penalty,
    signed_gram,
    solve_alpha,
)
from .classical import Estimates
from .covariance import Factored, Standardised
from .dependence import scattered
from .sample import Sample

#: With this many rows for each coefficient, the columns are regressed on each other by
#: least squares, which leaves no bias.
TALL = 2
#: Else by lassos, of this multiple of sqrt(2 log d / n) on unit columns. A weaker one
#: leaves less bias, and gives wider intervals.
_NODE_STRENGTH = 0.125
#: Any residual serves, so those lassos are solved loosely.
_NODE_TOL = 0.03
#: Random projections of two columns are the same within this share.
_ALIKE = 1e-12
#: This penalty weight keeps a column out of its own regression.
_EXCLUDED = 1e30
#: The lasso must leave this share of the rows, for the noise to be estimated.
_LEAST_LEFT = 0.2
#: A column is refitted from this many standard errors on. In simulations a higher bar
#: misses effects among correlated columns, and a lower one inflates logistic ones.
_LEAST_STATISTIC = 1.8
#: The refit ends once no prediction moves by this much, or after so many steps. Firth's
#: steps overshoot where rows are few, so only a share of each is taken.
_SETTLED, _MOST_STEPS, _STEP_SHARE = 1e-8, 200, 0.7


def twin_columns(sample: Sample) -> Array:
    """Mask the columns of A that are constant, or a multiple of an earlier one."""
    probes = np.random.default_rng(0).normal(size=(2, len(sample.y)))
    probes -= sample.intercept * probes.mean(axis=1, keepdims=True)
    marks = probes @ sample.A
    is_flat = np.abs(marks).max(axis=0) < _ALIKE * len(sample.y)
    varied = (~is_flat).nonzero()[0]
    directions = marks[0, varied] / marks[1, varied]
    order = np.argsort(directions)
    steps = np.diff(directions[order], prepend=-np.inf)
    starts = (steps > _ALIKE * np.abs(directions[order])).nonzero()[0]
    aliased = np.ones(is_flat.size, bool)
    aliased[np.minimum.reduceat(varied[order], starts)] = False
    aliased[: sample.intercept] = False
    return aliased


def _remainders(sample: Sample, information: Array, wanted: Array) -> Iterator[Array]:
    """Yield the residuals of a lasso for some columns of A, which ascend."""
    first = int(sample.intercept)
    columns = sample.A[:, first:]
    by_columns = sparse.csc_array if sparse.issparse(columns) else np.asfortranarray
    columns = by_columns(columns)
    matrix, shares = Matrix.wrap(columns), information / information.sum()
    data = Dataset(matrix, shares, sample.intercept)
    mean, variance = data.column_moments
    squares = variance if sample.intercept else variance + mean**2
    penalty = make_penalty(matrix.n_columns, 1.0).standardised(squares)
    alpha = _NODE_STRENGTH * np.sqrt(2 * np.log(matrix.n_columns + 1) / sample.size)

    def residuals(problem: Problem, size: float) -> Array:
        result = solve_alpha(problem, alpha * size, Auto(), Options(_NODE_TOL), None)
        return (
            problem.loss.targets - problem.matrix.dot(result.coef)[0] - result.intercept
        )

    if first and 0 in wanted:  # it is regressed on the columns of X, not centred ones
        raw = matrix.minus(-sample.shift * sample.scale)
        ones = LOSSES["squared_error"](np.ones(matrix.n_rows), shares)
        whole = penalty.standardised(variance + raw.moments(shares)[0] ** 2)
        yield residuals(
            Problem(Dataset(raw, shares, False, ones.targets[None]), ones, whole), 1.0
        )
    for j in wanted[wanted >= first] - first:
        column = matrix.take(np.array([j])).dot(np.ones((1, 1)))[0]
        weights = penalty.weights.copy()
        weights[j] = _EXCLUDED
        own = penalty._replace(weights=weights, group_weights=weights)
        problem = Problem(data, LOSSES["squared_error"](column, shares), own)
        yield residuals(problem, np.sqrt(squares[j]))


class _Pilot(NamedTuple):
    """A fit on some columns of A, from which the corrections start."""

    coef: Array
    support: Array
    #: Those columns, and the inverse of their information matrix.
    columns: Any
    inverse: Array
    #: For each row: its weighted information, and its residual.
    information: Array
    residuals: Array

    @classmethod
    def at(cls, sample: Sample, coef: Array, support: Array, binary: bool) -> "_Pilot":
        columns = sample.A[:, support]
        means = columns @ coef[support] + sample.offset
        information = sample.weights
        if binary:
            information = information * expit(means) * expit(-means)
            means = expit(means)
        matrix = signed_gram(columns, information)
        inverse = np.linalg.pinv(matrix, 1e-12, hermitian=True)
        return cls(coef, support, columns, inverse, information, sample.y - means)


def _refit(sample: Sample, coef: Array, support: Array, binary: bool) -> _Pilot:
    """Return the unpenalised fit on some columns, with Firth's adjusted residuals."""
    coef = coef * np.isin(np.arange(coef.size), support)
    for _ in range(_MOST_STEPS):
        pilot = _Pilot.at(sample, coef, support, binary)
        columns, residuals = pilot.columns, pilot.residuals
        if binary:
            products = columns @ pilot.inverse
            if sparse.issparse(columns):
                products = columns.multiply(products)
            else:
                products = columns * products
            leverages = pilot.information * np.ravel(products.sum(axis=1))
            means = sample.y - residuals
            residuals = residuals + leverages * (0.5 - means) / sample.weights
        step = pilot.inverse @ (columns.T @ (sample.weights * residuals))
        reach = np.abs(columns @ step).max()
        if reach <= _SETTLED * (1.0 if binary else np.abs(sample.y).max()):
            break
        coef = coef.copy()
        coef[support] += step * (_STEP_SHARE / max(reach, 1.0) if binary else 1.0)
    return pilot._replace(residuals=residuals)


def _directions(sample: Sample, pilot: _Pilot, wanted: Array) -> Iterator[Array]:
    """Yield z / z'Wx for some coefficients on X."""
    A, information, support = sample.A, pilot.information, pilot.support
    units = np.append(np.ones(int(sample.intercept)), sample.scale)
    for j, z in zip(wanted, _remainders(sample, information, wanted), strict=True):
        overlap = pilot.inverse @ (pilot.columns.T @ (information * z))
        # The coefficient on X, as a combination of those in use.
        own = (support == j) * units[j]
        if sample.intercept and j == 0:
            own[1:] = -(sample.shift * sample.scale)[support[1:] - 1]
        if own.any():
            size = own @ overlap / (own @ pilot.inverse @ own)
            yield (z + pilot.columns @ (size * pilot.inverse @ own - overlap)) / size
        else:
            z = z - pilot.columns @ overlap
            column = A[:, [j]].toarray()[:, 0] if sparse.issparse(A) else A[:, j]
            yield z * units[j] / (z @ (information * column))


def _corrected(
    sample: Sample, pilot: _Pilot, wanted: Array, binary: bool, robust: bool
) -> tuple[Array, Standardised | Factored]:
    """Return some coefficients on X, and the covariance of those or else of all."""
    A, weights, residuals = sample.A, sample.weights, pilot.residuals
    # The fit has used up some of the residuals' variance.
    inflation = sample.size / (sample.size - pilot.support.size)
    if sample.clusters is not None:
        inflation *= sample.n_clusters / (sample.n_clusters - 1)
    if binary:
        variances = sample.score_weights * pilot.information / weights
    else:
        variances = inflation * (weights @ residuals**2) / sample.size * weights
    first, outward = int(sample.intercept), sample.scaling.outward
    if A.shape[0] >= TALL * A.shape[1]:
        inverse = np.linalg.inv(signed_gram(A, pilot.information))
        coef = outward() @ (pilot.coef + inverse @ (A.T @ (weights * residuals)))
        middle = (
            inflation * sample.squared_scores(residuals[None])
            if robust
            else signed_gram(A, variances)
        )
        return coef[wanted], Standardised(inverse @ middle @ inverse, sample.scaling)
    slopes = pilot.coef[first:] * sample.scale
    start = np.append(pilot.coef[:first] - slopes @ sample.shift, slopes)
    directions = np.reshape(list(_directions(sample, pilot, wanted)), (-1, A.shape[0]))
    coef = start[wanted] + directions @ (weights * residuals)
    directions *= residuals * inflation**0.5 if robust else np.sqrt(variances)
    return coef, Factored(
        directions @ sample.independent_sums().T if robust else directions
    )


def debiased(
    whole: Sample, aliased: Array, coef: Array, binary: bool, robust: bool
) -> Estimates:
    """Return the estimates on X, from a lasso on A without its aliased columns."""
    sample, coef = whole.columns(kept := ~aliased), coef[~aliased]
    everything, first = np.arange(coef.size), int(sample.intercept)
    support = everything[(coef != 0) | (everything < first)]
    if sample.size - support.size < _LEAST_LEFT * sample.size:
        raise ValueError(
            f"The lasso uses {support.size} coefficients for {sample.size:g} "
            "observations, which leaves too few to estimate the noise. Choose a "
            "stronger penalty."
        )
    if not sample.counted:  # only their ratios mean anything
        sample = replace(sample, weights=sample.weights / sample.weights.mean())
    lasso = _Pilot.at(sample, coef, support, binary)
    estimates, covariance = _corrected(sample, lasso, support, binary, robust)
    errors = np.sqrt(covariance.variances())
    errors = errors if isinstance(covariance, Factored) else errors[support]
    passes = (np.abs(estimates) > _LEAST_STATISTIC * errors) | (support < first)
    refit = _refit(sample, coef, support[passes], binary)
    coef, covariance = _corrected(sample, refit, everything, binary, robust)
    if isinstance(covariance, Factored):
        covariance = Factored(scattered(covariance.roots, kept))
    else:
        covariance = Standardised(scattered(covariance.matrix, kept, 2), whole.scaling)
    return Estimates(
        whole.names, scattered(coef, kept), covariance, whole.intercept, aliased=aliased
    )
