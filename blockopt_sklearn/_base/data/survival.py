"""The checks of survival data: times, events and strata."""

import re
from datetime import UTC, date, timedelta
from typing import Any

import numpy as np

from ..._core import Array
from ..reporting import warn
from . import validation
from .frames import column_kinds, columns_of
from .ties import with_ties

#: What a column's name says of its role. The event's words may be parts of others.
_EVENT = re.compile("event|status|dead|death|died|observed|churn|case|fail|relaps")
_NO_EVENT = re.compile("(?<![a-z])(?:is)?(?:censored|alive)")
_START = re.compile("start|begin|entry|enter|(?<![a-z])(?:from|t0|time0)(?![a-z])")
_STOP = re.compile("stop|exit|(?<![a-z])(?:end|to|until)(?![a-z])")
_TIME = re.compile("time|duration|tenure|date|day|week|month|year|^t$")


def _is_indicator(values: Array) -> bool:
    return values.dtype.kind not in "mM" and bool(np.isin(values, (0, 1)).all())


def _event_column(names: list[str], columns: list[Array]) -> int:
    """Return the place of the events: by name first, and then by the values."""
    by_name = [
        bool(_EVENT.search(name))
        - any(words.search(name) for words in (_START, _STOP, _TIME))
        for name in names
    ]
    places = [j for j, column in enumerate(columns) if _is_indicator(column)]
    if not places or max(by_name) - max(by_name[j] for j in places) > 1:
        # The check of the codes will say what is wrong.
        return max(reversed(range(len(names))), key=by_name.__getitem__)
    signs = {j: (by_name[j], columns[j].dtype.kind == "b") for j in places}
    place, *rivals = (j for j in places if signs[j] == max(signs.values()))
    if rivals:
        raise ValueError(
            f"y's columns {names[place]!r} and {names[rivals[0]]!r} could each be the "
            'event. Call that one "event".'
        )
    if _NO_EVENT.search(names[place]):
        raise ValueError(
            f"y's column {names[place]!r} seems to mark the rows without an event. "
            "Pass "
            'a column "event" that is 1 or True where there is one.'
        )
    return place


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
    given = [y[name] for name in names] or np.asarray(y).T
    columns = [_with_unit(column) for column in given]
    names = [str(name).lower() for name in names]
    is_named = not all(name.isdigit() for name in names)
    if is_named or (names and not _is_indicator(columns[-1])):
        place = _event_column(names, columns)
    else:
        place = len(columns) - 1
    events = columns.pop(place)
    if names and len(columns) == 2:
        del names[place]
        first, second = (
            bool(_STOP.search(name)) - bool(_START.search(name)) for name in names
        )
        is_alike = columns[0].dtype.kind == columns[1].dtype.kind or not any(
            column.dtype.kind in "mM" for column in columns
        )
        if first > second or (
            first == second and is_alike and np.all(columns[0] > columns[1])
        ):
            columns.reverse()
    return [columns[-1], events, *columns[:-1]]


def _with_unit(times: Any) -> Array:
    """Return an array, with any durations and dates as NumPy's; a zone's are in UTC."""
    if hasattr(times, "dt") and getattr(times.dtype, "tz", None):
        times = times.dt.tz_convert(None)
    times = np.asarray(times)
    if times.dtype == object and times.size:
        if isinstance(times.flat[0], timedelta):
            return times.astype("m8[us]")
        if isinstance(times.flat[0], date):
            return np.reshape([_in_utc(each) for each in times.flat], times.shape)
        if isinstance(times.flat[0], np.timedelta64 | np.datetime64):
            return np.array(times.tolist())
    return times


def _in_utc(moment: Any) -> np.datetime64:
    if getattr(moment, "tzinfo", None):
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return np.datetime64(moment if moment == moment else None, "us")


def _counted(times: Array, unit: np.dtype) -> Array:
    """Return durations, or dates, as numbers of a unit; NaN where one is missing."""
    one = np.ones((), np.int64).astype(unit) - np.zeros((), unit)
    return (times - np.zeros((), unit)) / one


def time_unit(y: Any) -> str:
    """Return the dtype of y's times if they are durations or dates, and else ""."""
    dtype = _times_and_events(y)[0].dtype
    return dtype.name if dtype.kind in "mM" else ""


def _earliest(unit: str | None) -> float:
    """Return the least time in a unit. Dates are counted from 1970, either way."""
    return -np.inf if unit and np.dtype(unit).kind == "M" else 0.0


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
    if times.ndim != 1 or not (times >= _earliest(own_unit or fitted_unit)).all():
        raise ValueError("times must be a list of non-negative numbers or durations.")
    return times


def check_survival(
    model: Any, y: Any, n_rows: int, fitted_unit: str | None = None
) -> Array:
    """Return a column of times, one of events, and one of starts if y has any."""
    validation.require_target(model, y)
    columns = _times_and_events(y)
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
    if y[:, 0].min() < _earliest(unit.name if unit.kind in "mM" else fitted_unit):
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
    return y if unit.kind in "mM" else with_ties(y)


def check_strata(strata: Any, n_rows: int) -> tuple[Array | None, Array]:
    """As ``check_labels_of_rows``. In a table, each row's values are one label."""
    if not (column_kinds(strata) or np.ndim(strata) == 2):
        return check_labels_of_rows(strata, n_rows, "strata")
    table = strata if hasattr(strata, "shape") else np.array(strata, object)
    parts = [
        check_labels_of_rows(
            np.array([np.nan, *column.codes.values], object)[column.codes.numbers],
            n_rows,
            "strata",
        )
        for column in columns_of(table)
    ]
    if len(parts) == 1:
        return parts[0]
    rows, numbers = np.unique(
        np.transpose([numbers for _, numbers in parts]), axis=0, return_inverse=True
    )
    values = (labels[rows[:, j]] for j, (labels, _) in enumerate(parts))  # type: ignore[index]
    return np.fromiter(zip(*values, strict=True), object), numbers.ravel()


def check_labels_of_rows(
    given: Any, n_rows: int, name: str
) -> tuple[Array | None, Array]:
    """Return the distinct labels, if any, and each row's position among them."""
    if given is None:
        return None, np.zeros(n_rows, np.intp)
    if hasattr(given, "factorize") and given.shape == (n_rows,):
        # pandas finds the distinct labels far sooner than sorting them all does.
        codes, values = given.factorize(use_na_sentinel=False)
        labels, numbers = check_labels_of_rows(np.asarray(values), len(values), name)
        return labels, numbers[codes]
    if (given := np.asarray(given)).shape != (n_rows,):
        raise ValueError(f"{name} has shape {given.shape}, but X has {n_rows} rows.")
    try:
        labels, numbers = np.unique(given, return_inverse=True)
        complete = bool((labels == labels).all())
    except TypeError:
        complete = False
    if not complete:
        raise ValueError(f"{name} has missing labels, or labels of mixed types.")
    return labels, numbers
