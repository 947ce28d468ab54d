"""Each model's gradient and information at a fit, summed over its rows."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._core import Array, Family, signed_gram
from .sample import Sample


class Likelihood(NamedTuple):
    gradient: Array
    #: The Hessian, its expectation, and the sum of the squared scores.
    observed: Array
    expected: Array
    squares: Array
    #: Pearson's statistic, where a dispersion is estimated from it.
    pearson: float = np.nan


def of_family(loss: Family, sample: Sample, coef: Array) -> Likelihood:
    A, weights = sample.A, sample.weights
    rows = loss.row_statistics(A @ coef[0] + sample.offset)
    observed = expected = signed_gram(A, weights * rows.observed)
    if rows.expected is not rows.observed:
        expected = signed_gram(A, weights * rows.expected)
    return Likelihood(
        A.T @ (weights * rows.loss_gradient), observed, expected,
        sample.squared_scores(rows.loss_gradient[None]), float(weights @ rows.pearson),
    )  # fmt: skip


def multinomial(sample: Sample, coef: Array) -> Likelihood:
    """``coef`` has each class's contrast with the first."""
    A, count = sample.A, len(coef)
    chances = softmax(np.pad(A @ coef.T, ((0, 0), (1, 0))), axis=1)[:, 1:].T
    loss_gradient = chances - (sample.y == np.arange(1, count + 1)[:, None])
    blocks = np.empty((count, A.shape[1], count, A.shape[1]))
    for k, m in product(range(count), repeat=2):
        blocks[k, :, m] = signed_gram(
            A, sample.weights * chances[k] * ((k == m) - chances[m])
        )
    hessian = blocks.reshape(coef.size, coef.size)
    squares = sample.squared_scores(loss_gradient)
    return Likelihood(
        ((sample.weights * loss_gradient) @ A).ravel(), hessian, hessian, squares
    )
