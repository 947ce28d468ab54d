"""Cox's information, and Lin and Wei's score residuals (1989)."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core import Array, signed_gram
from .likelihoods import Likelihood
from .sample import Sample

#: Risks whose logarithms are within this range can be summed, and squared, as they are.
_LEVEL_STEP = 100.0


def partial_likelihood(
    sample: Sample,
    coef: Array,
    robust: bool,
    efron: bool,
    emphasis: Array | None = None,
) -> Likelihood:
    """The sample's y has the columns time, event, stratum and perhaps start.

    The terms of each event time are multiplied by the ``emphasis`` of its rows.
    """
    A, strata = sample.A, sample.y[:, 2]
    emphasis = np.ones(strata.size) if emphasis is None else emphasis
    raw_prediction, order = (
        A @ coef[0] + sample.offset,
        np.argsort(strata, kind="stable"),
    )
    members = np.split(order, np.diff(strata[order]).nonzero()[0] + 1)
    members = [rows for rows in members if sample.y[rows, 1].any()]
    hessian, gradients, factors, vectors = np.zeros((coef.size, coef.size)), [], [], []
    for rows in members:
        parts = A, sample.y, raw_prediction, sample.weights, emphasis
        own = _stratum(*(part[rows] for part in parts), efron=efron, robust=robust)
        hessian += own.hessian
        gradients.append(own.loss_gradient)
        factors.append(own.factors)
        vectors.append(own.vectors)
    used, loss_gradient = np.concatenate(members), np.zeros(strata.size)
    loss_gradient[used] = np.concatenate(gradients)
    gradient = A.T @ (sample.weights * loss_gradient)
    if not robust:
        return Likelihood(gradient, hessian, None, loss_gradient[None])
    # A cluster may span strata, so scores are summed before they are squared.
    sums, means = sample.independent_sums(), np.vstack(vectors)
    shares = sums[:, used] @ sparse.block_diag(factors, "csr")
    cross = means.T @ ((shares.T @ sums).multiply(loss_gradient).tocsr() @ A)
    squares = sample.squared_scores(loss_gradient[None]) - cross - cross.T
    squares += means.T @ (
        shares.T @ (shares @ means)
        if sample.clusters is not None
        else shares.T @ shares @ means
    )
    return Likelihood(gradient, hessian, squares, loss_gradient[None])


class _Stratum(NamedTuple):
    """A row's score is its values times its loss gradient, less factors @ vectors."""

    hessian: Array
    loss_gradient: Array
    factors: Any = None
    vectors: Any = None


def _sums(groups: Array, count: int, factors: Array, values: Any) -> Array:
    """Return the sum of ``factors * values`` over the rows of each group."""
    shape = count, groups.size
    sums = sparse.csr_array((factors, (groups, np.arange(groups.size))), shape) @ values
    return sums.toarray() if sparse.issparse(sums) else sums


def _running_sums(values: Array, levels: Array) -> Array:
    """Return cumulative sums of rows that are in units of exp(levels), which rise."""
    sums = np.empty(values.shape)
    edges = [0, *np.diff(levels).nonzero()[0] + 1, levels.size]
    for low, high in pairwise(edges):
        sums[low:high] = values[low:high].cumsum(axis=0)
        if low:
            sums[low:high] += sums[low - 1] * np.exp(levels[low - 1] - levels[low])
    return sums


def _stratum(
    A: Any,
    y: Array,
    raw_prediction: Array,
    weights: Array,
    emphasis: Array,
    *,
    efron: bool,
    robust: bool,
) -> _Stratum:
    dies = y[:, 1] > 0
    times, counts = np.unique(y[dies, 0], return_counts=True)
    # Group g + 1 holds the rows whose last risk set is that of event time g.
    groups, size = np.searchsorted(times, y[:, 0], side="right"), times.size + 1
    # Each risk set is summed relative to a level near its own largest log risk.
    tops = np.full(size, -np.inf)
    np.maximum.at(tops, groups, raw_prediction)
    tops = np.maximum.accumulate(tops[::-1])[::-1]
    levels = tops[1] + _LEVEL_STEP * np.ceil((tops - tops[1]) / _LEVEL_STEP)
    risks = np.exp(raw_prediction - levels[groups]) * (groups > 0)
    levels[0], ones = levels[1], np.ones((len(y), 1))
    (mass, totals), (own_mass, own_totals) = (
        [
            _sums(groups, size, weights * risks * kept, values)[1:]
            for values in (ones, A)
        ]
        for kept in (True, dies)
    )
    # A row that enters late is taken out of the risk sets up to its start.
    entries = np.searchsorted(times, y[:, 3], "right") if y.shape[1] > 3 else 0 * groups
    absent = np.exp(np.where(entries > 0, raw_prediction - levels[entries], -np.inf))
    if entries.any():
        mass = mass - _sums(entries, size, weights * absent, ones)[1:]
        totals = totals - _sums(entries, size, weights * absent, A)[1:]
    mass, totals = (
        _running_sums(part[::-1], levels[:0:-1])[::-1] for part in (mass, totals)
    )
    # A step is one of Efron's sub-times, at which a share of the tied rows is gone.
    counts = counts if efron else np.ones_like(counts)
    steps = np.repeat(np.arange(times.size), counts)
    gone = (np.arange(steps.size) - (counts.cumsum() - counts)[steps]) / counts[steps]
    deaths = (np.bincount(groups, weights * dies * emphasis)[1:] / counts)[steps]
    at_risk = mass[steps, 0] - gone * own_mass[steps, 0]
    means = (totals[steps] - gone[:, None] * own_totals[steps]) / at_risk[:, None]
    hazards = deaths / at_risk

    def exposures(values: Array) -> Array:
        """Return the hazards times values: by group if censored, then if not."""
        whole = _running_sums(_sums(steps + 1, size, hazards, values), -levels)
        return np.vstack(
            (whole, whole - _sums(steps + 1, size, hazards * gone, values))
        )

    kinds = groups + size * dies
    cumulative = exposures(np.ones((steps.size, 1)))[:, 0]
    expected = risks * cumulative[kinds] - absent * cumulative[entries]
    hessian = signed_gram(A, weights * expected) - signed_gram(means, deaths)
    if not robust:
        return _Stratum(hessian, expected - dies * emphasis)
    own_means = _sums(steps + 1 + size, 2 * size, 1 / counts[steps], means)
    places = (
        np.tile(np.arange(len(y)), 3),
        np.concatenate((kinds, entries, kinds + 2 * size)),
    )
    factors = sparse.csr_array(
        (np.concatenate((risks, -absent, -1.0 * dies)), places), (len(y), 4 * size)
    )
    factors.eliminate_zeros()
    vectors = np.vstack((exposures(means), own_means))
    return _Stratum(hessian, expected - dies, factors, vectors)
