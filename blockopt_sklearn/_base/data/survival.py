"""Survival data: its checks, the baseline hazard, and Harrell's concordance."""

import re
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from ..._core import Array
from ..reporting import warn
from . import validation

#: How the two columns are told apart where their values allow either order.
_EVENT_WORDS = re.compile("event|status|dead|death|died|observed", re.IGNORECASE)


def _is_indicator(values: Array) -> bool:
    return values.dtype.kind not in "mM" and bool(np.isin(values, (0, 1)).all())


def _times_and_events(y: Any) -> list[Array]:
    """Return the two columns of y. Named ones may come in either order."""
    fields = y.dtype.names if isinstance(y, np.ndarray) else None
    names: Any = fields or list(getattr(y, "columns", ()))
    shape = (len(y), len(fields)) if fields else np.shape(y)
    if len(shape) != 2 or shape[1] != 2:
        raise ValueError(
            "y must be two columns (time, event), or a structured array as in "
            f"scikit-survival. Got shape {shape}."
        )
    if not names:
        return list(np.asarray(y).T)
    columns = [np.asarray(y[name]) for name in names]
    first, second = (
        (
            column.dtype.kind == "b",
            _is_indicator(column),
            bool(_EVENT_WORDS.search(str(name))),
        )
        for name, column in zip(names, columns, strict=True)
    )
    # scikit-survival's records have the event first.
    return columns[::-1] if first > second or (first == second and fields) else columns


def _with_unit(times: Any) -> Array:
    """Return an array, in which Python's and pandas' durations have become NumPy's."""
    times = np.asarray(times)
    if times.dtype == object and times.size:
        if isinstance(times.flat[0], timedelta):
            return times.astype("m8[us]")
        if isinstance(times.flat[0], np.timedelta64):
            return np.array(times.tolist())
    return times


def _counted(times: Array, unit: np.dtype) -> Array:
    """Return durations, or dates, as numbers of a unit; NaN where one is missing."""
    one = np.ones((), np.int64).astype(unit) - np.zeros((), unit)
    return (times - np.zeros((), unit)) / one


def time_unit(y: Any) -> str:
    """Return the dtype of y's times if they are durations or dates, and else ""."""
    dtype = _with_unit(_times_and_events(y)[0]).dtype
    return dtype.name if dtype.kind in "mM" else ""


def check_times(times: Any, fitted_unit: str | None) -> Array:
    """Return times in the unit of a fit: "" for numbers, and None if it is unknown."""
    times = _with_unit(times)
    own_unit = times.dtype.name if times.dtype.kind in "mM" else ""
    if own_unit and fitted_unit:
        if times.dtype.kind != np.dtype(fitted_unit).kind:
            raise ValueError(f"times are {own_unit}, but fit was given {fitted_unit}.")
        times = _counted(times, np.dtype(fitted_unit))
    elif fitted_unit is not None and own_unit != fitted_unit:
        warn(
            f"times are {own_unit or 'numbers'}, but fit was given "
            f"{fitted_unit or 'numbers'}. The numbers are taken to be in the unit of "
            f"{own_unit or fitted_unit}; pass both alike to be sure."
        )
    times = np.array(times, float, ndmin=1)
    if times.ndim != 1 or not (times >= 0).all():
        raise ValueError("times must be a list of non-negative numbers or durations.")
    return times


def check_survival(model: Any, y: Any, n_rows: int) -> Array:
    """Return a column of times, and one of events."""
    validation.require_target(model, y)
    columns = [
        _counted(column, column.dtype) if column.dtype.kind in "mM" else column
        for column in map(_with_unit, _times_and_events(y))
    ]
    y = np.column_stack(
        [validation.check_real_target(model, column, n_rows) for column in columns]
    )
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


def baseline_hazard(
    y: Array, weights: Array, risks: Array, n_strata: int, efron: bool
) -> dict[str, Array]:
    """Return the cumulative hazard, in logarithms, at each stratum's event times.

    ``y`` has the columns time, event and stratum. Stratum s runs from ``starts[s]``.
    Breslow's estimate has all of d tied events meet the whole risk set. In Efron's,
    the k-th meets it without k / d of their own risks.
    """
    order = np.lexsort((-y[:, 1], y[:, 0], y[:, 2]))
    order = order[weights[order] > 0]
    (times, events, strata), weights = y[order].T, weights[order]
    logs, at_risk = risks[order] + np.log(weights), np.empty(order.size)
    for low, high in pairwise(np.searchsorted(strata, np.arange(n_strata + 1))):
        at_risk[low:high] = np.logaddexp.accumulate(logs[low:high][::-1])[::-1]
    changes = (np.diff(times, prepend=-1) != 0) | (np.diff(strata, prepend=-1) != 0)
    firsts, dying = (changes & (events > 0)).nonzero()[0], events.nonzero()[0]
    # For each event: its time's number, and its rank among the events at that time.
    ties = np.searchsorted(firsts, dying, side="right") - 1
    ranks, counts = dying - firsts[ties], np.bincount(ties)
    own_shares = np.bincount(ties, np.exp(logs[dying] - at_risk[firsts][ties]))
    left = 1 - efron * ranks * (own_shares / counts)[ties]
    deaths = np.bincount(ties, weights[dying]) / counts * np.bincount(ties, 1 / left)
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
