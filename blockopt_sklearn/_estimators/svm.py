"""Linear support vector machines, with liblinear's objectives."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.compat.arguments import Sparsifiable
from .._base.data import validation
from .._base.linear import LinearModel
from .._base.parameters import Features, estimator, parameter, rules, settings
from .._base.parameters.common import InversePenalty
from .._base.parameters.declaration import NO_EFFECT, choice, leading
from .._base.tasks import LinearClassifier, LinearRegressor
from .._core import (
    Array,
    Auto,
    Coefficients,
    MachineProblem,
    Method,
    Problem,
    Result,
    Stages,
    Training,
    Workers,
    solve_machines,
)


@settings
class _Machine(InversePenalty, LinearModel):
    C: float = parameter(1.0, rules.POSITIVE, "The cost of a unit of loss on one row.")
    fit_intercept: bool = parameter(True, rules.BOOL, "Fit an intercept b.")
    intercept_scaling: float = parameter(
        1,
        rules.real(1e-100, 1e100, "[]"),
        "The intercept is penalised like the coefficient of a column with this value. "
        "The larger it is, the freer the intercept.",
    )
    tol: float = parameter(
        1e-4,
        rules.real(0),
        "A fit has converged if its duality gap is at most tol times the objective. It "
        "aims at a hundredth of that.",
    )
    max_iter: int = parameter(
        1000, rules.integer(0), "The most Newton steps, and rounds of dual sweeps."
    )
    dual: bool | Literal["auto"] = parameter(
        "auto", rules.BOOL | rules.AUTO, f"{NO_EFFECT} Every loss takes every value."
    )

    _without = (
        "l1_ratio", "standardize", "positive", "lower_bounds", "upper_bounds",
        "penalty_weights", "groups", "warm_start",
    )  # fmt: skip

    def fit(  # type: ignore[override]
        self, X: Features, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model. An integer weight acts like repeating the row."""
        self._fit(X, y, sample_weight)
        return self

    def _method(self) -> Method:
        return Auto()

    def _summarise(self, results: list[Result]) -> None:
        super()._summarise(results)
        self.n_iter_ = int(np.max(self.n_iter_))

    @property
    def _dask_refusal(self) -> str | None:
        if self.fit_intercept:
            return "its intercept is penalised"
        if getattr(self, "class_weight", None) is not None:
            return "it has class weights"
        return super()._dask_refusal

    def _problems(
        self, data: Training, workers: Workers | None = None
    ) -> tuple[list[Problem], float]:
        problems, total = super()._problems(data, workers)
        if not problems[0].has_rows:
            return problems, total
        scaling = float(self.intercept_scaling)
        return [
            MachineProblem(
                each.data, each.loss, each.penalty, intercept_scaling=scaling
            )
            for each in problems
        ], total

    def _results(
        self,
        solvers: Sequence[Stages],
        strength: Any,
        previous: Coefficients | None,
        workers: Workers,
    ) -> list[Result]:
        stages: Any = solvers
        first = stages[0]
        if self._l1_share or not first.problem.has_rows:
            return super()._results(solvers, strength, previous, workers)
        self._trace_ = first.options.trace
        problems = [each.problem for each in stages]
        return solve_machines(problems, strength, first.options, first.dtype)


@estimator
class LinearSVC(Sparsifiable, _Machine, LinearClassifier):
    """A linear support vector classifier. Classes are fitted one against the rest.

    With weights s, labels of -1 and 1, and ``v = (w, b / intercept_scaling)``, it
    minimises::

        (sum_i s_i loss(y_i (x_i w + b)) + penalty(v) / C) / sum_i s_i

    The hinge is ``max(0, 1 - m)``, and the penalty ``|v|^2 / 2`` or ``|v|_1``. Among
    three or more classes, a class's weight counts only in its own problem.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from blockopt_sklearn import LinearSVC
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = LinearSVC(loss="hinge").fit(X, y)
    >>> model.converged_, round(model.score(X, y), 2)
    (True, 0.96)
    """

    penalty: Literal["l1", "l2"] = leading(
        declared=choice("l2", '"l1" selects features, and needs the squared hinge.'),
        default="l2",
        kw_only=False,
    )
    loss: Literal["hinge", "squared_hinge"] = leading(
        declared=choice("squared_hinge", "The hinge, or its square."),
        default="squared_hinge",
        kw_only=False,
    )
    multi_class: Literal["ovr", "crammer_singer"] = choice(
        "ovr", 'One against the rest. scikit-learn\'s "crammer_singer" is refused.'
    )

    _positional = "penalty", "loss"

    @property
    def _l1_share(self) -> float:
        return float(self.penalty == "l1")

    def _method(self) -> Method:
        if self.multi_class != "ovr":
            raise ValueError(
                'multi_class="crammer_singer" is not supported. Use "ovr", or '
                "LogisticRegression for a model that fits the classes jointly."
            )
        if self._l1_share and self._loss.nonsmooth:
            raise ValueError(
                "Unsupported set of arguments: penalty='l1' with loss='hinge'. Use "
                "loss='squared_hinge'."
            )
        return Auto()

    def _row_weights(self, data: Training) -> Array:
        if self._n_outputs(data) == 1:
            return super()._row_weights(data)
        return data.weights

    def _factors_by_problem(self, data: Training) -> Array | None:
        if self.class_weight is None or data.y.ndim == 2 or self.classes_.size == 2:
            return super()._factors_by_problem(data)
        masses = np.bincount(data.y, data.weights, self.classes_.size)
        own = validation.class_factors(self.class_weight, self.classes_, masses)
        return np.column_stack([np.ones(own.size), own])


@estimator
class LinearSVR(_Machine, LinearRegressor):
    """Linear support vector regression.

    With weights s, and ``v = (w, b / intercept_scaling)``, it minimises::

        (sum_i s_i loss(y_i - x_i w - b) + |v|^2 / 2 / C) / sum_i s_i

    where the loss is ``max(0, |r| - epsilon)``, or its square.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import LinearSVR
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> model = LinearSVR().fit(X, y)
    >>> model.converged_, round(model.score(X, y), 1)
    (True, 0.5)
    """

    epsilon: float = parameter(
        0.0,
        rules.real(0),
        "Residuals up to this size, in the units of y, cost nothing.",
    )
    loss: Literal["epsilon_insensitive", "squared_epsilon_insensitive"] = choice(
        "epsilon_insensitive", "The distance from the tube, or its square."
    )
    intercept_scaling = 1.0

    def _coefficients(
        self, coef: Array, intercept: Array, data: Training
    ) -> dict[str, Any]:
        fitted = super()._coefficients(coef, intercept, data)
        return fitted | {"intercept_": np.atleast_1d(fitted["intercept_"])}
