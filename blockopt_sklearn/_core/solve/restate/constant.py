"""A penalised intercept is the coefficient of one more column, which is constant."""

from dataclasses import dataclass

import numpy as np

from ...linalg import Matrix
from ...linalg.lines import with_constant
from ...penalties.penalty import Penalty
from ...problem import Coefficients, Dataset, PathSegment, Problem
from .base import Restated


@dataclass(frozen=True, kw_only=True)
class WithConstant(Restated):
    """The column is of ones, so its coefficient is the intercept."""

    def inward(self, model: Coefficients) -> Coefficients:
        return np.column_stack(model), np.zeros(1)

    def outward_model(self, model: Coefficients) -> Coefficients:
        return model[0][:, :-1], model[0][:, -1]

    def outward(self, segment: PathSegment) -> PathSegment:
        size = self.problem.matrix.n_columns
        coefs = np.zeros((*segment.coefs.shape[:2], size))
        coefs[..., segment.columns] = segment.coefs
        return segment._replace(
            columns=slice(None), coefs=coefs[..., :-1], intercepts=coefs[..., -1]
        )


def _extended(penalty: Penalty, scaling: float) -> Penalty:
    penalty = penalty.on_design(None, True)
    penalty.weights[-1] = penalty.group_weights[-1] = 1.0
    penalty.scale[-1] = 1 / scaling
    return penalty


def with_constant_column(problem: Problem, scaling: float) -> Restated:
    data, matrix = problem.data, problem.matrix

    def extended() -> Dataset:
        lines = with_constant(matrix.lines, matrix.by_rows)
        return Dataset(
            Matrix(lines, matrix.by_rows, matrix.workers), data.weights, False
        )

    penalty = _extended(problem.penalty, scaling)
    return WithConstant(Problem(data.kept("constant", extended), problem.loss, penalty))
