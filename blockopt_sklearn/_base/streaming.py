"""``partial_fit``: one VR-CCD epoch on each chunk."""

from typing import Any

import numpy as np

from .._core import (
    Array,
    Dataset,
    Matrix,
    Problem,
    Training,
    merge_moments,
    new_trace,
    record_fit,
    solve_chunk,
)
from .._distributed.partitions.rows import gathered
from .data import validation
from .data.features import features_to_fit, features_to_predict
from .data.preparation import scaled_penalty
from .linear import stack_results
from .reporting import history_of
from .tasks import LinearClassifier


def stream_labels(model: Any, y: Any, n_rows: int, classes: Any, first: bool) -> Array:
    """Number a chunk's labels among all the stream's classes."""
    if first or not hasattr(model, "classes_"):
        if classes is None:
            raise ValueError("classes must be passed on the first call to partial_fit.")
        model.classes_ = np.unique(classes)
        validation.require_two_classes(model.classes_)
    elif classes is not None and not np.array_equal(np.unique(classes), model.classes_):
        raise ValueError(
            f"classes={classes!r} differs from the earlier {model.classes_!r}."
        )
    if isinstance(model.class_weight, str):
        raise ValueError(
            'class_weight="balanced" needs all the data; give partial_fit a dict.'
        )
    present, numbers = validation.check_labels(model, y, n_rows)
    if unknown := set(present.tolist()) - set(model.classes_.tolist()):
        raise ValueError(f"y has labels {sorted(unknown)} that are not in classes.")
    return np.searchsorted(model.classes_, present)[numbers]


def fit_chunk(
    model: Any, X: Any, y: Any, sample_weight: Any, offset: Any, classes: Any = None
) -> None:
    """Advance a VR-CCD estimator on one chunk."""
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
        matrix = Matrix.wrap(X, workers)
        stream = model._stream_ = merge_moments(
            getattr(model, "_stream_", None), matrix, weights
        )
        penalty, order = scaled_penalty(model, lambda: stream["variance"])
        n_outputs = model._n_outputs(data)
        if offset is not None:
            offset = validation.check_offset(offset, n_rows, n_outputs == 1)
        coef, intercept = np.zeros((n_outputs, n_features)), np.zeros(n_outputs)
        if not first:
            coef, intercept = model._previous(n_outputs)
        if order is not None:  # the solver needs each group's columns side by side
            matrix, coef = matrix.take(order), coef[:, order]
            stream = stream | {
                name: stream[name][order] for name in ("mean", "variance")
            }
        seed = validation.make_rng(model.random_state).integers(2**31)
        rng = np.random.default_rng((seed, stream["chunks"]))
        method = model._method()
        mass, results = float(weights.sum()), []
        dataset = Dataset(matrix, weights / mass, bool(model.fit_intercept))
        model._trace_ = new_trace()
        for number, loss in enumerate(model._losses(data.y, dataset.weights)):
            record_fit(model._trace_, "vrccd on a chunk")
            rows = slice(number, number + loss.n_outputs)
            problem = Problem(dataset, loss, penalty, offset)
            alpha, start = float(model.alpha), (coef[rows], intercept[rows])
            results.append(
                solve_chunk(problem, alpha, method, rng, start, stream, mass)
            )
        coef, intercept = stack_results(results)
        coef = coef if order is None else coef[:, order.argsort()]
        model.__dict__.update(model._coefficients(coef, intercept, data))
        model._summarise(results)
        model.solver_, model._has_offset_ = model._solver_name, offset is not None
        model.converged_, model.history_ = False, history_of(results[0])
