"""X times the coefficients. A few sparse rows read only those of their own values."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._core import Array
from .data.validation import dense

#: Coefficients are picked out of a model with at least so many, if X has so many
#: columns for each stored value. Else a copy of them all is as quick.
_MANY_COEFFICIENTS, _COLUMNS_PER_VALUE = 30_000, 4


def product(X: Any, coef: Any) -> Array:
    """Return ``X @ coef.T``; either may be sparse."""
    if sparse.issparse(X) and _picking_pays(X, coef):
        X = X.tocsr()
        count, pick = X.nnz, _looked_up if sparse.issparse(coef) else _indexed
        parts = X.data[:count], np.arange(count, dtype=X.indptr.dtype), X.indptr
        return type(X)(parts, shape=(X.shape[0], count)) @ pick(coef, X.indices[:count])
    return dense(X @ coef.T)


def _picking_pays(X: Any, coef: Any) -> bool:
    if not sparse.issparse(coef):
        is_large = coef.size >= _MANY_COEFFICIENTS
        return bool(is_large and _COLUMNS_PER_VALUE * X.nnz < X.shape[1])
    is_few = X.nnz * coef.shape[0] < X.shape[1] + coef.nnz
    is_sorted = coef.format == "csr" and coef.has_canonical_format
    return bool(is_few and is_sorted and coef.nnz and coef.ndim == 2)


def _indexed(coef: Array, columns: Array) -> Array:
    return coef.T[columns]


def _looked_up(coef: Any, columns: Array) -> Array:
    """Do the same for CSR, by bisection in each of its rows."""
    columns, starts = columns.astype(coef.indices.dtype), coef.indptr
    spans = pairwise(starts.tolist())
    places = [coef.indices[low:high].searchsorted(columns) for low, high in spans]
    found = np.transpose(places) + starts[:-1]
    is_stored = coef.indices.take(found, mode="clip") == columns[:, None]
    return coef.data.take(found, mode="clip") * (is_stored & (found < starts[1:]))
