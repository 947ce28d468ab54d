"""The losses of the race, in plain NumPy. Survival times have Breslow's ties."""

import numpy as np
from scipy.special import logsumexp


def _log_risk_sets(times: np.ndarray, margins: np.ndarray) -> np.ndarray:
    order = np.argsort(times)
    sums = np.logaddexp.accumulate(margins[order][::-1])[::-1]
    return sums[np.searchsorted(times[order], times)]


def martingale_residuals(y: np.ndarray) -> np.ndarray:
    """Return the events less their expectation without features."""
    order, steps = (
        np.argsort(y[:, 0]),
        y[:, 1] / np.exp(_log_risk_sets(y[:, 0], 0 * y[:, 0])),
    )
    reached = np.searchsorted(y[order, 0], y[:, 0], side="right") - 1
    return y[:, 1] - steps[order].cumsum()[reached]


def row_losses(
    loss: str, y: np.ndarray, margins: np.ndarray, parameter: float
) -> np.ndarray:
    m = margins[:, 0]
    match loss:
        case "multinomial":
            return (
                logsumexp(margins, axis=1) - margins[np.arange(y.size), y.astype(int)]
            )
        case "logistic":
            return np.logaddexp(0, -y * m)
        case "poisson":
            return np.exp(m) - y * m
        case "tweedie":
            a, b = parameter - 1, 2 - parameter
            return y * np.exp(-a * m) / a + np.exp(b * m) / b
        case "quantile":
            return np.maximum(parameter * (y - m), (parameter - 1) * (y - m))
        case "cox":
            return y[:, 1] * (_log_risk_sets(y[:, 0], m) - m)
    return np.square(y.reshape(margins.shape) - margins).sum(axis=1) / 2


def best_constant(
    loss: str, y: np.ndarray, weights: np.ndarray | None, parameter: float
) -> np.ndarray:
    mean = np.atleast_1d(np.average(y, axis=0, weights=weights))
    match loss:
        case "multinomial":
            return np.log(np.bincount(y.astype(int)))
        case "logistic":
            return np.log((1 + mean) / (1 - mean))
        case "poisson" | "tweedie":
            return np.log(mean)
        case "quantile":
            return np.quantile(y, [parameter], method="inverted_cdf")
        case "cox":
            return np.zeros(1)
    return mean
