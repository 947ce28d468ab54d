"""A model's columns, and the matrix that they become, with each factor one-hot.

A number is one *term*, and a factor has one for each level. Each term but a reference
level has a coefficient. Levels are matched by value, since another frame may number
them otherwise.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NotRequired, TypedDict

import numpy as np
from scipy import sparse

from ..._core import Array, cached_property, one_hot_rows
from ...exceptions import UnseenLevelWarning
from ..reporting import listed, warn
from . import validation
from .frames import Codes, Column, column_kinds, columns_of
from .levels import level_name, places_among

#: More columns of numbers may be the dummies of a factor, which the core could find.
_MOST_NUMBERS = 30


class Factor(TypedDict):
    #: In the order of the coefficients. A missing value is None, and comes last.
    levels: list[Any]
    #: Whether it has no penalty, and whether its first level has no coefficient.
    unpenalised: bool
    has_reference: bool
    #: Whether its missing values were pandas' NA. Format 3 did not save it.
    missing_is_na: NotRequired[bool]


@dataclass(frozen=True, eq=False)
class Schema:
    """It is saved as ``n_features_in_``, ``feature_names_in_`` and ``_factors_``."""

    n_columns: int
    #: It is empty if the columns have none.
    names: Any = ()
    factors: Mapping[int, Factor] = field(default_factory=dict)

    def name_of(self, column: int) -> str:
        return str(self.names[column]) if len(self.names) else f"x{column}"

    def positions(self, entries: Sequence[Any], setting: str) -> list[int]:
        """Return the columns that a mask, or some names and positions, stand for."""
        count = self.n_columns
        if not entries:
            return []
        if all(isinstance(entry, bool | np.bool_) for entry in entries):
            if len(entries) != count:
                raise ValueError(
                    f"{setting} is a mask of {len(entries)}, but X has {count} columns."
                )
            return np.flatnonzero(entries).tolist()
        places: dict[Any, int] = {name: j for j, name in enumerate(self.names)}
        places |= {j: j for j in range(count)}
        unknown = [
            entry
            for entry in entries
            if not (isinstance(entry, str | Integral) and entry in places)
        ]
        if unknown:
            raise ValueError(
                f"{setting} has {unknown}, which are not names or positions of X's "
                f"{count} columns."
            )
        return [places[entry] for entry in entries]

    def of_columns(self, columns: list[int]) -> "Schema":
        factors = {
            k: self.factors[j] for k, j in enumerate(columns) if j in self.factors
        }
        return Schema(len(columns), list(map(self.name_of, columns)), factors)

    @cached_property
    def owners(self) -> Array:
        """Each term's column."""
        widths = np.ones(self.n_columns, np.intp)
        for j, factor in self.factors.items():
            widths[j] = len(factor["levels"])
        return np.repeat(np.arange(self.n_columns), widths)

    @cached_property
    def _starts(self) -> Array:
        return np.searchsorted(self.owners, np.arange(self.n_columns))

    @cached_property
    def kept(self) -> Array:
        """Whether each term has a coefficient."""
        kept = np.ones(self.owners.size, bool)
        for j, factor in self.factors.items():
            kept[self._starts[j]] = not factor["has_reference"]
        return kept

    @property
    def n_coefficients(self) -> int:
        return int(np.count_nonzero(self.kept)) if self.factors else self.n_columns

    @property
    def is_level(self) -> Array:
        """Whether each coefficient belongs to a factor."""
        return np.isin(self.owners[self.kept], list(self.factors))

    @property
    def runs(self) -> Array | None:
        """The edges between the columns' coefficients, as in ``Matrix.runs``."""
        if not self.factors or self.n_columns - len(self.factors) > _MOST_NUMBERS:
            return None
        owners = self.owners[self.kept]
        return np.flatnonzero(np.diff(owners, prepend=-1, append=-1))

    def places(self) -> list[Array]:
        """Return the coefficients of each column's terms; -1 for a reference."""
        places = np.where(self.kept, self.kept.cumsum() - 1, -1)
        return np.split(places, self._starts[1:])

    def places_in(self, length: int, setting: str) -> Array:
        """Return each coefficient's place in a list for the columns or the terms."""
        if length == self.n_columns:
            return self.owners[self.kept]
        if length == self.owners.size:
            return self.kept.nonzero()[0]
        raise ValueError(
            f"{setting} has {length} values, but X has {self.n_columns} columns."
        )

    def term_names(self) -> list[str]:
        names: list[str] = []
        for j, name in enumerate(map(self.name_of, range(self.n_columns))):
            if j in self.factors:
                levels = self.factors[j]["levels"]
                names += [f"{name}[{level_name(level)}]" for level in levels]
            else:
                names.append(name)
        return names

    def coefficient_names(self) -> Array:
        return np.array(self.term_names(), object)[self.kept]

    def encode(
        self,
        X: Any,
        fitting: bool,
        counted: Array | None = None,
        columns: list[Column] | None = None,
    ) -> Any:
        """Return the checked matrix, for X whose columns are known to be these.

        Only the ``counted`` rows need to have known levels. ``columns`` are X's own.
        """
        try:
            if not self.factors:
                return validation.check_matrix(X, None, fitting)
            return self._one_hot(X, columns or columns_of(X), fitting, counted)
        except (TypeError, ValueError):
            if self.factors or column_kinds(X):
                self.name_the_fault(X)
            raise

    def _one_hot(
        self, X: Any, columns: list[Column], fitting: bool, counted: Array | None
    ) -> Any:
        shape = X.shape[0], self.n_coefficients
        if fitting and not all(shape):
            raise ValueError(f"X has shape {X.shape}, and leaves nothing to fit.")
        places, unseen = self.places(), list[str]()
        stored, values, targets = [], [], []
        for j, column in enumerate(columns):
            if j in self.factors:
                codes = self.codes(j, column)
                values.append(codes.numbers)
                targets.append(self._matched(j, codes, places[j], unseen, counted))
            elif column.is_sparse:
                stored.append(j)
            else:
                values.append(self._numbers(j, column))
                targets.append(places[j])
        matrix = sparse.csr_array(one_hot_rows(values, targets, shape[0]), shape)
        if stored:
            part = sparse.coo_array(validation.sparse_columns(X.iloc[:, stored]))
            own = np.concatenate([places[j] for j in stored])[part.col]
            matrix = matrix + sparse.csr_array((part.data, (part.row, own)), shape)
        validation.check_magnitude(matrix.data, "X", fitting)
        if unseen:
            warn(
                "X has levels that fit did not see, which add nothing: "
                f"{listed(unseen)}.",
                UnseenLevelWarning,
            )
        return matrix

    def _matched(
        self,
        column: int,
        codes: Codes,
        places: Array,
        unseen: list[str],
        counted: Array | None,
    ) -> Array:
        """Return the coefficient for each code; -1 where there is none."""
        factor, (numbers, values, _) = self.factors[column], codes
        found = places_among(factor["levels"], values)
        numbers = numbers if counted is None else numbers[counted]
        if found[1:].min(initial=0) < 0 or (found[0] < 0 and not numbers.all()):
            name, labels = self.name_of(column), [None, *values]
            occurs = np.bincount(numbers, minlength=found.size) > 0
            new = np.flatnonzero((found < 0) & occurs).tolist()
            names = [f"{name}[{level_name(labels[code])}]" for code in new]
            if names and factor["unpenalised"]:
                raise ValueError(
                    f"Column {name!r} of X has levels that fit did not see: "
                    f"{listed(names)}. The factor has no penalty, so nothing says what "
                    "they should add."
                )
            unseen += names
        # One place more, as a single one would mean a column of numbers.
        return np.append(np.where(found >= 0, places[found], -1), -1)

    def codes(self, position: int, column: Column) -> Codes:
        try:
            hash(next(iter(column.codes.values), None))
        except Exception as error:  # each library has errors of its own
            raise ValueError(
                f"Column {self.name_of(position)!r} of X holds neither numbers nor "
                f"labels: {error}"
            ) from error
        return column.codes

    def _numbers(self, position: int, column: Column) -> Array:
        if column.kind in ("date", "duration"):
            raise date_error(self.name_of(position))
        try:
            return column.numbers()
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Column {self.name_of(position)!r} of X must hold numbers, as it is "
                f"not among the model's categorical_features: {error}"
            ) from error

    def name_the_fault(self, X: Any) -> None:
        """Raise an error for the first column of numbers that are not all finite."""
        for j, column in enumerate(columns_of(X)):
            if (
                j in self.factors
                or np.isfinite(values := self._numbers(j, column)).all()
            ):
                continue
            where = f"in column {self.name_of(j)!r}"
            if np.isnan(values).any():
                raise ValueError(
                    f"Input X contains NaN, {where}. Impute or drop the missing values."
                )
            raise ValueError(f"Input X contains infinity, {where}.")


def date_error(name: str) -> ValueError:
    return ValueError(
        f"Column {name!r} of X holds dates or times, or durations. Turn it into a "
        "number, such as days since some start, or into a factor, such as the month."
    )
