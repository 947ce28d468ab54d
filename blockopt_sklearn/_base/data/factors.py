"""Which columns are factors, with which levels; and the coefficients that they get.

A fitted model keeps ``_factors_``, a plain dict of each ``Factor`` by its position.
"""

import datetime
from collections.abc import Mapping, Sequence
from numbers import Integral
from types import MappingProxyType
from typing import Any, NotRequired, TypedDict

import numpy as np

from ..._core import Array
from ..reporting import listed, warn
from .frames import Kind, column_kinds
from .levels import Found, level_name

#: A column is an identifier if its levels are over this share of at least so many rows.
_IDENTIFYING, _FEWEST_ROWS = 0.8, 20
#: Text is numbers with some strays if there are so many numbers for each stray; or if
#: it has the second count of numbers, and the strays are the usual marks of a gap.
_NUMBERS_PER_STRAY, _FEWEST_NUMBERS = 7, 3
_GAPS = {"", "?", "-", ".", "na", "n/a", "nan", "null", "none", "missing", "unknown"}


class Factor(TypedDict):
    #: In the order of the coefficients. A missing value is None, and comes last.
    levels: list[Any]
    #: Whether it has no penalty, and whether its first level has no coefficient.
    unpenalised: bool
    has_reference: bool
    #: Whether its missing values were pandas' NA. Format 3 did not save it.
    missing_is_na: NotRequired[bool]


NO_FACTORS: Mapping[int, Factor] = MappingProxyType({})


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
        if kind in ("date", "duration") and j not in named:
            raise date_error(column_name(model, j))
    return [
        j for j, kind in enumerate(kinds) if j in named or kind in ("category", "text")
    ]


def refuse_times(X: Any) -> None:
    """Refuse a frame with dates or durations, for a model that has no factors."""
    for j, kind in enumerate(column_kinds(X) or ()):
        if kind in ("date", "duration"):
            raise date_error(str(list(getattr(X, "column_names", X.columns))[j]))


def date_error(name: str) -> ValueError:
    return ValueError(
        f"Column {name!r} of X holds dates or times, or "
        "durations. Turn it into a number, such as days since some start, or into a "
        "factor, such as the month."
    )


def is_factor(model: Any, position: int, kind: Kind, column: Found) -> bool:
    """Tell whether one of the ``candidates`` is a factor; refuse what is neither."""
    named = listed_factors(model)
    if named is not None and position in named:
        return True
    if kind == "text" and isinstance(column.sample, datetime.date | datetime.time):
        raise date_error(column_name(model, position))
    if named is not None:
        return False
    by_dtype = model.categorical_features == "from_dtype" and _is_labelled(kind, column)
    if not by_dtype and column.are_numbers():
        return False
    count, n_rows = column.fewest_levels, column.n_rows
    if n_rows >= _FEWEST_ROWS and count > _IDENTIFYING * n_rows:
        raise ValueError(
            f"Column {column_name(model, position)!r} of X has "
            f"{'over ' * column.is_abridged}{count:,} levels in {n_rows:,} rows, so it "
            "looks like an identifier, which predicts nothing. Drop it, or else name "
            f"it in categorical_features. {_describe_strays(column)}".rstrip()
        )
    return True


def _is_labelled(kind: Kind, column: Found) -> bool:
    return kind == "category" or isinstance(column.sample, str)


def _describe_strays(column: Found) -> str:
    """Return a sentence on the few values that keep a column from being numbers."""
    strays = column.non_numbers()
    n_numbers = len(column.values) - len(strays)
    are_gaps = all(str(value).strip().lower() in _GAPS for value in strays)
    fewest = _FEWEST_NUMBERS if are_gaps else _NUMBERS_PER_STRAY * len(strays)
    if not strays or n_numbers < fewest:
        return ""
    return (
        f"Its values are numbers, except for {listed(sorted(map(repr, strays)))}: to "
        "fit it as a number, replace those."
    )


def find_factors(
    model: Any, kinds: Sequence[Kind], found: dict[int, Found]
) -> dict[int, Factor]:
    """Return the factors among the ``candidates``, each with all its levels."""
    factors, numeric = {}, []
    guesses = isinstance(model.categorical_features, str)
    guesses = guesses and model.categorical_features == "auto"
    for j, column in found.items():
        name = column_name(model, j)
        if not is_factor(model, j, kinds[j], column):
            numeric += [name] * (guesses and _is_labelled(kinds[j], column))
            continue
        factors[j] = Factor(
            levels=column.levels(), unpenalised=False, has_reference=False,
            missing_is_na=column.missing_is_na,
        )  # fmt: skip
        if guesses and (strays := _describe_strays(column)):
            warn(
                f"Column {name!r} of X is fitted as a factor of "
                f"{len(factors[j]['levels']):,} levels. {strays} To confirm the "
                "factor, name it in categorical_features."
            )
    if numeric:
        warn(
            f"The levels of {listed(numeric)} read as numbers, and are fitted as such. "
            'For a factor, pass categorical_features="from_dtype" or name it there. '
            "For a number, convert the column."
        )
    return factors


def with_references(model: Any, is_free: Array) -> dict[int, Factor]:
    """Return a model's factors, given which of all their levels have no penalty."""
    owners, factors = Layout(model).owners, {}
    # Without an intercept, the first such factor stands in for one, as in R.
    has_constant = bool(model.fit_intercept or model._loss.coupled)
    for j, factor in model._factors_.items():
        unpenalised = bool(is_free[owners == j].all())
        factors[j] = factor.copy()
        factors[j]["unpenalised"] = unpenalised
        factors[j]["has_reference"] = unpenalised and has_constant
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
