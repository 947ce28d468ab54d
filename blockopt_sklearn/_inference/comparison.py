"""The likelihood-ratio test of a model against one that it contains."""

import numpy as np
from scipy import stats

from .._core import LARGEST_THETA, LOSSES, NegativeBinomial
from .goodness import Goodness

#: The cosine between a fit's loss gradient and a move within its model, at most.
_ORTHOGONAL = 1e-6
#: Beside a move, this share of the predictions' size counts as their error.
_OF_PREDICTIONS = 1e-3


def _require_same_rows(larger: Goodness, smaller: Goodness) -> None:
    pairs = (
        (larger.loss.targets, smaller.loss.targets),
        (larger.weights, smaller.weights),
    )
    if not all(np.array_equal(*pair) for pair in pairs):
        raise ValueError(
            "The two tables must be of the same rows, with the same y, weights and any "
            "strata."
        )


def _require_same_family(larger: Goodness, smaller: Goodness) -> None:
    one, other = larger.loss, smaller.loss
    if larger.estimates_theta:
        is_same = isinstance(other, NegativeBinomial | LOSSES["poisson"])
    else:
        is_same = type(one) is type(other) and not smaller.estimates_theta
        is_same &= getattr(one, "efron", None) == getattr(other, "efron", None)
        is_same &= type(one) is LOSSES["poisson"] or one.parameter == other.parameter
    if not is_same or larger.dispersed != smaller.dispersed:
        raise ValueError(
            "The two tables must be of the same family. Only a negative binomial model "
            'with theta="auto" contains others: one with a fixed theta, or Poisson.'
        )


def _require_nested(larger: Goodness, smaller: Goodness) -> None:
    """At an optimum, the loss is level towards every fit that the model contains."""
    loss = larger.loss
    terms = loss.evaluate(own := larger.raw_prediction)
    gradient = terms.loss_gradient
    # Rows that are fitted exactly may be anywhere, but have no curvature.
    curvature = np.maximum(terms.curvature, 1e-300)
    move = smaller.raw_prediction - own
    size = np.sqrt(np.sum(gradient**2 / curvature))
    length, reach = (np.sqrt(np.sum(curvature * x**2)) for x in (move, own))
    limit = (
        _ORTHOGONAL * (length + _OF_PREDICTIONS * reach) * (size + _ORTHOGONAL * reach)
    )
    if abs(np.vdot(gradient, move)) > limit:
        raise ValueError(
            "The other model is not nested in this one: it has a column or an offset "
            "that this one cannot express. Compare their aic instead."
        )


def require_comparable(larger: Goodness, smaller: Goodness) -> None:
    _require_same_rows(larger, smaller)
    _require_same_family(larger, smaller)
    if larger.n_parameters <= smaller.n_parameters:
        raise ValueError(
            f"compare takes the smaller model, but that has {smaller.n_parameters} "
            f"parameters, and this one {larger.n_parameters}."
        )
    _require_nested(larger, smaller)


def likelihood_ratio(larger: Goodness, smaller: Goodness) -> tuple[float, int, float]:
    """Return the statistic, its degrees of freedom and the p-value."""
    df = larger.n_parameters - smaller.n_parameters
    if not larger.estimates_theta:
        with np.errstate(divide="ignore", invalid="ignore"):  # a fit may be exact
            gain = np.maximum(smaller.deviance - larger.deviance, 0.0)
            gain = float(gain / larger.pearson_dispersion if larger.dispersed else gain)
        if larger.loss.quadratic:
            return gain / df, df, float(stats.f.sf(gain / df, df, larger.df_residual))
        return gain, df, float(stats.chi2.sf(gain, df))
    is_poisson = not isinstance(smaller.loss, NegativeBinomial)
    loss = larger.loss.at(LARGEST_THETA if is_poisson else smaller.loss.parameter)
    other = loss.log_likelihood(smaller.raw_prediction[0], smaller.weights, True)
    gain = max(2 * (larger.log_likelihood - other), 0.0)
    p_value = float(stats.chi2.sf(gain, df))
    if is_poisson:  # it is at the edge of theta's range (Self and Liang, 1987)
        at_edge = larger.loss.parameter >= LARGEST_THETA
        p_value = (p_value + (stats.chi2.sf(gain, df - 1) if df > 1 else at_edge)) / 2
    return gain, df, float(p_value)
