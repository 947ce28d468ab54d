"""``partial_fit``: one VR-CCD epoch on each chunk."""

import sys
from typing import Any

import numpy as np

from .._core import (
    Array,
    Dataset,
    Matrix,
    Penalty,
    Problem,
    Training,
    make_penalty,
    merge_moments,
    new_trace,
    record_fit,
    solve_chunk,
    stream_columns,
)
from .._distributed.partitions.rows import gathered
from .data import validation
from .data.features import features_to_fit, features_to_predict
from .data.preparation import reweighted_sides, scaled_penalty
from .linear import stack_results
from .parameters.bounds import parse_bounds
from .reporting import history_of
from .tasks import LinearClassifier


def stream_labels(model: Any, y: Any, n_rows: int, classes: Any, first: bool) -> Array:
    """Number a chunk's labels among all the stream's classes."""
    if isinstance(model.class_weight, str):
        raise ValueError(
            'class_weight="balanced" needs all the data; give partial_fit a dict.'
        )
    is_multilabel = validation.is_multilabel(y) or (model._multilabel_ and not first)
    if is_multilabel and isinstance(model, LinearClassifier):
        indicators = model._check_target(y, n_rows, first)
        if classes is not None and not np.array_equal(classes, model.classes_):
            raise ValueError("For a multilabel y, classes are its columns' numbers.")
        return indicators
    if first or not hasattr(model, "classes_"):
        if classes is None:
            raise ValueError("classes must be passed on the first call to partial_fit.")
        model.classes_ = np.unique(classes)
        validation.require_two_classes(model.classes_)
    elif classes is not None and not np.array_equal(np.unique(classes), model.classes_):
        raise ValueError(
            f"classes={classes!r} differs from the earlier {model.classes_!r}."
        )
    present, numbers = validation.check_labels(model, y, n_rows)
    if unknown := set(present.tolist()) - set(model.classes_.tolist()):
        raise ValueError(f"y has labels {sorted(unknown)} that are not in classes.")
    return np.searchsorted(model.classes_, present)[numbers]


def fit_chunk(
    model: Any, X: Any, y: Any, sample_weight: Any, offset: Any, classes: Any = None
) -> None:
    """Advance a VR-CCD estimator on one chunk."""
    owned = _owned(model)
    with model._fitting() as workers:
        first = not model.__sklearn_is_fitted__()
        X, y, sample_weight, offset = gathered(
            "partial_fit", X, y=y, sample_weight=sample_weight, offset=offset
        )
        if first:
            X = features_to_fit(model, X, True, "stream")
        else:
            X = features_to_predict(model, X, fitting=True)
        n_rows, n_features = X.shape
        if not model._factors_:
            model.n_features_in_ = n_features
        sample_weight = validation.check_sample_weight(sample_weight, n_rows)
        if isinstance(model, LinearClassifier):
            data = Training(
                X, stream_labels(model, y, n_rows, classes, first), sample_weight
            )
            weights = model._row_weights(data)
        else:
            data = Training(
                X, validation.check_real_target(model, y, n_rows), sample_weight
            )
            weights = data.weights
        if offset is not None:
            is_single = model._n_outputs(data) == 1
            offset = validation.check_offset(offset, n_rows, is_single)
        _advance(model, data, Matrix.wrap(X, workers), weights, offset, owned)


def _owned(model: Any) -> set[str]:
    """Name the large attributes that nothing else refers to.

    Only those are written in place, so a ``coef_`` that a caller holds stays as it is.
    """

    def is_alone(holder: dict[str, Any], name: str) -> bool:
        if name not in holder:
            return False
        lone = {name: object()}  # what a count includes depends on the Python
        if sys.getrefcount(holder[name]) > sys.getrefcount(lone[name]):
            return False
        flags = getattr(holder[name], "flags", None)
        return isinstance(holder[name], dict) or bool(
            flags and flags.owndata and flags.writeable
        )

    known = vars(model)
    owned = {name for name in ("coef_", "_stream_") if is_alone(known, name)}
    if "_stream_" in owned:
        arrays = stream_columns.BY_COLUMN
        owned |= {name for name in arrays if is_alone(known["_stream_"], name)}
    return owned


