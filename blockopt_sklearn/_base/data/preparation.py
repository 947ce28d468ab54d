"""From a linear estimator's settings and its data to the problems of the core."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core import (
    Array,
    Dataset,
    Matrix,
    Penalty,
    Problem,
    Training,
    Workers,
    require_memory,
)
from ..._distributed.partitions.rows import WHAT_RUNS, gathered, is_dask
from ..parameters.grid import alpha_grid
from . import validation
from .dask import DaskData
from .features import Purpose, features_to_fit


def checked_training(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    offset: Any = None,
    *,
    reset: bool = True,
    n_folds: int = 1,
    purpose: Purpose = "fit",
) -> Training:
    """Check the data. Unless ``reset``, it must match what was seen before."""
    columns = {"y": y, "sample_weight": sample_weight, "offset": offset}
    obstacle = model._dask_obstacle  # this also refuses a solver that cannot run
    if is_dask(X):
        if not obstacle and (model._loss.nonsmooth or model._loss.couples_rows):
            raise ValueError(
                f"{type(model).__name__} cannot run on Dask; call compute() on the "
                f"data first. {WHAT_RUNS}"
            )
        if not obstacle:
            return DaskData.of(model, X, columns, reset, n_folds, purpose)
        X, y, sample_weight, offset = gathered(obstacle, X, **columns)
    try:
        X = features_to_fit(model, X, reset, purpose, sample_weight)
    except validation.ColumnMismatch as error:
        if reset or not model.warm_start:
            raise
        raise ValueError(
            f"{error} warm_start=True needs the same features in every fit."
        ) from error
    n_rows, n_features = X.shape
    y = model._check_target(y, n_rows, reset)
    sample_weight = validation.check_sample_weight(sample_weight, n_rows)
    data = Training(X, y, sample_weight, runs=model._schema.runs)
    n_outputs = model._n_outputs(data)
    if offset is not None:
        offset = validation.check_offset(offset, n_rows, n_outputs == 1)
        data = replace(data, offset=offset.copy())
    require_memory(
        8.0 * (4 * n_outputs + 3) * (n_features + n_rows),
        f"A model of {n_outputs:,} x {n_features:,} coefficients on {n_rows:,} rows",
        "Use fewer features or classes.",
    )
    return data


def total_weight(model: Any, data: Training) -> float:
    if isinstance(data, DaskData):
        return data.weighted(model)[0].mass
    return float(model._row_weights(data).sum())


def scaled_penalty(
    model: Any, variances: Callable[[], Array]
) -> tuple[Penalty, Array | None]:
    penalty, order = model._penalty(schema := model._schema)
    if model.standardize:  # it leaves levels as they are
        by_column = np.where(schema.is_level, 1.0, variances())
        penalty = penalty.standardised(by_column if order is None else by_column[order])
    return penalty, order


def problems_of(
    model: Any, data: Training, workers: Workers | None = None
) -> tuple[list[Problem], float]:
    """Return the problems to solve, and the total weight of the rows."""
    penalty_for = partial(scaled_penalty, model)
    if isinstance(data, DaskData):
        return data.problems(model, penalty_for), total_weight(model, data)
    matrix, weights = Matrix.wrap(data.X, workers, data.runs), model._row_weights(data)
    total = float(weights.sum())
    if not total > 0:
        raise ValueError("Every training row has weight zero.")
    y, offset = data.y, data.offset
    if offset is not None and model._loss.of_residual:
        y, offset = (y.T - offset).T, None
    elif offset is not None and model._loss.is_survival:  # only differences count
        offset = offset - np.median(offset)
    losses, targets = model._losses_on(y, weights), None
    if model._loss.quadratic and not model._loss.joint_targets:
        targets = y[None] if y.ndim == 1 else y.T
    intercept = bool(model.fit_intercept) or model._loss.is_survival
    dataset = Dataset(matrix, losses[0].weights, intercept, targets, data.moments)
    penalty, order = penalty_for(lambda: dataset.column_moments[1])
    problems = [
        Problem(dataset, loss, penalty, offset, order, number)
        for number, loss in enumerate(losses)
    ]
    return problems, total


def path_alphas(model: Any, data: Training, alphas: Any, eps: float) -> Array:
    """Return falling strengths: those given, or so many from alpha_max down."""
    if model._unpenalised:
        raise ValueError("A path needs a penalty, but penalty is None.")
    return alpha_grid(lambda: model._problems(data)[0], alphas, eps)
