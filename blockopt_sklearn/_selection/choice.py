"""Choosing among models by their held-out scores, which have a last axis of folds."""

import math

import numpy as np

from .._core import Array

#: A search says that its grid is too short if halving alpha last gained this share of
#: the error that is left, or of all that the grid gained.
_NOTABLE_GAIN = 0.01


def scored_folds(scores: Array, weights: Array) -> tuple[Array, Array]:
    """Drop the folds without weight, and those on which no model has a score."""
    kept = ~np.isnan(scores.reshape(-1, weights.size)).all(axis=0) & (weights > 0)
    return scores[..., kept], weights[kept]


def mean_and_error(scores: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted mean over the folds, and its standard error."""
    shares = weights / weights.sum()
    mean = (scores * shares).sum(axis=-1)
    with np.errstate(invalid="ignore", over="ignore"):  # a score may be infinite
        variance = (np.square(scores - mean[..., None]) * shares).sum(axis=-1)
    return mean, np.sqrt(variance / max(weights.size - 1, 1))


def choose(scores: Array, weights: Array, one_standard_error: bool) -> tuple[int, int]:
    """Return the indices of l1_ratio and alpha. Ties go to the stronger penalty."""
    scores, weights = scored_folds(scores, weights)
    means, errors = mean_and_error(scores, weights)
    if not weights.size or np.isnan(means).all():
        raise ValueError(
            "Every cross-validation score is NaN; the folds may be too small for the "
            "scorer."
        )
    best = np.nanmax(means)
    ratio, index = np.argwhere(means >= best - 1e-13 * abs(best))[0]
    if one_standard_error:
        index = np.argmax(means[ratio] >= means[ratio, index] - errors[ratio, index])
    return int(ratio), int(index)


def still_improving(scores: Array, weights: Array, alphas: Array) -> bool:
    """Tell whether one path's scores are best at its weak end, and still rising."""
    scores, weights = scored_folds(scores, weights)
    means = mean_and_error(scores, weights)[0]
    earlier = (alphas >= 2 * alphas[-1]).nonzero()[0]
    if not (earlier.size and np.isfinite(means).all() and means[-1] >= means.max()):
        return False
    gain, error = mean_and_error(scores[-1] - scores[earlier[-1]], weights)
    # A perfect score is 0 for an error, and 1 for most others.
    left = abs(means[-1] - (means[-1] > 0))
    return bool(gain > max(_NOTABLE_GAIN * min(left, means[-1] - means.min()), error))


def beats_guessing(accuracies: Array, majority: float, n_rows: int) -> bool:
    """Tell whether any model is more accurate than always naming the largest class.

    That class has the share ``majority``, and a lead within its standard error is none.
    """
    accuracies = scored_folds(accuracies, np.ones(accuracies.shape[-1]))[0]
    error = math.sqrt(max(majority * (1 - majority), 0.0) / n_rows)
    return bool(np.nanmax(accuracies.mean(axis=-1)) > majority + error)
