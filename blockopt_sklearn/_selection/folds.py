"""The folds of a search, and the path on one of them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.data.dask import DaskData
from .._base.data.preparation import total_weight
from .._base.linear import LinearModel
from .._base.ridge import LeastSquares, RidgeStages
from .._base.stages import traces_of
from .._core import (
    Array,
    Coefficients,
    Matrix,
    Moments,
    PathSegment,
    Training,
    Workers,
    moments_of,
    moments_pay,
)
from .path import Walk

#: Pooling may add this many entries for each value of X.
_MOST_POOLED = 16
#: The columns, row starts and values of a CSR matrix.
KeptModel = tuple[Array, Array, Array]


class Fold(NamedTuple):
    train: Array
    test: Array
    #: Of the training rows and the held-out ones, where those stand in for the rows.
    moments: tuple[Moments, Moments] | None = None

    #: On partitions, which deal their own rows to the folds, its number.
    number: int = 0

    def training(self, data: Training) -> Training:
        if isinstance(data, DaskData):
            return replace(data, held_out=self.number)
        if self.moments is None:
            return data.rows(self.train)
        weights = data.weights.copy()  # the rows will hardly be read, so are not copied
        weights[self.test] = 0.0
        return replace(data, sample_weight=weights, moments=self.moments[0])


#: Returns a function that scores a path's segments on a fold's held-out rows.
Scorer = Callable[[Fold, LinearModel], Callable[[PathSegment], Array]]


def make_folds(
    model: LinearModel,
    data: Training,
    splits: list[tuple[Array, Array]],
    workers: Workers,
) -> list[Fold]:
    """Return the folds. For least squares, one pass finds the moments of them all."""
    rows = np.arange(len(data.y))
    folds = [Fold(rows[train], rows[test]) for train, test in splits]
    least_squares = model._loss.quadratic and model._solver_name == "auto"
    least_squares = least_squares and getattr(model, "class_weight", None) is None
    plain = (
        data.y.ndim == 1 or isinstance(model, LeastSquares)
    ) and data.offset is None
    if not (least_squares and plain and _is_partition(folds, rows.size)):
        return folds
    matrix = Matrix.wrap(data.X)
    # Each fold pools all the others, and every part holds a matrix of its own.
    pooled = len(folds) ** 2 * matrix.n_columns**2
    if not moments_pay(matrix) or pooled > _MOST_POOLED * matrix.n_values:
        return folds

    def held_out(fold: Fold) -> Moments:
        part = data.rows(fold.test)
        return moments_of(Matrix.wrap(part.X), model._targets(part.y).T, part.weights)

    parts = list(workers.map(held_out, folds))
    if sum(part.mass > 0 for part in parts) < 2:
        return folds
    trained = (Moments.pooled(parts[:k] + parts[k + 1 :]) for k in range(len(parts)))
    pairs = zip(folds, zip(trained, parts, strict=True), strict=True)
    return [fold._replace(moments=moments) for fold, moments in pairs]


def _is_partition(folds: list[Fold], n_rows: int) -> bool:
    """Tell whether each row is held out once, and trained on in all the other folds."""

    def each_once(*parts: Array) -> bool:
        return bool((np.bincount(np.concatenate(parts), minlength=n_rows) == 1).all())

    held_out = (fold.test for fold in folds)
    return each_once(*held_out) and all(each_once(*fold[:2]) for fold in folds)


class FoldPath:
    """One path on one fold: an entry for each alpha."""

    def __init__(self, per_weight: bool, keeps_models: bool) -> None:
        self._per_weight, self._keeps_models = per_weight, keeps_models
        self.scores: list[float] = []
        self.n_iters: list[int] = []
        #: Coefficients followed by the intercept, where the search keeps them.
        self.models: list[KeptModel] = []

    def follow(
        self,
        model: LinearModel,
        grid: Array,
        data: Training,
        fold: Fold,
        scorer: Scorer,
        rng: Any,
    ) -> Iterator[None]:
        """Fit and score, and yield often enough for threads to take turns."""
        training = fold.training(data)
        walk, score = Walk(model, training, Workers(), rng), scorer(fold, model)
        if self._per_weight:
            grid = grid / total_weight(model, training)
        scores, stages = np.full(grid.size, np.nan), walk.solvers[0]
        if isinstance(stages, RidgeStages) and hasattr(scorer, "of_ridges"):
            scores = scorer.of_ridges(fold, model, stages.ridges, grid)
        left = np.isnan(scores)
        for segment in walk.along(grid[left]) if left.any() else ():
            self.scores += score(segment).tolist()
            self.n_iters += segment.n_iters.tolist()
            if self._keeps_models:
                self._keep(segment, training.X.shape[1], training.X.dtype)
            yield
        scores[left] = self.scores
        self.scores, self.failures, self.n_fits = (
            scores.tolist(),
            walk.failures,
            walk.n_fits,
        )
        self.trace = traces_of(walk.solvers)

    def _keep(self, segment: PathSegment, n_features: int, dtype: Any) -> None:
        columns = np.append(np.arange(n_features)[segment.columns], n_features)
        tables = np.concatenate((segment.coefs, segment.intercepts[..., None]), axis=2)
        for table in tables.astype(dtype):
            used = table != 0
            starts = np.append(0, np.count_nonzero(used, axis=1).cumsum())
            kept = np.broadcast_to(columns.astype(np.uint32), used.shape)[used]
            self.models.append((kept, starts, table[used]))


def as_table(model: KeptModel, shape: tuple[int, ...]) -> Array:
    (columns, starts, values), table = model, np.zeros(shape)
    table[np.repeat(np.arange(shape[0]), np.diff(starts)), columns] = values
    return table


def mean_model(
    models: list[KeptModel], n_outputs: int, n_features: int
) -> Coefficients:
    mean = np.zeros((n_outputs, n_features + 1))
    for kept in models:
        mean += as_table(kept, mean.shape) / len(models)
    return np.ascontiguousarray(mean[:, :-1]), mean[:, -1].copy()
