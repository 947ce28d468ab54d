"""What every restatement provides; and those that only rearrange X's columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...problem import Coefficients, Options, PathSegment, Problem
from ...problem.result import Check
from ...runtime import Array


@dataclass(frozen=True)
class Restated:
    """The same problem, on columns less ``origin`` and targets less ``level``."""

    problem: Problem
    origin: Array | None = None
    level: float | Array = 0.0
    #: Whether all its results hold. If not, it is left once one is not ``trusted``.
    is_exact: ClassVar[bool] = True

    def _shift(self, coef: Array, columns: Array | slice) -> Array | float:
        moved = 0.0 if self.origin is None else coef @ self.origin[columns]
        return self.level - moved

    def inward(self, model: Coefficients) -> Coefficients:
        return model[0], model[1] - self._shift(model[0], slice(None))

    def outward_model(self, model: Coefficients) -> Coefficients:
        return model[0], model[1] + self._shift(model[0], slice(None))

    def outward(self, segment: PathSegment) -> PathSegment:
        shift = self._shift(segment.coefs, segment.columns)
        return segment._replace(intercepts=segment.intercepts + shift)

    def trusted(self, segment: PathSegment, alphas: Array, tol: float) -> PathSegment:
        """Return the first results, up to one that may not hold for the original."""
        return segment


def seen_through(
    options: Options, outward: Callable[[Coefficients], Coefficients]
) -> Options:
    """Return options whose observer sees the models of the original problem."""
    if (observer := options.observer) is None:
        return options

    def observe(check: Check, model: Callable[[], Coefficients]) -> bool:
        return observer(check, lambda: outward(model()))

    return replace(options, observer=observe)


@dataclass(frozen=True, kw_only=True)
class OnUsedColumns(Restated):
    columns: Array
    n_features: int

    def inward(self, model: Coefficients) -> Coefficients:
        return model[0][:, self.columns], model[1]

    def outward_model(self, model: Coefficients) -> Coefficients:
        coef = np.zeros((len(model[0]), self.n_features))
        coef[:, self.columns] = model[0]
        return coef, model[1]

    def outward(self, segment: PathSegment) -> PathSegment:
        return segment._replace(columns=self.columns[segment.columns])


def on_used_columns(problem: Problem) -> Restated:
    """Leave out the empty columns, whose coefficients are zero."""
    data, columns = problem.data, problem.data.used_columns
    penalty = problem.penalty.restrict(columns)
    narrow = replace(problem, data=data.without_empty_columns, penalty=penalty)
    return OnUsedColumns(narrow, columns=columns, n_features=data.matrix.n_columns)


def by_columns(problem: Problem) -> Restated:
    return Restated(replace(problem, data=problem.data.by_columns))
