"""The values of a column that may be a factor, and which of them are one level."""

import hashlib
import math
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..._core import Array
from ..._distributed.partitions.categories import merged_order
from .frames import Column

#: A first look at partitions brings at most so many values of a column. Beyond that it
#: brings a sample, and as many of their least hashes, which count them within about 2%.
_MOST_VALUES, _SAMPLE = 2000, 100
#: The count is surely above this share of that estimate.
_SURE = 0.92


def plain(value: Any) -> Any:
    """Return Python's own type, with a number as it prints, however it was stored."""
    if type(value) is str:
        return value
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, float):
        return value
    if value.is_integer():
        return int(value)
    # The 0.1 of float32 is the 0.1 of float64.
    is_single = abs(value) < math.inf and float(np.float32(value)) == value
    return float(str(np.float32(value))) if is_single else value


def level_name(level: Any) -> str:
    return "nan" if level is None else str(plain(level))


def as_number(value: Any) -> float | None:
    """Return the finite number that a value reads as, if there is one."""
    try:
        return number if math.isfinite(number := float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def are_numeric(levels: Iterable[Any]) -> bool:
    return all(isinstance(level, int | float | None) for level in levels)


def places_among(levels: list[Any], values: list[Any]) -> Array:
    """Return the level of a missing value, and of each of some others; -1 for none."""
    if values == levels:
        return np.arange(-1, len(levels))
    known = {level: k for k, level in enumerate(levels)}
    found = np.array([known.get(value, -1) for value in (None, *values)])
    if not (others := np.flatnonzero(found[1:] < 0).tolist()):
        return found
    # A file may turn 7 into "7" or the reverse, and float64 into float32.
    by_name = {level_name(level): k for level, k in known.items()}
    is_numeric = are_numeric(levels)
    rounded = {_rounded(level): k for level, k in known.items() if is_numeric}
    for code in others:
        place = by_name.get(level_name(value := values[code]), -1)
        if place < 0 and is_numeric and (number := as_number(value)) is not None:
            place = known.get(number, rounded.get(number, -1))
        found[code + 1] = place
    return found


def _rounded(level: float | None) -> float | None:
    is_fraction = isinstance(level, float) and not level.is_integer()
    return float(np.float32(level)) if is_fraction else None


class Found(NamedTuple):
    """What some rows show of a column."""

    values: set[Any]
    #: All that its type allows, if that states them.
    declared: list[Any] | None
    has_missing: bool
    missing_is_na: bool
    n_rows: int
    #: The values on rows with weight, with None for a missing one.
    weighted: set[Any]
    #: If the values are only a sample, the least hashes of them all.
    hashes: Array | None = None

    @classmethod
    def of(cls, column: Column, with_unused: bool, counted: Array | None) -> "Found":
        """``counted`` masks the rows with weight."""
        numbers, values, declared = column.codes

        def present(numbers: Array) -> set[Any]:
            counts = np.bincount(numbers, minlength=len(values) + 1)
            places = (counts[1:] + with_unused).nonzero()[0].tolist()
            return {values[k] for k in places} | ({None} if counts[0] else set())

        used = present(numbers)
        return cls(
            used - {None}, values if declared else None, None in used,
            None in used and column.has_na, len(numbers),
            used if counted is None else present(numbers[counted]),
        )  # fmt: skip

    @classmethod
    def pooled(cls, parts: Sequence["Found"]) -> "Found":
        values, orders, missing, as_na, sizes, weighted, _ = zip(*parts, strict=True)
        hashes = None
        if any(part.is_abridged for part in parts):
            hashes = np.unique(np.concatenate([part._hashed() for part in parts]))
        return cls(
            set().union(*values), None if None in orders else merged_order(orders),
            any(missing), any(as_na), sum(sizes), set().union(*weighted), hashes,
        )  # fmt: skip

    def abridged(self) -> "Found":
        """Return at most a fixed size, which still tells if the column is a factor."""
        if len(self.values) <= _MOST_VALUES and not self.is_abridged:
            return self
        others = self.non_numbers()
        sample = {*islice(others, _SAMPLE), *islice(self.values - others, _SAMPLE)}
        declared = [value for value in self.declared or () if as_number(value) is None]
        return self._replace(
            values=sample, declared=declared[:1] or None, weighted=set(),
            hashes=self._hashed()[:_MOST_VALUES],
        )  # fmt: skip

    def _hashed(self) -> Array:
        if self.hashes is not None:
            return self.hashes
        # Python's own hash of a string differs from one process to the next.
        texts = (repr(value).encode() for value in self.values)
        digests = (hashlib.blake2b(text, digest_size=8).digest() for text in texts)
        return np.sort(np.frombuffer(b"".join(digests), "<u8"))

    @property
    def is_abridged(self) -> bool:
        return self.hashes is not None

    @property
    def fewest_levels(self) -> int:
        """The number of values, or a bound on it (Bar-Yossef and others, 2002)."""
        if self.hashes is None:
            return len(self.values)
        return int(_SURE * self.hashes.size * 2.0**64 / float(self.hashes[-1]))

    @property
    def sample(self) -> Any:
        return next(iter(self.values), None)

    def non_numbers(self) -> set[Any]:
        return {value for value in self.values if as_number(value) is None}

    def are_numbers(self) -> bool:
        values: Collection[Any] = self.declared or ()
        return None not in map(as_number, (*self.values, *values))

    def levels(self) -> list[Any]:
        if self.declared is not None:
            levels = [value for value in self.declared if value in self.values]
        else:
            try:
                levels = sorted(self.values)
            except TypeError:
                levels = sorted(
                    self.values, key=lambda value: (str(value), repr(value))
                )
        # Values of one name, such as 1 and "1", are one level.
        by_name = {level_name(level): plain(level) for level in levels}
        if self.has_missing:
            by_name.pop(level_name(None), None)
        return [*by_name.values(), *[None] * self.has_missing]

    def weighted_levels(self, levels: list[Any]) -> list[Any]:
        """Return those of some levels that occur on a row with weight."""
        if len(self.weighted) == len(self.values) + self.has_missing:
            return levels
        places = places_among(levels, list(self.weighted))[1:]
        return [levels[k] for k in np.unique(places[places >= 0]).tolist()]
