"""The checks of survival data: times, events and strata."""

import re
from datetime import timedelta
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
    """Return y's times, events and any starts. Named columns may come in any order."""
    fields = y.dtype.names if isinstance(y, np.ndarray) else None
    names: Any = fields or list(getattr(y, "column_names", getattr(y, "columns", ())))
    shape = (len(y), len(fields)) if fields else np.shape(y)
    if len(shape) != 2 or shape[1] not in (2, 3):
        raise ValueError(
            "y must be two columns (time, event), three (start, stop, event), or a "
            f"structured array as in scikit-survival. Got shape {shape}."
        )
    columns = [np.asarray(y[name]) for name in names] or list(np.asarray(y).T)
    signs = [
        (
            column.dtype.kind == "b",
            _is_indicator(column),
            bool(_EVENT_WORDS.search(str(name))),
        )
        for name, column in zip(names, columns, strict=False)
    ]
    place = len(columns) - 1
    # scikit-survival's records have the event first.
    for other in reversed(range(len(signs) - 1)):
        if signs[other] > signs[place] or (
            signs[other] == signs[place] and fields and shape[1] == 2
        ):
            place = other
    events = columns.pop(place)
    if names and len(columns) == 2 and np.all(columns[0] > columns[1]):
        columns.reverse()
    return [columns[-1], events, *columns[:-1]]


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
    """Return a column of times, one of events, and one of starts if y has any."""
    validation.require_target(model, y)
    columns = list(map(_with_unit, _times_and_events(y)))
    unit = columns[0].dtype
    if any((part.dtype.kind in "mM") != (unit.kind in "mM") for part in columns[2:]):
        raise ValueError("y's starts and stops must both be numbers, or both times.")
    columns = [
        _counted(column, unit) if column.dtype.kind in "mM" else column
        for column in columns
    ]
    y = np.column_stack(
        [validation.check_real_target(model, column, n_rows) for column in columns]
    )
    if y[:, 0].min() < 0:
        raise ValueError(f"y has negative times, such as {y[:, 0].min():g}.")
    if (codes := np.setdiff1d(y[:, 1], [0, 1])).size:
        raise ValueError(
            f"y has the event code {codes[0]:g}, but an event is 1 or True, and "
            "censoring 0 or False. Its columns are (time, event) or (start, stop, "
            "event)."
        )
    if y.shape[1] > 2 and (empty := (y[:, 2] >= y[:, 0]).nonzero()[0]).size:
        raise ValueError(
            f"y has {empty.size} rows that do not start before they stop, such as row "
            f"{empty[0]}: ({y[empty[0], 2]:g}, {y[empty[0], 0]:g}]."
        )
    return y


def check_strata(
    strata: Any, n_rows: int, name: str = "strata"
) -> tuple[Array | None, Array]:
    """Return the distinct labels, if any, and each row's position among them."""
    if strata is None:
        return None, np.zeros(n_rows, np.intp)
    if (strata := np.asarray(strata)).shape != (n_rows,):
        raise ValueError(f"{name} has shape {strata.shape}, but X has {n_rows} rows.")
    try:
        labels, numbers = np.unique(strata, return_inverse=True)
        complete = bool((labels == labels).all())
    except TypeError:
        complete = False
    if not complete:
        raise ValueError(f"{name} has missing labels, or labels of mixed types.")
    return labels, numbers
