"""X as the matrix that a linear model works on, with each factor one-hot.

Levels are matched by value, since another frame may number them otherwise.
"""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..._core import Array, one_hot_rows
from ..._distributed.partitions.rows import merged, partition_tasks, sound_results
from ..reporting import is_inside_a_fold, listed, warn
from . import validation
from .factors import (
    Factor,
    Layout,
    candidates,
    coefficient_names,
    column_name,
    date_error,
    find_factors,
    is_factor,
    with_references,
)
from .frames import Codes, Column, Kind, column_kinds, columns_of
from .levels import Found, level_name, places_among

#: What the data is for. Along a path the estimator's own strength does not count. A
#: table of effects needs every factor to have a reference. A stream's first chunk also
#: has the levels that its columns only declare.
Purpose = Literal["fit", "path", "table", "stream"]


def features_to_fit(
    model: Any, X: Any, reset: bool, purpose: Purpose = "fit", weights: Any = None
) -> Any:
    """Check X, and learn its factors. Unless ``reset``, its columns must be known."""
    kinds, is_listed = column_kinds(X), not isinstance(model.categorical_features, str)
    is_listed = is_listed and len(model.categorical_features) > 0
    has_times = isinstance(X, np.ndarray) and X.dtype.kind in "mM"
    if not (is_listed or has_times or set(kinds or ()) - {"number"}):
        checked = _named_faults(
            model, X, partial(validation.check_features, reset=reset)
        )
        if model._factors_:
            _learn(model, [], {}, reset, purpose)
        return checked
    X = _as_table(X)
    validation.check_names(model, X, reset)
    columns, counted = columns_of(X), counted_rows(weights, X.shape[0])
    kinds = kinds or [column.kind for column in columns]
    wanted = candidates(model, kinds)
    found = _survey(model, wanted, purpose == "stream", columns, counted)
    _learn(model, kinds, found, reset, purpose)
    return encoded(model, X, True, columns, counted)


def counted_rows(weights: Any, n_rows: int) -> Array | None:
    """Mask the rows with weight; None for all."""
    if weights is None or not n_rows:
        return None
    counted = validation.check_weights(weights, n_rows, "sample_weight") > 0
    return None if counted.all() else counted


def learn_from_partitions(
    model: Any, X: Any, reset: bool, purpose: Purpose, weights: Any
) -> None:
    """Do the same for a Dask collection, in a pass if it may have factors.

    A factor with very many levels takes a second one.
    """
    validation.check_column_layout(model, X, reset)
    kinds = column_kinds(X) or [Column(np.empty(0, X.dtype)).kind] * X.shape[1]
    names = SimpleNamespace(feature_names_in_=getattr(model, "feature_names_in_", None))

    def survey(wanted: list[int], abridge: bool) -> dict[int, Found]:
        if not wanted:
            return {}
        in_partition = partial(_survey_partition, names, wanted, abridge)
        tasks = partition_tasks(in_partition, X, sample_weight=weights)
        return sound_results([merged(tasks, partial(_pooled, abridge))])[0]

    found = survey(candidates(model, kinds), True)
    large = [j for j in found if found[j].is_abridged]
    found |= survey(
        [j for j in large if is_factor(model, j, kinds[j], found[j])], False
    )
    _learn(model, kinds, found, reset, purpose)


def _survey_partition(
    names: Any, wanted: list[int], abridge: bool, X: Any, weights: Any
) -> dict[int, Found]:
    counted = counted_rows(weights, X.shape[0])
    return _pooled(abridge, [_survey(names, wanted, False, columns_of(X), counted)])


def _pooled(abridge: bool, parts: Sequence[dict[int, Found]]) -> dict[int, Found]:
    found = {j: Found.pooled([part[j] for part in parts]) for j in parts[0]}
    return {j: found[j].abridged() for j in found} if abridge else found


def features_to_predict(model: Any, X: Any, fitting: bool = False) -> Any:
    """Check X against the columns that a model has seen, and encode it as they were."""
    if not getattr(model, "_factors_", None):
        check = partial(validation.check_features, reset=False, fitting=fitting)
        return _named_faults(model, X, check)
    validation.check_names(model, X := _as_table(X), False)
    return encoded(model, X, fitting)


def encoded(
    model: Any,
    X: Any,
    fitting: bool,
    columns: list[Column] | None = None,
    counted: Array | None = None,
) -> Any:
    """Return the checked matrix, for X whose columns are known to be the model's.

    Only the ``counted`` rows need to have known levels.
    """
    if not model._factors_:
        return _named_faults(
            model, X, lambda model, X: validation.check_matrix(X, model, fitting)
        )
    columns, layout = columns or columns_of(X), Layout(model)
    if fitting and not (X.shape[0] and layout.n_coefficients):
        raise ValueError(f"X has shape {X.shape}, and leaves nothing to fit.")
    places, unseen = layout.places(), list[str]()
    stored = [j for j, column in enumerate(columns) if column.is_sparse]
    stored = [j for j in stored if j not in layout.factors]
    values, targets = [], []
    for j in sorted(set(range(len(columns))) - set(stored)):
        if j in layout.factors:
            values.append(_codes(model, j, columns[j]).numbers)
            targets.append(_matched(model, j, columns[j], places[j], unseen, counted))
        else:
            values.append(_numbers(model, j, columns[j]))
            targets.append(places[j])
    shape = X.shape[0], layout.n_coefficients
    matrix = sparse.csr_array(one_hot_rows(values, targets, shape[0]), shape)
    if stored:
        part = sparse.coo_array(validation.sparse_columns(X.iloc[:, stored]))
        own = np.concatenate([places[j] for j in stored])[part.col]
        matrix = matrix + sparse.csr_array((part.data, (part.row, own)), shape)
    try:
        validation.check_magnitude(matrix.data, "X", fitting)
    except ValueError:
        _name_the_fault(model, columns)
        raise
    if unseen and not is_inside_a_fold():
        warn(f"X has levels that fit did not see, which add nothing: {listed(unseen)}.")
    return matrix


