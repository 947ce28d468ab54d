"""The one path by which data enters an estimator. Nothing here changes its input."""

import copy
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, check_random_state, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from ..._core import Array
from ..._distributed.partitions.lineage import is_frame
from .frames import unbatched

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
# Squares of values within these limits, and their sums, are representable.
_LARGEST, _SMALLEST = 1e100, 1e-100


class ColumnMismatch(ValueError):
    """X's columns are not those that a model was fitted on."""


def check_magnitude(values: Array, name: str, fitting: bool = True) -> None:
    """Refuse NaN, infinity and, for fitting, values whose squares do not exist."""
    flat = values.ravel(order="K")
    with np.errstate(all="ignore"):
        if (
            _SMALLEST**2 * flat.size < float(np.dot(flat, flat)) < _LARGEST**2
            or not flat.size
        ):
            return
    largest = max(float(flat.max()), -float(flat.min()))
    if np.isnan(largest):
        raise ValueError(
            f"Input {name} contains NaN. Impute or drop the missing values."
        )
    if np.isinf(largest):
        raise ValueError(f"Input {name} contains infinity.")
    if fitting and (
        largest > _LARGEST or (0 < largest < _SMALLEST and name in ("X", "y"))
    ):
        raise ValueError(
            f"The largest magnitude in {name} is {largest:.3g}, which is too "
            f"{'large' if largest > 1 else 'small'} to square safely. Rescale {name} "
            f"to between {_SMALLEST:g} and {_LARGEST:g}."
        )


def _in_native_order(X: Any) -> Any:
    """Return a sparse matrix whose arrays are in this machine's byte order."""
    swapped = {
        name: values.astype(values.dtype.newbyteorder("="))
        for name in ("data", "indices", "indptr", "row", "col")
        if isinstance(values := getattr(X, name, None), np.ndarray)
        and not values.dtype.isnative
    }
    X = copy.copy(X) if swapped else X
    for name, values in swapped.items():
        setattr(X, name, values)
    return X


def _check_sparse_structure(X: Any) -> None:
    """Refuse indices that would send a kernel, or scipy, out of bounds."""
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D sparse X, got shape {X.shape}.")
    if X.format in ("csr", "csc", "bsr"):
        shape = np.array(X.shape) // (X.blocksize if X.format == "bsr" else 1)
        count, length = shape[::-1] if X.format == "csc" else shape
        starts = X.indptr
        sound = starts.size == count + 1 and starts[0] == 0
        sound = sound and (starts[1:] >= starts[:-1]).all()
        sound = sound and starts[-1] <= X.indices.size == len(X.data)
        axes = [(X.indices[: starts[-1]], length)] if sound else []
    elif X.format == "coo":
        sound = X.row.size == X.col.size == X.data.size
        axes = [(X.row, X.shape[0]), (X.col, X.shape[1])]
    else:
        return
    for indices, length in axes:
        # Read as unsigned, a negative index is a very large one.
        unsigned = indices.view(f"u{indices.itemsize}")
        sound = sound and (not indices.size or unsigned.max() < length)
    if not sound:
        raise ValueError(
            "Sparse X is corrupt: its indices or index pointers are out of range or "
            "inconsistent."
        )


def sparse_columns(frame: Any) -> Any:
    """Return a pandas DataFrame with some sparse columns as a CSC matrix."""
    fills = [getattr(kind, "fill_value", None) for kind in frame.dtypes]
    omits_zeros = np.array(
        [isinstance(fill, Real | np.bool_) and not fill for fill in fills]
    )
    parts = [frame.iloc[:, omits_zeros].sparse.to_coo()] if omits_zeros.any() else []
    if not omits_zeros.all():
        others = frame.iloc[:, ~omits_zeros].to_numpy(na_value=np.nan, dtype=float)
        parts.append(sparse.coo_matrix(others))
    positions = np.argsort(~omits_zeros, kind="stable").argsort()
    return sparse.hstack(parts, "csc")[:, positions]


def check_matrix(X: Any, model: Any = None, fitting: bool = True) -> Any:
    """Return X as a float array, or as canonical CSR or CSC."""
    dtypes = X.dtypes if is_frame(X) and X.ndim == 2 else ()
    if any(hasattr(kind, "fill_value") for kind in dtypes):
        X = sparse_columns(X)
    if sparse.issparse(X):
        _check_sparse_structure(X := _in_native_order(X))
        plain = X.format in ("csr", "csc")
    else:
        plain = type(X) is np.ndarray and X.ndim == 2
    if not (plain and X.dtype in _FLOATS and X.dtype.isnative and min(X.shape) > 0):
        X = check_array(
            X,
            accept_sparse=("csr", "csc"),
            dtype=[np.float64, np.float32],
            ensure_all_finite=False,
            ensure_min_samples=int(fitting),  # a filter may leave a partition empty
            estimator=model,
            input_name="X",
        )
    if not sparse.issparse(X):
        if fitting and not (X.flags.forc and X.flags.aligned):
            X = np.array(X, order="C")
        check_magnitude(X, "X", fitting)
        return X
    if fitting:
        if max(X.shape) >= 2**32:
            raise ValueError(f"X has shape {X.shape}; each side must be below 2**32.")
        # A new wrapper: the caller's may hold an outdated flag, and must not get one.
        X = type(X)((X.data, X.indices, X.indptr), shape=X.shape)
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
    check_magnitude(X.data, "X", fitting)
    return X


