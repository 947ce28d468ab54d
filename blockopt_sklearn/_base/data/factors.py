"""Which columns are factors, with which levels; and the coefficients that they get.

A fitted model keeps ``_factors_``, a plain dict of each ``Factor`` by its position.
"""

import datetime
from collections.abc import Mapping, Sequence
from numbers import Integral
from types import MappingProxyType
from typing import Any, NamedTuple, TypedDict

import numpy as np

from ..._core import Array
from ..reporting import listed, warn
from .frames import Column, Kind

#: A column is an identifier if its levels are over this share of at least so many rows.
_IDENTIFYING, _FEWEST_ROWS = 0.8, 20


class Factor(TypedDict):
    #: In the order of the coefficients. A missing value is None, and comes last.
    levels: list[Any]
    #: Whether it has no penalty, and whether its first level has no coefficient.
    unpenalised: bool
    has_reference: bool


NO_FACTORS: Mapping[int, Factor] = MappingProxyType({})


class Found(NamedTuple):
    """The values of a column that may be a factor."""

    values: set[Any]
    #: All that its type allows, if that states them.
    declared: list[Any] | None
    has_missing: bool
    n_rows: int

    @classmethod
    def of(cls, column: Column, with_unused: bool = False) -> "Found":
        numbers, values, declared = column.codes
        counts = np.bincount(numbers, minlength=len(values) + 1)
        used = [values[k] for k in (counts[1:] + with_unused).nonzero()[0].tolist()]
        missing = bool(counts[0]) or None in used
        return cls(
            set(used) - {None}, values if declared else None, missing, len(numbers)
        )

    @classmethod
    def pooled(cls, parts: Sequence["Found"]) -> "Found":
        values, orders, missing, sizes = zip(*parts, strict=True)
        declared = orders[0] if all(order == orders[0] for order in orders) else None
        return cls(set().union(*values), declared, any(missing), sum(sizes))

    def levels(self) -> list[Any]:
        if self.declared is not None:
            levels = [value for value in self.declared if value in self.values]
        else:
            try:
                levels = sorted(self.values)
            except TypeError:
                levels = sorted(self.values, key=str)
        return [*map(_plain, levels), *[None] * self.has_missing]

    def are_numbers(self) -> bool:
        try:
            return all(np.isfinite(float(value)) for value in self.values)
        except (TypeError, ValueError):
            return False


def _plain(value: Any) -> Any:
    """Return Python's own type, and a whole number as one however it was stored."""
    if type(value) is str:
        return value
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def level_name(level: Any) -> str:
    return "nan" if level is None else str(_plain(level))


def column_name(model: Any, position: int) -> str:
    names = getattr(model, "feature_names_in_", None)
    return f"x{position}" if names is None else str(names[position])


def listed_factors(model: Any) -> list[int] | None:
    """Return the positions that ``categorical_features`` lists; None for a rule."""
    if isinstance(given := model.categorical_features, str):
        return None
    entries, count = list(given), model.n_features_in_
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        if len(entries) != count:
            raise ValueError(
                f"categorical_features is a mask of {len(entries)}, but X has {count} "
                "columns."
            )
        return np.flatnonzero(entries).tolist()
    names = getattr(model, "feature_names_in_", ())
    places: dict[Any, int] = {name: j for j, name in enumerate(names)}
    places |= {j: j for j in range(count)}
    known = (isinstance(entry, str | Integral) and entry in places for entry in entries)
    if unknown := [entry for entry, ok in zip(entries, known, strict=True) if not ok]:
        raise ValueError(
            f"categorical_features has {unknown}, which are not names or positions of "
            f"X's {count} columns."
        )
    return sorted({places[entry] for entry in entries})


def candidates(model: Any, kinds: Sequence[Kind]) -> list[int]:
    """Return the columns whose values must be seen, to tell what they are."""
    named = set(listed_factors(model) or ())
    for j, kind in enumerate(kinds):
        if kind == "date" and j not in named:
            raise date_error(model, j)
    return [
        j for j, kind in enumerate(kinds) if j in named or kind in ("category", "text")
    ]


def date_error(model: Any, position: int) -> ValueError:
    return ValueError(
        f"Column {column_name(model, position)!r} of X holds dates or times. Turn it "
        "into a number, such as days since some start, or into a factor, such as the "
        "month."
    )


