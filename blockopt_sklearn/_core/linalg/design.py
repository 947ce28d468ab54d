"""The columns a method works on: centred, scaled, and followed by the intercept.

Centring and scaling are a change of variables that leaves the objective as it is.
The intercept becomes one more column, so no method treats it specially.
"""

import copy
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from ..runtime import Array, Memo, Workers, cached_property
from .dense_copy import write_dense
from .gather import transform_columns, transform_rows
from .lines import transpose
from .matrix import Matrix
from .products import add_row_norms
from .storage import Dense, Lines

# Copies up to this many values are held in float64 even for float32 data: it costs
# little, and spares their rounding.
_PROMOTED_VALUES = 4_000_000
#: Every row counts for this share of the mean, so that none is drawn too seldom.
_LEAST_NORM = 0.1
#: A sparse value takes as long to read as this many dense ones.
SPARSE_COST = 3
#: Centring after a product loses two digits at this shift, in norms of the column.
MOST_OFF_CENTRE = 10


def pass_cost(matrix: Matrix) -> int:
    """Return the time of a product with a matrix, in readings of a dense value."""
    return matrix.n_values * (1 if matrix.dense else SPARSE_COST)


def normalisation(
    mean: Array, variance: Array, intercept: bool, dense: bool
) -> tuple[Array, Array]:
    """Return the shift and scale that give columns unit norm; scale 0 if empty."""
    if not intercept:
        shift = np.zeros_like(mean)
    elif dense:
        shift = mean
    else:
        # A column whose mean exceeds its deviation is at least half full, so
        # centring it at most doubles it. The others gain little from centring.
        shift = np.where(mean * mean > variance, mean, 0.0)
    scale = np.sqrt(variance + (mean - shift) ** 2)
    return shift, np.divide(1.0, scale, out=scale, where=scale > 0)


class ChangeOfVariables:
    """Between coefficients on X and on ``[(X - shift) * scale, 1]``."""

    def __init__(
        self, n_features: int, intercept: bool, shift: Array | None, scale: Array | None
    ) -> None:
        self.n_features, self.intercept = n_features, intercept
        self.shift, self.scale = shift, scale
        self.n_columns = n_features + intercept
        #: The factors from its coefficients to standardised ones, unless they are ones.
        self.norms: Array | None = None

    def standardised(self, coef: Array) -> Array:
        return coef if self.norms is None else coef * self.norms

    @cached_property
    def off_centre(self) -> float:
        """The largest shift, in norms of its column. Rounding grows with it."""
        if self.scale is None or self.shift is None:
            return 0.0
        return float(np.abs(self.shift * self.scale).max(initial=0.0))

    def to_original(self, coef: Array) -> tuple[Array, Array]:
        """Return the coefficients and intercepts that predict the same from X."""
        weights = coef[:, : self.n_features]
        intercepts = coef[:, -1] if self.intercept else np.zeros(len(coef))
        if self.scale is None or self.shift is None:
            return weights, intercepts
        weights = weights * self.scale
        return weights, intercepts - np.dot(weights, self.shift)

    def from_original(self, weights: Array, intercepts: Array) -> Array:
        """Invert :meth:`to_original`. Columns of scale zero get no coefficient."""
        coef = np.zeros((len(weights), self.n_columns))
        if self.scale is None or self.shift is None:
            coef[:, : self.n_features] = weights
        else:
            features = coef[:, : self.n_features]
            np.divide(weights, self.scale, out=features, where=self.scale > 0)
            intercepts = intercepts + np.dot(weights, self.shift)
        if self.intercept:
            coef[:, -1] = intercepts
        return coef