class _Header:
    """A frame's shape and names, in the protocol that scikit-learn 1.6 reads."""

    def __init__(self, frame: Any) -> None:
        self.shape = frame.shape
        self._names = list(getattr(frame, "column_names", frame.columns))

    def __len__(self) -> int:
        return int(self.shape[0])

    def __dataframe__(self) -> "_Header":
        return self

    def column_names(self) -> list[str]:
        return self._names


def _with_readable_names(frame: Any) -> Any:
    """Return a frame, or its header if this scikit-learn cannot find its names."""
    if isinstance(frame.columns, list):  # polars and Arrow may lack that protocol
        probe = BaseEstimator()
        validate_data(probe, frame, skip_check_array=True)
        if not hasattr(probe, "feature_names_in_"):
            return _Header(frame)
    return frame


def _check_width(model: Any, n_features: int) -> None:
    first = np.transpose(model.coefs_[0]) if hasattr(model, "coefs_") else model.coef_
    if (expected := np.shape(first)[-1]) != n_features:
        raise ColumnMismatch(
            f"X has {n_features} features, but {type(model).__name__} is expecting "
            f"{expected} features as input."
        )


def check_features(model: Any, X: Any, *, reset: bool, fitting: bool = True) -> Any:
    """Check X, and record or compare its number of features and their names."""
    checked = (
        check_matrix(X, model, fitting) if getattr(X, "columns", None) is None else None
    )
    expected = getattr(model, "n_features_in_", None)
    if expected is None and not reset:  # the coefficients were set by hand
        _check_width(model, np.shape(X if checked is None else checked)[1])
    unnamed = type(X) is np.ndarray and "feature_names_in_" not in vars(model)
    if unnamed and reset:
        model.n_features_in_ = X.shape[1]
    elif not (unnamed and X.shape[1] == expected):
        check_names(model, X if checked is None else checked, reset)
    return check_matrix(X, model, fitting) if checked is None else checked


def check_names(model: Any, X: Any, reset: bool) -> None:
    """Record or compare the number of X's columns, and their names."""
    named = _with_readable_names(unbatched(X)) if hasattr(X, "columns") else X
    try:
        validate_data(model, named, reset=reset, skip_check_array=True)
    except ValueError as error:
        raise ColumnMismatch(*error.args) from None


def check_column_layout(model: Any, X: Any, reset: bool) -> None:
    """Record or compare the columns of a lazy collection, without computing it."""
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D X, got {X.ndim} dimension(s).")
    if np.isnan(X.shape[1]):
        raise ValueError(
            "X has an unknown number of columns; call compute_chunk_sizes()."
        )
    sample = np.empty((1, X.shape[1]))
    if hasattr(X, "columns"):
        import pandas

        sample = pandas.DataFrame(sample, columns=X.columns)
    check_names(model, sample, reset)


def _check_length(values: Array, n_rows: int, name: str) -> None:
    if len(values) != n_rows:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: X has "
            f"{n_rows} and {name} has {len(values)}."
        )


def require_target(model: Any, y: Any) -> None:
    if y is None:
        raise ValueError(
            f"{type(model).__name__} requires y to be passed, but the target y is None."
        )
    if sparse.issparse(y):
        raise ValueError("Sparse y is not supported: pass y.toarray().")


def _as_floats(values: Any, name: str) -> Array:
    if not (type(values) is np.ndarray and values.dtype.kind in "fiub" and values.ndim):
        values = check_array(
            values,
            ensure_2d=False,
            dtype=np.float64,
            ensure_all_finite=False,
            input_name=name,
        )
    floats = np.ascontiguousarray(values, dtype=np.float64)
    check_magnitude(floats, name)
    return floats


def check_real_target(
    model: Any, y: Any, n_rows: int, multi_output: bool = False
) -> Array:
    require_target(model, y)
    y = _as_floats(y, "y")
    if y.ndim != 1 and not (multi_output and y.ndim == 2 and y.shape[1]):
        y = column_or_1d(y, warn=True)
    _check_length(y, n_rows, "y")
    return y


def check_labels(model: Any, y: Any, n_rows: int) -> tuple[Array, Array]:
    """Return the distinct labels, and each row's position among them."""
    require_target(model, y)
    if not (type(y) is np.ndarray and y.ndim == 1):
        kind = getattr(getattr(y, "dtype", None), "numpy_dtype", None)
        if kind is not None and not y.isna().any():  # a nullable pandas column
            y = y.to_numpy(kind)
        y = column_or_1d(y if getattr(y, "ndim", 1) == 2 else np.asarray(y), warn=True)
    _check_length(y, n_rows, "y")
    try:
        classes = _two_values(y)
        classes = np.unique(y) if classes is None else classes
    except TypeError as error:
        raise ValueError("y has missing labels, or labels of mixed types.") from error
    if classes.dtype.kind == "f":
        check_magnitude(classes, "y", fitting=False)
    if classes.dtype.kind not in "iubU" and not (
        classes.dtype.kind == "f" and (classes % 1 == 0).all()
    ):
        check_classification_targets(y)
    if classes.size == 2:
        return classes, (y == classes[1:]).astype(np.intp)
    return classes, np.searchsorted(classes, y)


