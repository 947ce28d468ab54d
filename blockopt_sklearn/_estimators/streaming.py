"""``partial_fit``: one VR-CCD epoch on each chunk, the chunk being the large batch.

Columns are scaled by the running moments of the whole stream, and the step falls
with the square root of the chunk's share of it, so that the noise averages out.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.design import Design, normalisation
from .._core.jit import Array
from .._core.matrix import Matrix
from .._core.methods.first_order import Context
from .._core.problem import Subproblem
from .._core.progress import Check, Result, Status, Test
from . import validation
from .lazy import gathered
from .linear import LinearClassifier, stack_results
from .reporting import history_of
from .validation import Training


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


def merge_moments(
    stream: dict[str, Any] | None, matrix: Matrix, weights: Array
) -> dict[str, Any]:
    """Return the columns' moments over a stream, after one more chunk."""
    mass = float(weights.sum())
    mean, variance = matrix.moments(weights / mass)
    if stream is None:
        return {"mass": mass, "mean": mean, "variance": variance, "chunks": 1}
    share, jump = mass / (stream["mass"] + mass), mean - stream["mean"]
    jump[np.abs(jump) <= 1e-14 * np.abs(mean)] = 0.0
    return {
        "mass": stream["mass"] + mass,
        "mean": stream["mean"] + share * jump,
        "variance": (1 - share) * (stream["variance"] + share * jump**2)
        + share * variance,
        "chunks": stream["chunks"] + 1,
    }


def fit_chunk(
    model: Any, X: Any, y: Any, sample_weight: Any, classes: Any = None
) -> None:
    """Advance a VR-CCD estimator on one chunk."""
    with model._fitting() as workers:
        first, clock = not model.__sklearn_is_fitted__(), time.perf_counter()
        X, y, sample_weight = gathered(X, y=y, sample_weight=sample_weight)
        X = validation.check_features(model, X, reset=first)
        n_rows, n_features = X.shape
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
        transform = normalisation(
            stream["mean"], stream["variance"], model.fit_intercept, matrix.dense
        )
        design = Design(matrix, bool(model.fit_intercept), *transform)
        penalty = model._penalty(n_features)[0].times(float(model.alpha))
        if model.standardize:
            penalty = penalty.standardised(stream["variance"])
        penalty = penalty.on_design(design.scale, design.intercept)
        n_outputs = model._n_outputs(data)
        coef, intercept = np.zeros((n_outputs, n_features)), np.zeros(n_outputs)
        if not first:
            coef, intercept = model._previous(n_outputs)
        seed = validation.make_rng(model.random_state).integers(2**31)
        rng = np.random.default_rng((seed, stream["chunks"]))
        method = replace(model._method(), batch_size=None)
        caution = math.sqrt(stream["mass"] / weights.sum())
        results = []
        for number, loss in enumerate(model._losses(data.y, weights / weights.sum())):
            rows = slice(number, number + loss.n_outputs)
            sub = Subproblem(design, loss, penalty)
            point = sub.at(design.from_original(coef[rows], intercept[rows]))
            context = Context(rng, loss.smoothness * loss.weights, False, caution)
            run = method.start(sub, point, context)
            point = run.advance(point, 1)
            if not math.isfinite(point.objective):
                raise ValueError("The step diverged on this chunk; lower step_scale.")
            check = Check(
                1, point.objective, math.nan, run.passes, time.perf_counter() - clock
            )
            fitted = design.to_original(point.coef)
            results.append(
                Result(
                    *fitted,
                    Status.STOPPED,
                    point.objective,
                    math.nan,
                    Test("duality gap", math.nan, math.nan),
                    1,
                    [check],
                )
            )
        model.__dict__.update(model._coefficients(*stack_results(results), data))
        model._summarise(results)
        model.converged_, model.history_ = False, history_of(results[0])
