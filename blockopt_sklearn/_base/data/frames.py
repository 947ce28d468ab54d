"""The columns of a pandas, polars or Arrow frame, or of an array, read in one way."""

from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._core import Array
from ..._distributed.partitions.lineage import is_frame

Kind = Literal["number", "category", "text", "date", "duration"]
_BY_LETTER: dict[str, Kind] = dict.fromkeys("fiubc", "number")
_BY_LETTER |= {"M": "date", "m": "duration"}


class Codes(NamedTuple):
    """A column as numbers into its ``values``, from 1 on; 0 is a missing value."""

    numbers: Array
    values: list[Any]
    #: Whether the column's type states the values and their order.
    declared: bool


class Column:
    """One of an array. Subclasses read those of frames."""

    #: Whether it stores only its nonzeros.
    is_sparse = False

    def __init__(self, values: Any) -> None:
        self.values = values

    @property
    def kind(self) -> Kind:
        return _kind_of(self.values.dtype)

    @property
    def has_na(self) -> bool:
        """Whether NumPy would be given pandas' NA for a missing value."""
        return False

    def numbers(self) -> Array:
        """Return it as numbers, with NaN for a missing one; or raise an error."""
        if self.kind == "number":
            values = self._numbers()
            if values.dtype.kind == "c":
                raise ValueError("Complex data not supported")
            return values if values.dtype.kind in "fiub" else values.astype(float)
        return np.array([np.nan, *self.codes.values], np.float64)[self.codes.numbers]

    def _numbers(self) -> Array:
        return self.values

    @cached_property
    def codes(self) -> Codes:
        numbers, values, declared = self._coded()
        kind = np.result_type(numbers, np.min_scalar_type(-len(values) - 1))
        return Codes(np.add(numbers, 1, dtype=kind), values, declared)

    def _coded(self) -> tuple[Array, list[Any], bool]:
        """Return what ``Codes`` holds, but counting from 0, with -1 if missing."""
        if self.values.dtype != object:
            values, numbers = np.unique(self.values, return_inverse=True)
            present = values[values == values]  # NaN sorts last
            numbers[numbers >= present.size] = -1
            return numbers, present.tolist(), False
        places: dict[Any, int] = {}
        found = [
            -1 if _is_missing(value) else places.setdefault(value, len(places))
            for value in self.values
        ]
        return np.array(found, np.intp), list(places), False


class _PandasColumn(Column):
    @property
    def is_sparse(self) -> bool:  # type: ignore[override]
        return hasattr(self.values.dtype, "fill_value")

    @property
    def has_na(self) -> bool:
        missing = np.asarray(self.values[self.codes.numbers == 0], object)
        return any(type(value).__name__ == "NAType" for value in missing)

    def _numbers(self) -> Array:
        if isinstance(self.values.dtype, np.dtype):
            return self.values.to_numpy()
        return self.values.to_numpy(np.float64, na_value=np.nan)

    def _coded(self) -> tuple[Array, list[Any], bool]:
        if self.values.dtype.name == "category":
            values = self.values.array
            return values.codes, values.categories.tolist(), True
        if self.values.dtype.name.startswith("dictionary"):
            import pyarrow

            array = pyarrow.chunked_array(pyarrow.array(self.values))
            return _coded_by_arrow(array.combine_chunks())
        numbers, values = self.values.factorize()
        return numbers, values.tolist(), False


class _NarwhalsColumn(Column):
    @property
    def kind(self) -> Kind:
        return _kind_in_narwhals(self.values.dtype)

    def _numbers(self) -> Array:
        return self.values.to_numpy()

    def _coded(self) -> tuple[Array, list[Any], bool]:
        series = self.values
        if series.dtype.is_float():
            return Column(series.to_numpy())._coded()
        if series.implementation.is_polars():
            return _coded_by_polars(series.to_native())
        return _coded_by_arrow(series.to_arrow())


def _coded_by_polars(series: Any) -> tuple[Array, list[Any], bool]:
    import polars

    physical = series.to_physical()
    if series.dtype == polars.Enum:
        numbers = physical.cast(polars.Int64).fill_null(-1)
        return numbers.to_numpy(), series.dtype.categories.to_list(), True
    values = series.unique().drop_nulls()
    if series.dtype == polars.String:
        numbers = series.cast(polars.Enum(values)).to_physical().cast(polars.Int64)
    else:
        numbers = physical.replace_strict(
            values.to_physical(), np.arange(len(values)), return_dtype=polars.Int64
        )
    return numbers.fill_null(-1).to_numpy(), values.to_list(), False


def _coded_by_arrow(array: Any) -> tuple[Array, list[Any], bool]:
    coded = array.dictionary_encode()
    numbers, values = coded.indices.cast("int64").fill_null(-1), coded.dictionary
    return numbers.to_numpy(), values.to_pylist(), bool(coded.type.ordered)


def _is_missing(value: Any) -> bool:
    # NaN differs from itself, and pandas' NA cannot tell.
    return value is None or type(value).__name__ == "NAType" or value != value


def _kind_of(dtype: Any) -> Kind:
    """Return the kind of a dtype of NumPy or pandas."""
    if dtype.name.startswith(("category", "dictionary")):
        return "category"
    return (
        "date"
        if dtype.name.startswith("period")
        else _BY_LETTER.get(dtype.kind, "text")
    )


def _kind_in_narwhals(dtype: Any) -> Kind:
    import narwhals.stable.v2 as narwhals

    if dtype.is_numeric() or dtype == narwhals.Boolean:
        return "number"
    if dtype.is_temporal():
        return "duration" if dtype == narwhals.Duration else "date"
    return "category" if dtype in (narwhals.Categorical, narwhals.Enum) else "text"


def unbatched(X: Any) -> Any:
    """Return an Arrow batch as a table, which is what other libraries read."""
    if type(X).__name__ != "RecordBatch":
        return X
    import pyarrow

    return pyarrow.table(X)


def _in_narwhals(X: Any) -> Any:
    """Return a frame that is not pandas' own as narwhals'; None for anything else."""
    if not hasattr(X, "columns"):
        return None
    import narwhals.stable.v2 as narwhals

    frame = narwhals.from_native(unbatched(X), eager_only=True, pass_through=True)
    return frame if isinstance(frame, narwhals.DataFrame) else None


def column_kinds(X: Any) -> list[Kind] | None:
    """Return the kinds of a frame's columns, which may be Dask's; None for no frame."""
    if is_frame(X):
        if X.ndim != 2:
            return None
        dtypes = X.dtypes.tolist()
        known = {id(dtype): dtype for dtype in dtypes}  # a wide frame has only a few
        kinds = {key: _kind_of(dtype) for key, dtype in known.items()}
        return [kinds[id(dtype)] for dtype in dtypes]
    frame = _in_narwhals(X)
    return (
        None if frame is None else list(map(_kind_in_narwhals, frame.schema.dtypes()))
    )


def columns_of(X: Any) -> list[Column]:
    if is_frame(X):
        return [_PandasColumn(series) for _, series in X.items()]
    if (frame := _in_narwhals(X)) is not None:
        return list(map(_NarwhalsColumn, frame.iter_columns()))
    return list(map(Column, X.T))