class Design(ChangeOfVariables, Memo):
    """The matrix ``[(X - shift) * scale, 1]``, formed only when a kernel needs it.

    Without ``shift`` and ``scale`` the columns are those of X. ``weights`` are those
    under which they have unit norm, if there are any.
    """

    def __init__(
        self,
        source: Matrix,
        intercept: bool,
        shift: Array | None = None,
        scale: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        super().__init__(source.n_columns, intercept, shift, scale)
        Memo.__init__(self)
        self.source, self.n_rows, self.weights = source, source.n_rows, weights
        self.n_values = source.n_values + intercept * source.n_rows
        #: What its ``columns`` and ``rows`` still lack of the shift, if anything.
        self.centres: Array | None = None
        #: The time of a product with it, in readings of a dense value.
        self.pass_cost = self.n_values * (1 if source.dense else SPARSE_COST)

    def shrunk(self, norms: Array) -> "Design":
        """Return the design whose unit columns have these norms instead."""
        shift, scale = self.transform
        design = Design(self.source, self.intercept, shift, scale * norms)
        design.norms = np.append(norms, np.ones(int(self.intercept)))
        return design

    @property
    def has_usable_raw_rows(self) -> bool:
        """Whether a Gram matrix may be made of the caller's rows, and then centred."""
        return self.source.by_rows and self.off_centre < MOST_OFF_CENTRE

    def on_one_thread(self) -> "Design":
        """Return a twin for use inside the threads that this one has."""
        _ = self.row_norms  # once, and not by every thread
        if not (self.source.dense or self.has_usable_raw_rows):
            _ = self.rows
        twin = copy.copy(self)
        twin.source = Matrix(self.source.lines, self.source.by_rows, Workers())
        return twin

    def dot(self, coef: Array) -> Array:
        """Return the linear predictor of ``coef``, a row for each output."""
        weights, intercepts = self.to_original(coef)
        if np.count_nonzero(weights):
            raw_prediction = self.source.dot(weights)
        else:
            raw_prediction = np.zeros((len(coef), self.n_rows))
        if self.intercept:
            raw_prediction += intercepts[:, None]
        return raw_prediction

    def tdot(self, rows: Array) -> Array:
        """Return the product of each row of ``rows`` with every column."""
        return self.from_products(self.source.tdot(rows), rows)

    def from_products(self, products: Array, rows: Array) -> Array:
        """Finish :meth:`tdot`, given the products with X; the rows may be summed."""
        if not self.intercept:
            return products if self.scale is None else products * self.scale
        totals = rows.sum(axis=1, keepdims=True)
        out = np.empty((len(products), self.n_columns))
        out[:, -1:], (shift, scale) = totals, self.transform
        # In place: a temporary as large as these would cost more than they do.
        features = np.multiply(totals, shift, out=out[:, :-1])
        np.subtract(products, features, out=features)
        features *= scale
        return out

    @cached_property
    def transform(self) -> tuple[Array, Array]:
        """The shift and the scale, as arrays even where there are none."""
        if self.scale is None or self.shift is None:
            return np.zeros(self.n_features), np.ones(self.n_features)
        return self.shift, self.scale

    @cached_property
    def columns(self) -> Lines:
        """The matrix, written out column by column."""
        if self.source.dense:
            return Dense(self._write_dense(False, self._dtype))
        return self._write_sparse_columns()

    @cached_property
    def single_precision_columns(self) -> Lines:
        """The columns of a dense matrix, in float32."""
        return Dense(self._write_dense(False, np.float32))

    @cached_property
    def rows(self) -> Lines:
        """The matrix, written out row by row."""
        if self.source.dense:
            return Dense(self._write_dense(True, self._dtype))
        if self.source.by_rows:
            lines = self.source.lines
            return transform_rows(lines, *self.transform, self.intercept, self._dtype)
        return transpose(self.__dict__.get("columns") or self._write_sparse_columns())

    @cached_property
    def raw_rows(self) -> Lines:
        """X itself, row by row."""
        return (
            self.source.lines if self.source.by_rows else transpose(self.source.lines)
        )

    @cached_property
    def row_norms(self) -> Array:
        """Roughly, each row's squared norm."""
        shift, scale = self.transform
        norms = np.full(self.n_rows, np.square(shift * scale).sum())
        source, squares = self.source, scale * scale
        cross = 2 * shift * squares
        add = partial(
            add_row_norms, source.lines, source.by_rows, squares, cross, norms
        )
        if source.by_rows:
            source.workers.split(add, self.n_rows, source.n_values)
        else:
            add(0, self.n_features)
        np.abs(norms, out=norms)
        norms += _LEAST_NORM * norms.mean() + self.intercept
        return norms

    @property
    def _dtype(self) -> np.dtype:
        small = self.n_values <= _PROMOTED_VALUES
        return np.dtype(np.float64) if small else self.source.lines.values.dtype

    def _write_dense(self, by_rows: bool, dtype: DTypeLike) -> Array:
        shape = (self.n_rows, self.n_columns)
        out = np.empty(shape if by_rows else shape[::-1], dtype)
        self.write(out, by_rows)
        return out

    def write(self, table: Array, by_rows: bool) -> None:
        """Write a dense design's rows, or its columns, into the corner of a table."""
        source = self.source
        given = source.lines, source.by_rows, *self.transform, table
        write = partial(write_dense, *given, by_rows != source.by_rows)
        if self.n_features:
            source.workers.split(write, source.lines.count, self.n_values)
        (table if by_rows else table.T)[:, self.n_features : self.n_columns] = 1.0

    def _write_sparse_columns(self) -> Lines:
        raw = self.source.by_columns().lines
        return transform_columns(raw, *self.transform, self.intercept, self._dtype)


class CentredDesign(Design):
    """A sparse design whose columns have mean zero under some weights, but stay sparse.

    Only the intercept's coefficient differs from that on the given design.
    """

    centres: Array

    def __init__(self, design: Design, weights: Array) -> None:
        centres = design.tdot(weights[None] / weights.sum())[0]
        centres[-1], (shift, scale) = 0.0, design.transform
        shift = shift + centres[:-1] / np.where(scale > 0, scale, np.inf)
        super().__init__(design.source, True, shift, scale)
        self.centres, self._uncentred = centres, design

    @cached_property
    def columns(self) -> Lines:
        return self._uncentred.columns

    @cached_property
    def rows(self) -> Lines:
        return self._uncentred.rows
