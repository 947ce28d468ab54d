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
        if not obstacle and (reason := model._dask_refusal):
            raise ValueError(
                f"{type(model).__name__} cannot run on Dask, as {reason}; call "
                f"compute() on the data first. {WHAT_RUNS}"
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


def weighted_matrix(
    model: Any, data: Training, workers: Workers | None
) -> tuple[Matrix, Array, float]:
    """Return X, the rows' weights and their total."""
    weights = model._row_weights(data)
    if not (total := float(weights.sum())) > 0:
        raise ValueError("Every training row has weight zero.")
    return Matrix.wrap(data.X, workers, data.runs), weights, total


def problems_of(
    model: Any, data: Training, workers: Workers | None = None, only_first: bool = False
) -> tuple[list[Problem], float]:
    """Return the problems to solve, and the total weight of the rows.

    For least squares the first may do, as its dataset has all the targets.
    """
    penalty_for = partial(scaled_penalty, model)
    if isinstance(data, DaskData):
        return data.problems(model, penalty_for), total_weight(model, data)
    matrix, weights, total = weighted_matrix(model, data, workers)
    y, offset = data.y, data.offset
    if offset is not None and model._loss.of_residual:
        y, offset = (y.T - offset).T, None
    elif offset is not None and model._loss.is_survival:  # only differences count
        offset = offset - np.median(offset)
    is_plain = model._loss.quadratic and not model._loss.joint_targets
    targets = model._targets(y) if is_plain else None
    if only_first and targets is not None:
        losses = [model._make_loss(targets[0], weights / total)]
    else:
        losses = model._losses_on(y, weights)
    intercept = bool(model.fit_intercept) or model._loss.is_survival
    dataset = Dataset(matrix, losses[0].weights, intercept, targets, data.moments)
    penalty, order = penalty_for(lambda: dataset.column_moments[1])
    problems = [
        Problem(dataset, loss, penalty, offset, order, number)
        for number, loss in enumerate(losses)
    ]
    if (factors := model._factors_by_problem(data)) is not None:
        problems = list(map(partial(_reweighted, model), problems, factors))
    return problems, total


def reweighted_sides(problem: Problem, factors: Array) -> tuple[Problem, float]:
    """Put a factor on each side of a binary problem; return the weights' growth too."""
    loss = problem.loss
    weights = loss.weights * factors[(loss.targets > 0).astype(np.intp)]
    validation.require_some_weight(weights)
    loss = loss.on_rows(loss.targets, weights / (growth := float(weights.sum())))
    dataset = Dataset(problem.matrix, loss.weights, problem.intercept)
    return replace(problem, data=dataset, loss=loss), growth


def _reweighted(model: Any, problem: Problem, factors: Array) -> Problem:
    problem, growth = reweighted_sides(problem, factors)
    penalty = problem.penalty
    if model.standardize:
        penalty = scaled_penalty(model, lambda: problem.data.column_moments[1])[0]
    if "C" in model._parameters:  # its loss is summed over the rows
        penalty = penalty.times(1 / growth)
    return replace(problem, penalty=penalty)


def path_alphas(model: Any, data: Training, alphas: Any, eps: float) -> Array:
    """Return falling strengths: those given, or so many from alpha_max down."""
    if model._unpenalised:
        raise ValueError("A path needs a penalty, but penalty is None.")
    return alpha_grid(lambda: model._null_problems(data), alphas, eps)