def find_factors(
    model: Any, kinds: Sequence[Kind], found: dict[int, Found]
) -> dict[int, Factor]:
    """Return the factors among the ``candidates``, each with all its levels."""
    named, factors, numeric = listed_factors(model), {}, []
    for j, column in found.items():
        name, sample = column_name(model, j), next(iter(column.values), None)
        is_labelled = kinds[j] == "category" or isinstance(sample, str)
        if named is not None and j in named:
            is_factor = True
        elif isinstance(sample, datetime.date | datetime.time) and kinds[j] == "text":
            raise date_error(model, j)
        elif named is not None:
            is_factor = False
        else:
            by_dtype = model.categorical_features == "from_dtype"
            is_factor = (by_dtype and is_labelled) or not column.are_numbers()
            numeric += [name] * (is_labelled and not is_factor)
            if is_factor:
                _refuse_identifier(name, column)
        if is_factor:
            levels = column.levels()
            factors[j] = Factor(levels=levels, unpenalised=False, has_reference=False)
    if numeric:
        warn(
            f"The levels of {listed(numeric)} read as numbers, and are fitted as such. "
            'For a factor, pass categorical_features="from_dtype" or name it there. '
            "For a number, convert the column."
        )
    return factors


def _refuse_identifier(name: str, column: Found) -> None:
    count, n_rows = len(column.values), column.n_rows
    if n_rows >= _FEWEST_ROWS and count > _IDENTIFYING * n_rows:
        raise ValueError(
            f"Column {name!r} of X has {count:,} levels in {n_rows:,} rows, so it "
            "looks like an identifier, which predicts nothing. Drop it, or else name "
            "it in categorical_features."
        )


def with_references(model: Any, is_free: Array) -> dict[int, Factor]:
    """Return a model's factors, given which of all their levels have no penalty."""
    owners, factors = Layout(model).owners, {}
    # Without an intercept, the first such factor stands in for one, as in R.
    has_constant = bool(model.fit_intercept or model._loss.coupled)
    for j, factor in model._factors_.items():
        unpenalised = bool(is_free[owners == j].all())
        factors[j] = Factor(
            levels=factor["levels"],
            unpenalised=unpenalised,
            has_reference=unpenalised and has_constant,
        )
        has_constant |= unpenalised
    return factors


class Layout:
    """A model's columns and *terms*: a number is one term, and a factor one a level.

    Each term but a reference level has a coefficient.
    """

    def __init__(self, model: Any) -> None:
        self.model, self.factors = model, model._factors_
        count = getattr(model, "n_features_in_", None) or np.shape(model.coef_)[-1]
        self.widths = np.ones(count, np.intp)
        for j, factor in self.factors.items():
            self.widths[j] = len(factor["levels"])
        #: Each term's column, and whether it has a coefficient.
        self.owners = np.repeat(np.arange(self.widths.size), self.widths)
        self.kept = np.ones(self.owners.size, bool)
        self.starts = self.widths.cumsum() - self.widths
        for j, factor in self.factors.items():
            self.kept[self.starts[j]] = not factor["has_reference"]

    @property
    def n_coefficients(self) -> int:
        return int(np.count_nonzero(self.kept))

    @property
    def is_level(self) -> Array:
        """Whether each coefficient belongs to a factor."""
        return np.isin(self.owners[self.kept], list(self.factors))

    def places(self) -> list[Array]:
        """Return the coefficients of each column's terms; -1 for a reference."""
        return np.split(
            np.where(self.kept, self.kept.cumsum() - 1, -1), self.starts[1:]
        )

    def places_in(self, length: int, setting: str) -> Array:
        """Return each coefficient's place in a list for the columns or the terms."""
        if length == self.widths.size:
            return self.owners[self.kept]
        if length == self.owners.size:
            return self.kept.nonzero()[0]
        raise ValueError(
            f"{setting} has {length} values, but X has {self.widths.size} columns."
        )

    def term_names(self) -> list[str]:
        names: list[str] = []
        for j in range(self.widths.size):
            name = column_name(self.model, j)
            if j in self.factors:
                levels = self.factors[j]["levels"]
                names += [f"{name}[{level_name(level)}]" for level in levels]
            else:
                names.append(name)
        return names


def coef_names(model: Any) -> Array:
    """A name for each coefficient, such as ``age`` or ``region[north]``."""
    model._require_fitted()
    return coefficient_names(model)


def coefficient_names(model: Any) -> Array:
    layout = Layout(model)
    return np.array(layout.term_names(), object)[layout.kept]


def n_coefficients(model: Any) -> int:
    return Layout(model).n_coefficients if model._factors_ else model.n_features_in_


def numeric_variances(model: Any, variances: Array) -> Array:
    """Return the variances that ``standardize`` goes by: 1 for a level."""
    return (
        np.where(Layout(model).is_level, 1.0, variances)
        if model._factors_
        else variances
    )
