"""The debiased lasso (Zhang and Zhang, 2014; van de Geer et al., 2014).

A coefficient is corrected along what the other columns leave unexplained of its own.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.special import expit

from .._core import (
    LOSSES,
    Array,
    Auto,
    Matrix,
    Options,
    Problem,
    make_penalty,
    solve_alpha,
)
from .classical import Estimates
from .sample import Sample, gram, listed

#: With this many rows for each coefficient, the columns are regressed on each other by
#: least squares, which leaves no bias.
_TALL = 2
#: Else by lassos, of this multiple of sqrt(2 log d / n) on unit columns. A weaker one
#: leaves less bias, and gives wider intervals.
_NODE_STRENGTH = 0.25
#: Any residual serves, so those lassos are solved loosely.
_NODE_TOL = 0.03
#: This penalty weight keeps a column out of its own regression.
_EXCLUDED = 1e30
#: The lasso must leave this share of the rows, for the noise to be estimated.
_LEAST_LEFT = 0.2


def _require_no_twins(sample: Sample, matrix: Matrix) -> None:
    probes = np.random.default_rng(0).normal(size=(2, matrix.n_rows))
    marks = matrix.tdot(probes - sample.intercept * probes.mean(axis=1, keepdims=True))
    directions = marks[0] / np.where(marks[1] == 0, 1e-300, marks[1])
    order = np.argsort(directions)
    same = np.abs(np.diff(directions[order])) <= 1e-12 * np.abs(directions[order][1:])
    if same.any():
        twins = np.stack((order[:-1][same], order[1:][same]), axis=1).ravel()
        names = listed(np.array(sample.names)[twins + sample.intercept])
        raise ValueError(
            "These columns are collinear in pairs, so their effects are not "
            f"determined: {names}. Drop one of each."
        )


def _remainders(sample: Sample, information: Array) -> Iterator[Array]:
    """Yield the residuals of a lasso for any intercept's column, and for each of A."""
    first = int(sample.intercept)
    columns = sample.A[:, first:]
    columns = (
        sparse.csc_array(columns)
        if sparse.issparse(columns)
        else np.asfortranarray(columns)
    )
    matrix, shares = Matrix.wrap(columns), information / information.sum()
    _require_no_twins(sample, matrix)
    mean, variance = matrix.moments(shares)
    squares = variance if sample.intercept else variance + mean**2
    penalty = make_penalty(matrix.n_columns, 1.0).standardised(squares)
    alpha = _NODE_STRENGTH * np.sqrt(2 * np.log(matrix.n_columns + 1) / sample.size)

    def residuals(problem: Problem, size: float) -> Array:
        result = solve_alpha(problem, alpha * size, Auto(), Options(_NODE_TOL), None)
        return (
            problem.loss.targets - problem.matrix.dot(result.coef)[0] - result.intercept
        )

    if sample.intercept:  # its column is regressed on those of X, which are not centred
        raw = matrix.minus(-sample.shift * sample.scale) if matrix.dense else matrix
        ones = LOSSES["squared_error"](np.ones(matrix.n_rows), shares)
        whole = penalty.standardised(variance + raw.moments(shares)[0] ** 2)
        yield residuals(Problem(raw, ones, whole, False), 1.0)
    for j in range(matrix.n_columns):
        column = matrix.take(np.array([j])).dot(np.ones((1, 1)))[0]
        weights = penalty.weights.copy()
        weights[j] = _EXCLUDED
        own = penalty._replace(weights=weights, unit_weights=weights)
        problem = Problem(
            matrix, LOSSES["squared_error"](column, shares), own, sample.intercept
        )
        yield residuals(problem, np.sqrt(squares[j]))


def debiased(sample: Sample, coef: Array, binary: bool, robust: bool) -> Estimates:
    """Return the estimates on X, from a lasso's coefficients on A."""
    A, weights, first = sample.A, sample.weights, int(sample.intercept)
    margins, used = (
        A @ coef + sample.offset,
        int(np.count_nonzero(coef[first:])) + first,
    )
    if sample.size - used < _LEAST_LEFT * sample.size:
        raise ValueError(
            f"The lasso uses {used} coefficients for {sample.size:g} observations, "
            "which leaves too few to estimate the noise. Choose a stronger penalty."
        )
    means = expit(margins) if binary else margins
    residuals, information = (
        sample.y - means,
        weights * (means * expit(-margins) if binary else 1),
    )
    tall = weights.size >= _TALL * coef.size
    if tall:
        sample.checked_gram()
        bread = sample.outward() @ np.linalg.inv(gram(A, information))
        correction, used = bread @ (A.T @ (weights * residuals)), coef.size
        if not binary:  # this is least squares itself, and has its residuals
            residuals = residuals - A @ np.linalg.solve(sample.outward(), correction)
    # The fit has used up some of the residuals' variance.
    inflation = sample.size / (sample.size - used)
    noise = 1.0 if binary else inflation * (weights @ residuals**2) / sample.size
    spread = (
        inflation * sample.score_weights * residuals**2
        if robust
        else noise * information
    )
    start = np.append(
        coef[:first] - coef[first:] @ (sample.shift * sample.scale),
        coef[first:] * sample.scale,
    )
    if tall:
        variances = np.einsum("ij,ij->i", bread @ gram(A, spread), bread)
        return Estimates(sample.names, start + correction, np.sqrt(variances))
    units, rows = np.append(np.ones(first), sample.scale), []
    for j, remainder in enumerate(_remainders(sample, information)):
        column = A[:, [j]].toarray()[:, 0] if sparse.issparse(A) else A[:, j]
        own = remainder @ (information * column) / units[j]
        rows.append(
            (
                remainder @ (weights * residuals) / own,
                np.sqrt(remainder**2 @ spread) / abs(own),
            )
        )
    correction, errors = np.transpose(rows)
    return Estimates(sample.names, start + correction, errors)
