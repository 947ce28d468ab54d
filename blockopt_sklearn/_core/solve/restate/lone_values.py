"""Under a ridge, the values that are alone in their columns act as one in each row.

Most words and phrases occur in one text. The least ridge that gives their part of its
prediction has coefficients in proportion to their values, so one column with the norm
of those values stands for them all. Empty columns drop out too.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...linalg import Matrix
from ...linalg.gather import merge_others
from ...linalg.lines import transpose
from ...penalties.penalty import make_penalty
from ...problem import Coefficients, Dataset, PathSegment, Problem
from ...runtime import Array
from .base import Restated

#: With a smaller share of empty columns, a model is quicker made whole than scattered.
_FEW_EMPTY = 0.25


class _Merger(NamedTuple):
    data: Dataset
    #: The columns that are kept as they are, and come first.
    shared: Array
    #: Each new column's value over the norm that it stands for, which rounding leaves.
    ratios: Array
    #: The coefficients of some old ``columns`` are those at ``sources`` times factors.
    columns: Array | slice
    sources: Array
    factors: Array


@dataclass(frozen=True, kw_only=True)
class WithMerged(Restated):
    merger: _Merger
    #: The ridge's weight on each old column.
    weights: Array

    def inward(self, model: Coefficients) -> Coefficients:
        merger, size = self.merger, self.problem.matrix.n_columns
        pulls = merger.factors * self.weights[merger.columns]
        sums = [
            np.bincount(merger.sources, pulls * coef, size)
            for coef in model[0][:, merger.columns]
        ]
        return sums / self.problem.penalty.ridge, model[1]

    def _spread(self, coef: Array) -> Array:
        spread = coef.take(self.merger.sources, axis=-1, mode="clip")
        spread *= self.merger.factors
        return spread

    def outward_model(self, model: Coefficients) -> Coefficients:
        coef = np.zeros((len(model[0]), self.weights.size))
        coef[:, self.merger.columns] = self._spread(model[0])
        return coef, model[1]

    def outward(self, segment: PathSegment) -> PathSegment:
        coefs = segment.coefs
        if not isinstance(segment.columns, slice):
            coefs = np.zeros((*coefs.shape[:2], self.problem.matrix.n_columns))
            coefs[..., segment.columns] = segment.coefs
        return segment._replace(columns=self.merger.columns, coefs=self._spread(coefs))


def _merged(data: Dataset, metric: Array | None) -> _Merger:
    matrix, shared = data.matrix, data.column_use[1].nonzero()[0]
    rows = matrix.lines if matrix.by_rows else transpose(matrix.lines)
    rows, sources, factors, norms = merge_others(rows, shared, metric)
    ratios = norms.astype(rows.values.dtype) / norms
    factors = factors if metric is None else factors * metric
    factors[shared] = 1.0
    columns: Array | slice = slice(None)
    if np.count_nonzero(data.column_use[0]) < (1 - _FEW_EMPTY) * matrix.n_columns:
        columns = data.used_columns
        sources, factors = sources[columns], factors[columns]
    sources = np.minimum(sources, rows.length - 1, dtype=np.intp)
    factors *= np.append(np.ones(shared.size), ratios / norms)[sources]
    narrow = Matrix(rows, True, matrix.workers)
    data = Dataset(narrow, data.weights, data.intercept, data.targets)
    return _Merger(data, shared, ratios, columns, sources, factors)


def with_lone_values_merged(problem: Problem) -> Restated | None:
    data, weights = problem.data, problem.penalty.ridge
    metric = None if (weights == 1).all() else 1 / weights
    key = "merged", None if metric is None else metric.tobytes()
    merger = data.kept(key, lambda: _merged(data, metric))
    if (
        not (size := merger.data.matrix.n_columns)
        or not np.isfinite(merger.ratios).all()
    ):
        return None
    kept = np.append(weights[merger.shared], merger.ratios**2)
    penalty = make_penalty(size, 0.0, weights=kept)
    narrow = replace(problem, data=merger.data, penalty=penalty)
    return WithMerged(narrow, merger=merger, weights=weights)
