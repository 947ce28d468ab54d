"""X on its way into a linear model: its names are checked, a fit learns its schema, and
the schema encodes it.
"""

import copy
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..._core import Array
from ..._distributed.partitions.rows import merged, partition_tasks, sound_results
from . import validation
from .factors import FactorFinder, with_references
from .frames import Column, column_kinds, columns_of
from .levels import Found
from .schema import Schema

#: What the data is for. Along a path the estimator's own strength does not count. A
#: table of effects needs every factor to have a reference. A stream's first chunk also
#: has the levels that its columns only declare.
Purpose = Literal["fit", "path", "table", "stream"]


def features_to_fit(
    model: Any, X: Any, reset: bool, purpose: Purpose = "fit", weights: Any = None
) -> Any:
    """Check X, and learn its schema. Unless ``reset``, its columns must be known."""
    kinds, setting = column_kinds(X), model.categorical_features
    is_listed = not isinstance(setting, str) and len(setting) > 0
    is_listed = is_listed or bool(model._absorbed)
    has_times = isinstance(X, np.ndarray) and X.dtype.kind in "mM"
    if not (is_listed or has_times or set(kinds or ()) - {"number"}):
        matrix = _as_numbers(model, X, reset, True)
        if "n_features_in_" not in vars(model):  # it was set by hand
            model.n_features_in_ = matrix.shape[1]
        if model._factors_:
            _adopt(model, _header(model), reset)
        return matrix
    validation.check_names(model, X := _as_table(X), reset)
    columns, counted = columns_of(X), counted_rows(weights, X.shape[0])
    kinds = kinds or [column.kind for column in columns]
    finder = FactorFinder(_header(model), kinds, setting, model._absorbed)
    with_unused = purpose == "stream"
    found = _survey(finder.header, finder.candidates(), with_unused, columns, counted)
    _adopt(model, schema := _learned(model, finder, found, purpose), reset)
    return schema.encode(X, True, counted, columns)


def learn_from_partitions(
    model: Any, X: Any, reset: bool, purpose: Purpose, weights: Any
) -> None:
    """Do the same for a Dask collection, in a pass if it may have factors.

    A factor with very many levels takes a second one.
    """
    validation.check_column_layout(model, X, reset)
    kinds = column_kinds(X) or [Column(np.empty(0, X.dtype)).kind] * X.shape[1]
    finder = FactorFinder(_header(model), kinds, model.categorical_features)

    def survey(wanted: list[int], abridge: bool) -> dict[int, Found]:
        if not wanted:
            return {}
        in_partition = partial(_survey_partition, finder.header, wanted, abridge)
        tasks = partition_tasks(in_partition, X, sample_weight=weights)
        return sound_results([merged(tasks, partial(_pooled, abridge))])[0]

    found = survey(finder.candidates(), True)
    large = [j for j in found if found[j].is_abridged]
    found |= survey([j for j in large if finder.is_factor(j, found[j])], False)
    _adopt(model, _learned(model, finder, found, purpose), reset)


def features_to_predict(model: Any, X: Any, fitting: bool = False) -> Any:
    """Check X against the columns that a model has seen, and encode it as they were."""
    if not model._factors_:
        return _as_numbers(model, X, False, fitting)
    validation.check_names(model, X := _as_table(X), False)
    return model._schema.encode(X, fitting)


def on_matrices(model: Any) -> Any:
    """Return a copy of a model that takes its encoded matrix, without names."""
    twin = copy.copy(model)
    if vars(twin).pop("_factors_", None):
        twin.n_features_in_ = model._schema.n_coefficients
    vars(twin).pop("feature_names_in_", None)
    return twin


def counted_rows(weights: Any, n_rows: int) -> Array | None:
    """Mask the rows with weight; None for all."""
    if weights is None or not n_rows:
        return None
    counted = validation.check_weights(weights, n_rows, "sample_weight") > 0
    return None if counted.all() else counted


def _as_numbers(model: Any, X: Any, reset: bool, fitting: bool) -> Any:
    try:
        return validation.check_features(model, X, reset=reset, fitting=fitting)
    except (TypeError, ValueError) as error:
        if not isinstance(error, validation.ColumnMismatch) and column_kinds(X):
            Schema(X.shape[1], getattr(model, "feature_names_in_", ())).name_the_fault(
                X
            )
        raise


def _as_table(X: Any) -> Any:
    if sparse.issparse(X):
        raise ValueError(
            "X is sparse, but this model has categorical_features. Pass a frame or an "
            "array, with one column for each factor."
        )
    if not hasattr(X, "shape"):
        X = np.array(X, object)
    if len(X.shape) != 2:
        raise ValueError(f"Expected a 2D X, got shape {X.shape}.")
    return X


def _header(model: Any) -> Schema:
    """Return the columns that a model has seen, as if all were numbers."""
    return Schema(model._schema.n_columns, model._schema.names)


def _survey(
    header: Schema,
    wanted: list[int],
    with_unused: bool,
    columns: list[Column],
    counted: Array | None,
) -> dict[int, Found]:
    for j in wanted:
        header.codes(j, columns[j])
    return {j: Found.of(columns[j], with_unused, counted) for j in wanted}


def _survey_partition(
    header: Schema, wanted: list[int], abridge: bool, X: Any, weights: Any
) -> dict[int, Found]:
    counted = counted_rows(weights, X.shape[0])
    return _pooled(abridge, [_survey(header, wanted, False, columns_of(X), counted)])


def _pooled(abridge: bool, parts: Sequence[dict[int, Found]]) -> dict[int, Found]:
    found = {j: Found.pooled([part[j] for part in parts]) for j in parts[0]}
    return {j: found[j].abridged() for j in found} if abridge else found


def _learned(
    model: Any, finder: FactorFinder, found: dict[int, Found], purpose: Purpose
) -> Schema:
    """Return the schema, in which a factor without a penalty has a reference."""
    if not (schema := finder.schema(found)).factors:
        return schema
    is_free = np.zeros(schema.owners.size, bool)
    if purpose == "table" or (purpose != "path" and model._has_zero_strength):
        is_free[:] = True
    elif model.penalty_weights is not None:
        penalty, order = model._penalty(schema)
        is_free[slice(None) if order is None else order] = penalty.weights == 0
    has_constant = bool(model.fit_intercept or model._loss.is_survival)
    return with_references(schema, found, is_free, has_constant)


def _adopt(model: Any, schema: Schema, reset: bool) -> None:
    if not (schema.factors or model._factors_):
        return
    if not reset:  # a warm start goes on from the levels that are still there
        places = {name: j for j, name in enumerate(model._schema.coefficient_names())}
        sources = np.array(
            [places.get(name, -1) for name in schema.coefficient_names()]
        )
        model.coef_ = validation.dense(model.coef_)[..., sources] * (sources >= 0)
    model._factors_ = schema.factors
