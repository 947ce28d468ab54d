"""Each model's gradient and information at a fit, summed over its rows."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from .._core import Array, signed_gram
from .sample import Sample

#: A mean below this share of the largest target has met the edge of its domain.
_AT_ZERO = 1e-9
_TINY = 1e-150


class Likelihood(NamedTuple):
    gradient: Array
    #: The Hessian, its expectation, and the sum of the squared scores.
    observed: Array
    expected: Array
    squares: Array
    #: Pearson's statistic, where a dispersion is estimated from it.
    pearson: float = np.nan


def _of_rows(
    sample: Sample, loss_gradient: Array, observed: Array, expected: Array
) -> Likelihood:
    A, weights = sample.A, sample.weights
    hessian = signed_gram(A, weights * observed)
    return Likelihood(
        A.T @ (weights * loss_gradient),
        hessian,
        hessian if expected is observed else signed_gram(A, weights * expected),
        sample.squared_scores(loss_gradient[None]),
    )


def tweedie(sample: Sample, coef: Array, power: float, log_link: bool) -> Likelihood:
    raw_prediction = sample.A @ coef[0] + sample.offset
    needs_positive = power and not log_link
    if needs_positive and raw_prediction.min() < _AT_ZERO * np.abs(sample.y).max():
        raise ValueError(
            "Under the identity link some means are at zero, where errors have no "
            'meaning. Pass link="log".'
        )
    means = np.exp(raw_prediction) if log_link else raw_prediction
    if log_link:  # a mean of a row far out may underflow, and its inverse overflow
        means = np.maximum(means, _TINY ** (1 / max(power, 1)))
    residuals, precisions = means - sample.y, means**-power
    gains = means if log_link else 1.0  # the derivatives of the means
    expected = precisions * gains * gains
    correction = (log_link - power) * residuals / means if power or log_link else 0.0
    loss_gradient = precisions * gains * residuals
    terms = _of_rows(sample, loss_gradient, expected * (1 + correction), expected)
    return terms._replace(pearson=float(sample.weights @ (residuals**2 * precisions)))


def logistic(sample: Sample, coef: Array) -> Likelihood:
    raw_prediction, signs = sample.A @ coef[0] + sample.offset, 2 * sample.y - 1
    variances = expit(raw_prediction) * expit(-raw_prediction)
    return _of_rows(
        sample, -signs * expit(-signs * raw_prediction), variances, variances
    )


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