def is_multilabel(y: Any) -> bool:
    """Tell whether y has a column for each of several labels."""
    if not hasattr(y, "shape") and isinstance(y, list | tuple) and y:
        return np.ndim(y[0]) == 1 and len(y[0]) > 1
    shape: Any = getattr(y, "shape", ())
    return len(shape) == 2 and shape[1] > 1


def check_indicators(y: Any, n_rows: int) -> Array:
    """Return a matrix of zeros and ones as bytes, with each label's side by side."""
    if sparse.issparse(y):
        _check_sparse_structure(y := _in_native_order(y))
        y = sparse.csc_array(y, copy=True)
        y.sum_duplicates()
        values = y.data
    else:
        y = values = np.asarray(y)
    try:
        is_binary = bool(((values == 0) | (values == 1)).all())
    except TypeError:  # a missing value of pandas
        is_binary = False
    if not is_binary:
        raise ValueError(
            f"y has {y.shape[1]} columns, so it is read as multilabel, and may hold "
            "only 0 and 1. For several targets with classes of their own, use "
            "MultiOutputClassifier."
        )
    y = y.astype(np.int8)
    y = y.toarray(order="F") if sparse.issparse(y) else np.asfortranarray(y)
    _check_length(y, n_rows, "y")
    return y


def _two_values(y: Array) -> Array | None:
    """Return the labels if they are two numbers, the usual case, without a sort."""
    if y.dtype.kind not in "fiub" or not y.size:
        return None
    ends = np.array([y.min(), y.max()])
    count = np.count_nonzero(y == ends[0]) + np.count_nonzero(y == ends[1])
    return ends if count == y.size else None


def check_vector(values: Any, size: int, name: str) -> Array:
    """Return finite floats, one for each of ``size`` things."""
    if np.isscalar(values):
        values = np.full(size, values)
    vector = _as_floats(values, name)
    if vector.shape != (size,):
        raise ValueError(
            f"{name} has shape {vector.shape}, but its length must be {size}."
        )
    return vector


def check_offset(offset: Any, n_rows: int, has_one_predictor: bool) -> Array:
    if not has_one_predictor:
        raise ValueError(
            "An offset needs a linear model with one linear predictor: one target, or "
            "two classes."
        )
    return check_vector(offset, n_rows, "offset")


def check_weights(weights: Any, size: int, name: str) -> Array:
    vector = check_vector(weights, size, name)
    if vector.min() < 0:
        raise ValueError(f"Negative values are not allowed in {name}.")
    return vector


def check_sample_weight(sample_weight: Any, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = check_weights(sample_weight, n_rows, "sample_weight")
    if not weights.any():
        raise ValueError("Every sample_weight is zero; at least one must be non-zero.")
    return weights


def class_factors(class_weight: Any, classes: Array, masses: Array) -> Array:
    """Return the factor on each class's rows, given each class's total weight."""
    if class_weight is None:
        return np.ones(classes.size)
    if isinstance(class_weight, str):
        return (
            masses.sum() / max(np.count_nonzero(masses), 1) / (masses + (masses == 0))
        )
    labels = classes.tolist()
    unknown = [label for label in class_weight if label not in labels]
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(
            f"class_weight names {unknown}, which are not among the classes {labels}."
        )
    return check_weights(
        [class_weight.get(label, 1.0) for label in labels], len(labels), "class_weight"
    )


def label_factors(class_weight: Any, y: Array, weights: Array) -> Array:
    """Return the factors on the rows without each label, and with it."""
    present = weights @ y
    masses = np.column_stack([weights @ (1 - y), present])
    return np.array([class_factors(class_weight, np.arange(2), row) for row in masses])


def require_two_classes(classes: Array) -> None:
    if classes.size < 2:
        raise ValueError(
            f"y has only one class, {classes.tolist()}; at least 2 classes are needed."
        )


def require_some_weight(masses: Array) -> None:
    if not masses.any():
        raise ValueError(
            "Every training row has weight zero, through sample_weight or class_weight."
        )


def make_rng(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, int | np.integer | np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_random_state(random_state).randint(2**31))


def as_csr(coef: Any) -> Any:
    """Return coefficients in the sparse class that scikit-learn is set to use."""
    as_array = get_config().get("sparse_interface") == "sparray"
    return (sparse.csr_array if as_array else sparse.csr_matrix)(coef)


def dense(coef: Any) -> Array:
    """Return coefficients as an array; they may be sparse, or set by hand."""
    return coef.toarray() if sparse.issparse(coef) else np.asarray(coef)