def on_matrices(model: Any) -> Any:
    """Return a copy of a model that takes its encoded matrix, without names."""
    twin = copy.copy(model)
    if vars(twin).pop("_factors_", None):
        twin.n_features_in_ = Layout(model).n_coefficients
    vars(twin).pop("feature_names_in_", None)
    return twin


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


def _survey(
    model: Any,
    wanted: list[int],
    with_unused: bool,
    columns: list[Column],
    counted: Array | None,
) -> dict[int, Found]:
    for j in wanted:
        _codes(model, j, columns[j])
    return {j: Found.of(columns[j], with_unused, counted) for j in wanted}


def _learn(
    model: Any,
    kinds: Sequence[Kind],
    found: dict[int, Found],
    reset: bool,
    purpose: Purpose,
) -> None:
    factors = find_factors(model, kinds, found)
    if not (factors or model._factors_):
        return
    before = None if reset else coefficient_names(model)
    model._factors_ = factors
    if factors:
        model._factors_ = with_references(model, _free_terms(model, purpose))
    for j, factor in model._factors_.items():
        if factor["unpenalised"]:  # nothing would decide a level without weight
            factor["levels"] = (
                found[j].weighted_levels(factor["levels"]) or factor["levels"]
            )
    if before is not None:  # a warm start goes on from the levels that are still there
        places = {name: j for j, name in enumerate(before)}
        sources = np.array([places.get(name, -1) for name in coefficient_names(model)])
        model.coef_ = validation.dense(model.coef_)[..., sources] * (sources >= 0)


def _free_terms(model: Any, purpose: Purpose) -> Array:
    """Tell, for every level and number, whether the penalty leaves it out."""
    size = Layout(model).owners.size
    if purpose == "table" or (purpose != "path" and model._has_zero_strength):
        return np.ones(size, bool)
    if model.penalty_weights is None:
        return np.zeros(size, bool)
    penalty, order = model._penalty(size)
    return (penalty.weights == 0)[slice(None) if order is None else order.argsort()]


def _matched(
    model: Any,
    position: int,
    column: Column,
    places: Array,
    unseen: list[str],
    counted: Array | None,
) -> Array:
    """Return the coefficient for each of a column's codes; -1 where there is none."""
    factor: Factor = model._factors_[position]
    numbers, values, _ = column.codes
    found = places_among(factor["levels"], values)
    numbers = numbers if counted is None else numbers[counted]
    may_be_new = found[1:].min(initial=0) < 0 or (found[0] < 0 and not numbers.all())
    if may_be_new:
        name, labels = column_name(model, position), [None, *values]
        new = np.flatnonzero(
            (found < 0) & (np.bincount(numbers, minlength=found.size) > 0)
        )
        names = [f"{name}[{level_name(labels[code])}]" for code in new.tolist()]
        if names and factor["unpenalised"]:
            raise ValueError(
                f"Column {name!r} of X has levels that fit did not see: "
                f"{listed(names)}. The factor has no penalty, so nothing says what "
                "they should add."
            )
        unseen += names
    # One place more, as a single one would mean a column of numbers.
    return np.append(np.where(found >= 0, places[found], -1), -1)


def _codes(model: Any, position: int, column: Column) -> Codes:
    try:
        hash(next(iter(column.codes.values), None))
    except Exception as error:  # each library has errors of its own
        raise ValueError(
            f"Column {column_name(model, position)!r} of X holds neither numbers nor "
            f"labels: {error}"
        ) from error
    return column.codes


def _numbers(model: Any, position: int, column: Column) -> Array:
    if column.kind in ("date", "duration"):
        raise date_error(column_name(model, position))
    try:
        return column.numbers()
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Column {column_name(model, position)!r} of X must hold numbers, as it is "
            f"not among the model's categorical_features: {error}"
        ) from error


def _name_the_fault(model: Any, columns: list[Column]) -> None:
    """Raise an error for the first column that should be finite numbers, and is not."""
    for j, column in enumerate(columns):
        if j in getattr(model, "_factors_", ()):
            continue
        if not np.isfinite(values := _numbers(model, j, column)).all():
            name = column_name(model, j)
            if np.isnan(values).any():
                raise ValueError(
                    f"Input X contains NaN, in column {name!r}. Impute or drop the "
                    "missing values."
                )
            raise ValueError(f"Input X contains infinity, in column {name!r}.")


def _named_faults(model: Any, X: Any, check: Callable[[Any, Any], Any]) -> Any:
    """Return a check of X as numbers; if a frame fails it, name the column at fault."""
    try:
        return check(model, X)
    except (TypeError, ValueError) as error:
        if not isinstance(error, validation.ColumnMismatch) and column_kinds(X):
            _name_the_fault(model, columns_of(X))
        raise