def _advance(
    model: Any,
    data: Training,
    matrix: Matrix,
    weights: Array,
    offset: Array | None,
    owned: set[str],
) -> None:
    n_outputs, n_features = model._n_outputs(data), matrix.n_columns
    stream = dict(stream_columns.opened(vars(model).get("_stream_"), n_features))
    is_plain = model.groups is None and not parse_bounds(model, model._schema).size
    if is_plain and not matrix.dense:
        columns, matrix, stream["turn"] = stream_columns.visited(stream, matrix)
    else:
        columns = np.arange(n_features)
    before, missed = stream_columns.caught_up(stream, columns)
    moments = merge_moments(before, matrix, weights)
    n_earlier = np.count_nonzero(stream["variance"][columns])
    moments["n_seen"] = int(
        stream["n_seen"] + np.count_nonzero(moments["variance"]) - n_earlier
    )
    penalty, order = _penalty_on(model, columns, moments["variance"], n_features)
    if order is not None:  # the solver needs each group's columns side by side
        matrix, columns, missed = matrix.take(order), columns[order], missed[order]
        moments |= {name: moments[name][order] for name in ("mean", "variance")}
    coef, intercept = np.zeros((n_outputs, columns.size)), np.zeros(n_outputs)
    if model.__sklearn_is_fitted__():
        coef, intercept = model._previous(n_outputs, columns)
    seed = validation.make_rng(model.random_state).integers(2**31)
    rng, mass = np.random.default_rng((seed, moments["chunks"])), float(weights.sum())
    dataset = Dataset(matrix, weights / mass, bool(model.fit_intercept))
    model._trace_, outcomes = new_trace(), []
    factors = model._factors_by_problem(data)
    for number, loss in enumerate(model._losses(data.y, dataset.weights)):
        record_fit(model._trace_, "vrccd on a chunk")
        rows = slice(number, number + loss.n_outputs)
        problem = Problem(dataset, loss, penalty, offset)
        if factors is not None:
            problem = reweighted_sides(problem, factors[number])[0]
        given = problem, float(model.alpha)
        start = coef[rows], intercept[rows]
        outcomes.append(
            solve_chunk(*given, model._method(), rng, start, moments, mass, missed)
        )
    results = [outcome.result for outcome in outcomes]
    fitted = model._coefficients(*stack_results(results), data)
    model._summarise(results)
    model.solver_, model._has_offset_ = model._solver_name, offset is not None
    model.converged_, model.history_ = False, history_of(results[0])
    model._trace_["settings"] = outcomes[-1].settings
    whole = _coef_to_write(model, fitted["coef_"], n_features, "coef_" in owned)
    if stream["chunks"]:
        borrowed = set(stream_columns.BY_COLUMN) - owned
        stream |= {name: np.array(stream[name]) for name in borrowed}
    # Nothing has been written in place so far, so a chunk that fails changes nothing.
    whole[..., columns] = fitted["coef_"]
    steps = float(np.mean([outcome.steps for outcome in outcomes]))
    stream_columns.note_visit(stream, columns, moments, steps)
    model.__dict__.update(fitted, coef_=whole, _stream_=stream)


def _penalty_on(
    model: Any, columns: Array, variances: Array, n_features: int
) -> tuple[Penalty, Array | None]:
    if columns.size == n_features:
        return scaled_penalty(model, lambda: variances)
    if model.penalty_weights is None:
        penalty = make_penalty(columns.size, model._l1_share)
    else:
        penalty = model._penalty(model._schema)[0].restrict(columns)
    if not model.standardize:
        return penalty, None
    is_level = model._schema.is_level[columns] if model._factors_ else False
    return penalty.standardised(np.where(is_level, 1.0, variances)), None


def _coef_to_write(model: Any, part: Array, n_features: int, is_owned: bool) -> Array:
    """Return the coefficients so far, with the type and the rows of a new part."""
    shape = *part.shape[:-1], n_features
    if not model.__sklearn_is_fitted__():
        return np.zeros(shape, part.dtype)
    coef = model.coef_
    if is_owned and coef.dtype == part.dtype and coef.shape == shape:
        return coef
    return np.array(np.reshape(validation.dense(coef), shape), part.dtype)
