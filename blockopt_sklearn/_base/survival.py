"""Survival data: its checks, the baseline hazard, and Harrell's concordance."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._core import Array
from . import validation


def check_survival(model: Any, y: Any, n_rows: int) -> Array:
    """Return a column of times, and one of events."""
    validation.require_target(model, y)
    if fields := getattr(getattr(y, "dtype", None), "names", None):
        # scikit-survival puts the event first; a boolean is one wherever it is.
        in_order = y.dtype[fields[-1]].kind == "b"
        y = np.column_stack([y[field] for field in fields[:: 1 if in_order else -1]])
    if np.ndim(y) != 2 or np.shape(y)[1] != 2:
        raise ValueError(
            "y must be two columns (time, event), or a structured array as in "
            f"scikit-survival. Got shape {np.shape(y)}."
        )
    y = validation.check_real_target(model, y, n_rows, multi_output=True)
    if y[:, 0].min() < 0:
        raise ValueError(f"y has negative times, such as {y[:, 0].min():g}.")
    if (codes := np.setdiff1d(y[:, 1], [0, 1])).size:
        raise ValueError(
            f"y has the event code {codes[0]:g}, but an event is 1 or True, and "
            "censoring 0 or False. Its columns are (time, event)."
        )
    return y


def check_strata(strata: Any, n_rows: int) -> tuple[Array | None, Array]:
    """Return the distinct strata, if any, and each row's position among them."""
    if strata is None:
        return None, np.zeros(n_rows, np.intp)
    if (strata := np.asarray(strata)).shape != (n_rows,):
        raise ValueError(f"strata has shape {strata.shape}, but X has {n_rows} rows.")
    try:
        labels, numbers = np.unique(strata, return_inverse=True)
        complete = bool((labels == labels).all())
    except TypeError:
        complete = False
    if not complete:
        raise ValueError("strata has missing labels, or labels of mixed types.")
    return labels, numbers


def baseline_hazard(y: Array, weights: Array, risks: Array) -> dict[str, Array]:
    """Return Breslow's estimate, in logarithms, at each stratum's event times.

    ``y`` has the columns time, event and stratum. Stratum s runs from ``starts[s]``.
    """
    n_strata = int(y[:, 2].max()) + 1
    order = np.lexsort((y[:, 0], y[:, 2]))
    order = order[weights[order] > 0]
    (times, events, strata), weights = y[order].T, weights[order]
    logs, at_risk = risks[order] + np.log(weights), np.empty(order.size)
    for low, high in pairwise(np.searchsorted(strata, np.arange(n_strata + 1))):
        at_risk[low:high] = np.logaddexp.accumulate(logs[low:high][::-1])[::-1]
    changes = (np.diff(times, prepend=-1) != 0) | (np.diff(strata, prepend=-1) != 0)
    firsts = changes.nonzero()[0]
    deaths = np.add.reduceat(weights * events, firsts)
    firsts, deaths = firsts[deaths > 0], deaths[deaths > 0]
    hazards = np.log(deaths) - at_risk[firsts]
    starts = np.searchsorted(strata[firsts], np.arange(n_strata + 1))
    for low, high in pairwise(starts):
        hazards[low:high] = np.logaddexp.accumulate(hazards[low:high])
    return {"times": times[firsts], "log_cumulative_hazard": hazards, "starts": starts}


def survival_curves(
    baseline: dict[str, Array], risks: Array, strata: Array, times: Array
) -> Array:
    present, places = np.unique(strata, return_inverse=True)
    logs = np.empty((present.size, times.size))
    for row, stratum in zip(logs, present, strict=True):
        own = slice(*baseline["starts"][stratum : stratum + 2])
        steps = np.append(-np.inf, baseline["log_cumulative_hazard"][own])
        row[:] = steps[np.searchsorted(baseline["times"][own], times, side="right")]
    return np.exp(-np.exp(np.minimum(logs[places] + risks[:, None], 700.0)))


def concordance(y: Array, strata: Array, weights: Array, risks: Array) -> float:
    """Return the weighted share of comparable pairs in order; ties count half.

    An event is comparable with every later time, and with censoring at its own.
    """
    order = np.lexsort((-y[:, 1], y[:, 0], strata))
    keys = np.column_stack((strata, y))[order]
    weights, ranks = weights[order], np.unique(risks[order], return_inverse=True)[1]
    blocks = np.append(0, (keys[1:] != keys[:-1]).any(axis=1).cumsum())
    dying = keys[:, 2] > 0
    own_ranks, own_weights = ranks[dying], weights[dying]
    spans = np.array(
        [np.searchsorted(key, key[dying], side="right") for key in (blocks, keys[:, 0])]
    )

    def within(values: Array) -> Array:
        sums = np.append(0, values.cumsum())
        return sums[spans[1]] - sums[spans[0]]

    if not (pairs := own_weights @ within(weights)) > 0:
        return np.nan
    # Bit by bit, each span narrows to the rows whose rank begins like the event's.
    lower = np.zeros(own_ranks.size)
    for bit in reversed(range(int(ranks.max()).bit_length())):
        zeros, ones = (ranks >> bit) & 1 == 0, (own_ranks >> bit) & 1 == 1
        lower += ones * within(weights * zeros)
        counts = np.append(0, zeros.cumsum())
        spans = np.where(ones, counts[-1] + spans - counts[spans], counts[spans])
        moved = np.concatenate((zeros.nonzero()[0], (~zeros).nonzero()[0]))
        ranks, weights = ranks[moved], weights[moved]
    return float(own_weights @ (lower + within(weights) / 2) / pairs)
