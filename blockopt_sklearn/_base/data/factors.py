"""Which columns are factors, and with which levels."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..._core import Array
from ..reporting import listed, warn
from .frames import Kind, column_kinds
from .levels import Found
from .schema import Factor, Schema, date_error

#: A column is an identifier if its levels are over this share of at least so many rows.
_IDENTIFYING, _FEWEST_ROWS = 0.8, 20
#: Text is numbers with some strays if there are so many numbers for each stray; or if
#: it has the second count of numbers, and the strays are the usual marks of a gap.
_NUMBERS_PER_STRAY, _FEWEST_NUMBERS = 7, 3
_GAPS = {"", "?", "-", ".", "na", "n/a", "nan", "null", "none", "missing", "unknown"}


class FactorFinder:
    """Applies ``categorical_features``, the ``setting``, to columns of some kinds.

    The ``absorbed`` columns of a table are factors too.
    """

    def __init__(
        self,
        header: Schema,
        kinds: Sequence[Kind],
        setting: Any,
        absorbed: Sequence[Any] = (),
    ) -> None:
        self.header, self.kinds = header, kinds
        self.rule = setting if isinstance(setting, str) else None
        self.named = header.positions(absorbed, "absorb")
        if not self.rule:
            self.named += header.positions(list(setting), "categorical_features")

    def candidates(self) -> list[int]:
        """Return the columns whose values must be seen, to tell what they are."""
        wanted = set(self.named)
        for j, kind in enumerate(self.kinds):
            if kind in ("date", "duration") and j not in wanted:
                raise date_error(self.header.name_of(j))
            if kind in ("category", "text"):
                wanted.add(j)
        return sorted(wanted)

    def _is_labelled(self, position: int, column: Found) -> bool:
        return self.kinds[position] == "category" or isinstance(column.sample, str)

    def is_factor(self, position: int, column: Found) -> bool:
        """Tell whether one of the candidates is a factor; refuse what is neither."""
        if position in self.named:
            return True
        name, is_text = self.header.name_of(position), self.kinds[position] == "text"
        if is_text and isinstance(column.sample, datetime.date | datetime.time):
            raise date_error(name)
        by_dtype = self.rule == "from_dtype" and self._is_labelled(position, column)
        if not by_dtype and (self.rule is None or column.are_numbers()):
            return False
        count, n_rows = column.fewest_levels, column.n_rows
        if n_rows >= _FEWEST_ROWS and count > _IDENTIFYING * n_rows:
            raise ValueError(
                f"Column {name!r} of X has {'over ' * column.is_abridged}{count:,} "
                f"levels in {n_rows:,} rows, so it looks like an identifier, which "
                "predicts nothing. Drop it, or else name it in categorical_features. "
                f"{_describe_strays(column)}".rstrip()
            )
        return True

    def schema(self, found: dict[int, Found]) -> Schema:
        """Return the factors among the candidates, each with all its levels."""
        factors, numeric, guesses = {}, [], self.rule == "auto"
        for j, column in found.items():
            name = self.header.name_of(j)
            if not self.is_factor(j, column):
                numeric += [name] * (guesses and self._is_labelled(j, column))
                continue
            factors[j] = Factor(
                levels=column.levels(), unpenalised=False, has_reference=False,
                missing_is_na=column.missing_is_na,
            )  # fmt: skip
            if guesses and j not in self.named and (strays := _describe_strays(column)):
                warn(
                    f"Column {name!r} of X is fitted as a factor of "
                    f"{len(factors[j]['levels']):,} levels. {strays} To confirm the "
                    "factor, name it in categorical_features."
                )
        if numeric:
            warn(
                f"The levels of {listed(numeric)} read as numbers, and are fitted as "
                'such. For a factor, pass categorical_features="from_dtype" or name it '
                "there. For a number, convert the column."
            )
        return replace(self.header, factors=factors)


def refuse_times(X: Any) -> None:
    """Refuse a frame with dates or durations, for a model that has no factors."""
    for j, kind in enumerate(column_kinds(X) or ()):
        if kind in ("date", "duration"):
            raise date_error(str(list(getattr(X, "column_names", X.columns))[j]))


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


def with_references(
    schema: Schema, found: dict[int, Found], is_free: Array, has_constant: bool
) -> Schema:
    """Return a schema's final form, given which of its terms have no penalty."""
    factors = {j: factor.copy() for j, factor in schema.factors.items()}
    for j, factor in factors.items():
        if is_free[schema.owners == j].all():
            # Without an intercept, the first such factor stands in for one, as in R.
            factor["unpenalised"], factor["has_reference"] = True, has_constant
            has_constant = True
            # Nothing would decide a level without weight.
            levels = factor["levels"]
            factor["levels"] = found[j].weighted_levels(levels) or levels
    return replace(schema, factors=factors)
