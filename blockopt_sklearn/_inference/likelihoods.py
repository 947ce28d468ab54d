"""Each model's gradient and information at a fit, summed over its rows."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._core import Array, Family, NegativeBinomial, RowStatistics, signed_gram
from .sample import Sample


class Likelihood(NamedTuple):
    gradient: Array
    information: Array
    #: The sum of the squared scores, if errors are to be robust.
    squares: Array | None
    #: Without the weights, and with a row for each output.
    loss_gradient: Array
    #: Pearson's statistic, where a dispersion is estimated from it.
    pearson: float = np.nan


def row_information(loss: Family, rows: RowStatistics, robust: bool) -> Array:
    """A sandwich has the observed one; for the negative binomial, R's expected one."""
    is_observed = robust and not isinstance(loss, NegativeBinomial)
    return rows.observed if is_observed else rows.expected


def of_family(loss: Family, sample: Sample, coef: Array, robust: bool) -> Likelihood:
    A, weights = sample.A, sample.weights
    rows = loss.row_statistics(A @ coef[0] + sample.offset)
    return Likelihood(
        A.T @ (weights * rows.loss_gradient),
        signed_gram(A, weights * row_information(loss, rows, robust)),
        sample.squared_scores(rows.loss_gradient[None]) if robust else None,
        rows.loss_gradient[None], float(weights @ rows.pearson),
    )  # fmt: skip


def multinomial(sample: Sample, coef: Array, robust: bool) -> Likelihood:
    """``coef`` has each class's contrast with the first."""
    A, count = sample.A, len(coef)
    chances = softmax(np.pad(A @ coef.T, ((0, 0), (1, 0))), axis=1)[:, 1:].T
    loss_gradient = chances - (sample.y == np.arange(1, count + 1)[:, None])
    blocks = np.empty((count, A.shape[1], count, A.shape[1]))
    for k, m in product(range(count), repeat=2):
        blocks[k, :, m] = signed_gram(
            A, sample.weights * chances[k] * ((k == m) - chances[m])
        )
    return Likelihood(
        ((sample.weights * loss_gradient) @ A).ravel(),
        blocks.reshape(coef.size, coef.size),
        sample.squared_scores(loss_gradient) if robust else None, loss_gradient,
    )  # fmt: skip
