"""Survival times that differ only by rounding, such as 0.3 and 0.4 - 0.1, are tied."""

import numpy as np

from ..._core import Array

#: Times are tied within this share of their size, as in R's ``coxph``. One that came
#: from a subtraction has the rounding of the larger numbers that went into it.
_DOUBLE = float(np.finfo(np.float64).eps) ** 0.5
#: Times in float32 are off by up to the first share, and after a subtraction by the
#: second. True times may be closer than that, so it holds only on a grid.
_SINGLE_STORED = float(np.finfo(np.float32).eps)
_SINGLE_COMPUTED = _SINGLE_STORED**0.5
#: On a grid, the true gaps are at least this many times those of rounding.
_GRID = 100


def _is_single(times: Array) -> bool:
    """Tell whether times were rounded to float32, which halves and such are not."""
    with np.errstate(over="ignore"):
        return bool(
            (times.astype(np.float32) == times).all() and (times % 2**-10).any()
        )


def _rounding(times: Array, span: float, is_single: bool, most: float) -> Array:
    """Return how far each time may be off. Beyond storage, that is by ``most``."""
    sizes = np.abs(times)
    # A far origin, as of timestamps, does not make distinct times alike.
    reach = np.minimum(sizes, span)
    if not is_single:
        return _DOUBLE * reach + _DOUBLE**2 * sizes
    return np.maximum(
        _SINGLE_STORED * reach, np.minimum(_SINGLE_COMPUTED * reach, most)
    )


def _grid_noise(distinct: Array) -> float:
    """Return the largest gap that is far below all those that are not rounding."""
    gaps = np.sort(np.diff(distinct))
    is_small = gaps[:-1] <= _SINGLE_COMPUTED * np.median(np.abs(distinct))
    return float(gaps[:-1][is_small & (gaps[1:] >= _GRID * gaps[:-1])].max(initial=0.0))


def with_ties(y: Array) -> Array:
    """Return (time, event) or (stop, event, start), with near times as their least."""
    times = y[:, ::2]
    if not (times % 1).any():
        return y
    distinct, places = np.unique(times.ravel(), return_inverse=True)
    is_single = any(map(_is_single, times.T))
    most = _grid_noise(distinct) if is_single else 0.0
    limits = _rounding(distinct[1:], np.ptp(distinct), is_single, most)
    is_first = np.append(True, np.diff(distinct) > limits)
    tied = y.copy()
    tied[:, ::2] = distinct[is_first][is_first.cumsum() - 1][places].reshape(
        times.shape
    )
    if y.shape[1] > 2:  # a spell that is shorter than rounding is still one
        tied[:, 2] = np.minimum(tied[:, 2], np.nextafter(tied[:, 0], -np.inf))
    return tied


def steps_reached(steps: Array, times: Array) -> Array:
    """Count the sorted ``steps`` that each time has reached, or is tied with."""
    finite = np.where(np.isfinite(times), times, 0.0)
    if steps.size and ((steps % 1).any() or (finite % 1).any()):
        is_single = _is_single(steps) or _is_single(finite)
        most = np.diff(steps).min(initial=np.inf) / _GRID
        span = np.ptp(steps) or abs(steps[0])
        times = times + _rounding(finite, span, is_single, most)
    return np.searchsorted(steps, times, side="right")
