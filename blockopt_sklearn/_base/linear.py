"""The base of the linear estimators: their fits, and results as attributes."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core import (
    Array,
    Check,
    Method,
    Model,
    Moments,
    Observer,
    Options,
    PathSegment,
    Result,
    Status,
    Training,
    Workers,
)
from . import validation
from .bases import with_callbacks
from .estimator import Estimator
from .export import to_sklearn
from .formulation import Formulation
from .prediction import Classifier
from .reporting import Reporter, describe, history_of, warn_if_unconverged
from .stages import ProblemStages, Refinement, Stages, singly
from .types import Features

FIT_ATTRIBUTES = """
    coef_ : ndarray
        The coefficients w, in the dtype of X: (n_features,) for one target, else a
        row for each target or class, and one row for two classes.
    intercept_ : float or ndarray
        The intercept b, one for each row of ``coef_``.
    objective_ : float
        The objective at the solution; an array if y has several columns.
    dual_gap_ : float
        An upper bound on ``objective_`` minus the optimum, or NaN where the problem
        has none; an array if y has several columns.
    converged_ : bool
        Whether ``tol`` was met.
    solver_ : str
        The solver that ran.
    history_ : dict of ndarray
        "iteration", "objective", "gap", "passes" and "seconds" at each check; a list
        of these where targets or classes are fitted one by one.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of str
        The column names, if X had any.
"""
#: As ``_fold_scoring``: minus the model's own loss on the held-out rows.
OWN_LOSS = "the model's own loss"
ITERATIONS_ATTRIBUTE = """\
    n_iter_ : int or ndarray
        The iterations run.
"""
CLASSES_ATTRIBUTE = """\
    classes_ : ndarray
        The labels, sorted.
"""


class LinearPredictor(Estimator):
    """A fitted linear model."""

    coef_: Array
    intercept_: Any

    def _raw_prediction_of(self, X: Any) -> Array:
        coef = validation.dense(self.coef_)
        coef = np.atleast_2d(coef) if isinstance(self, Classifier) else coef
        return X @ coef.T + getattr(self, "intercept_", 0.0)

    def to_sklearn(self) -> Any:
        """Return a fitted scikit-learn estimator that predicts the same.

        It is the class of the same name, or else ``LinearRegression``,
        ``LogisticRegression`` or ``LinearSVC``, and needs nothing of this package.
        """
        self._require_fitted()
        return to_sklearn(self)


class LinearModel(Formulation, LinearPredictor):
    """Subclasses choose the loss, the penalty's parameters and the method."""

    #: What searches compare folds by, if the estimator's own score will not do.
    _fold_scoring: ClassVar[str | None] = None
    #: Whether ``objective_`` is measured from the saturated model's.
    _reports_deviance: ClassVar[bool] = False
    #: Set by a wrapper, on its own copy and for the length of a fit.
    _refinement: Refinement | None = None
    _strength: Callable[[float], float]
    _parameters_for: Callable[[float, float], dict[str, float]]

    def fit(
        self, X: Features, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), default=None
            An integer weight acts like repeating the row.

        Returns
        -------
        self
        """
        self._fit(X, y, sample_weight)
        return self

    def _method(self) -> Method:
        raise NotImplementedError

    def _coefficients(
        self, coef: Array, intercept: Array, data: Training
    ) -> dict[str, Any]:
        """Return ``coef_`` and ``intercept_`` in scikit-learn's shapes."""
        raise NotImplementedError

    def _centred(self, coef: Array, intercept: Array) -> tuple[Array, Array]:
        """Choose among equivalent models. Any first axis is for several of them."""
        return coef, intercept

    def _labels(self, data: Training) -> Array:
        """Return y as a splitter or a scorer expects it."""
        return data.y

    @property
    def penalty(self) -> Any:
        """The kind of penalty. It tells ``SelectFromModel`` to keep the support."""
        return penalty_name(self._l1_share)

    @property
    def _continues(self) -> bool:
        return bool(self.warm_start) and self.__sklearn_is_fitted__()

    def _options(
        self, rng: np.random.Generator | None, observer: Observer | None = None
    ) -> Options:
        working_set = bool(getattr(self, "working_set", True))
        return Options(float(self.tol), int(self.max_iter), working_set, observer, rng)

    def _stages(
        self,
        data: Training,
        workers: Workers,
        rng: Any,
        reporter: Reporter | None = None,
        moments: Moments | None = None,
    ) -> tuple[Sequence[Stages], float]:
        """Return a solver for each problem, and the total weight of the rows."""
        problems, total = self._problems(data, workers)
        observer = self._observer(reporter, data, whole=len(problems) == 1)
        method, options = self._method(), self._options(rng, observer)
        return [
            ProblemStages(problem, method, options, moments, self._reports_deviance)
            for problem in problems
        ], total

    def _path(
        self,
        data: Training,
        alphas: Array,
        workers: Workers,
        rng: Any,
        moments: Moments | None = None,
    ) -> Iterator[Sequence[PathSegment]]:
        """Yield the results of each problem, at the same few alphas."""
        paths = [
            self._refinement.path(stages, alphas, None)
            if self._refinement
            else stages.path(alphas)
            for stages in self._stages(data, workers, rng, None, moments)[0]
        ]
        return zip(*(paths if len(paths) == 1 else map(singly, paths)), strict=True)

    def _check_fit_params(self, fit_params: dict[str, Any]) -> None:
        if not fit_params:
            return
        accepted = [
            name
            for name in inspect.signature(self.fit).parameters
            if name in ("sample_weight", "offset", "strata")
        ]
        if unknown := sorted(set(fit_params) - set(accepted)):
            raise ValueError(
                f"A path of {type(self).__name__} takes {accepted}, but not {unknown}."
            )

    def _rng(self) -> np.random.Generator | None:
        draws = self._solver_name != "auto"
        return validation.make_rng(self.random_state) if draws else None

    def _previous(self, n_outputs: int) -> tuple[Array, Array]:
        """Return a copy of the fitted coefficients, a row for each output."""
        coef = np.array(validation.dense(self.coef_), dtype=np.float64, ndmin=2)
        if len(coef) != n_outputs:
            raise ValueError(
                f"warm_start=True cannot continue a model of {len(coef)} targets with "
                f"{n_outputs}."
            )
        intercept = getattr(self, "intercept_", 0.0) if self.fit_intercept else 0.0
        validation.check_magnitude(np.append(coef, intercept), "coef_ or intercept_")
        return coef, np.zeros(n_outputs) + intercept

    @with_callbacks
    def _fit(self, X: Any, y: Any, sample_weight: Any, **extra: Any) -> None:
        with (
            self._fitting() as workers,
            self._prepare(
                X, y, sample_weight, reset=not self._continues, **extra
            ) as data,
        ):
            reporter = Reporter(
                self, self.verbose, X=X, y=y, metadata={"sample_weight": sample_weight}
            )
            n_outputs, start = self._n_outputs(data), None
            if self._continues:
                start = self._previous(n_outputs)
            elif not self.max_iter:  # as in scikit-learn, even the intercept is zero
                start = np.zeros((n_outputs, data.n_features)), np.zeros(n_outputs)
            self._finish(self._solve(data, workers, reporter, start), data, reporter)

    def _solve(
        self,
        data: Training,
        workers: Workers,
        reporter: Reporter,
        previous: Model | None,
        moments: Moments | None = None,
    ) -> list[Result]:
        solvers, total = self._stages(data, workers, self._rng(), reporter, moments)
        return self._results(solvers, self._strength(total), previous, data.n_features)

    def _results(
        self,
        solvers: Sequence[Stages],
        alpha: float,
        previous: Model | None,
        n_features: int,
    ) -> list[Result]:
        results, several = [], len(solvers) > 1
        for number, stages in enumerate(solvers):
            rows = slice(number, number + 1) if several else slice(None)
            start = None if previous is None else (previous[0][rows], previous[1][rows])
            if self._refinement is None:
                results.append(stages.solve(stages.penalty, alpha, start))
            else:
                (segment,) = self._refinement.path(stages, np.array([alpha]), start)
                results.append(segment.last(n_features))
        return results

    def _observer(
        self, reporter: Reporter | None, data: Training, whole: bool
    ) -> Observer | None:
        """Pass checks on to the reporter, with the model if it is the ``whole`` one."""
        if reporter is None or not reporter.active:
            return None

        def observe(check: Check, model: Callable[[], tuple[Array, Array]]) -> bool:
            return reporter.step(
                describe(check),
                (lambda: self._coefficients(*model(), data)) if whole else None,
            )

        return observe

    def _finish(
        self, results: list[Result], data: Training, reporter: Reporter
    ) -> None:
        self.__dict__.update(self._coefficients(*stack_results(results), data))
        self.solver_ = self._solver_name
        self.converged_ = all(result.status is Status.CONVERGED for result in results)
        histories = [history_of(result) for result in results]
        self.history_ = histories[0] if len(results) == 1 else histories
        self._summarise(results)
        reporter.finish(
            f"{results[-1].status.name.lower()} at {describe(results[-1].history[-1])}"
        )
        warn_if_unconverged(self, results)

    def _summarise(self, results: list[Result]) -> None:
        self.objective_: Any = float(sum(result.objective for result in results))
        self.dual_gap_: Any = float(sum(result.gap for result in results))
        self.n_iter_: Any = max(map(self._iterations, results))

    def _iterations(self, result: Result) -> int:
        """Count the check of a start that is optimal as one, as scikit-learn does."""
        return max(result.n_iter, min(int(self.max_iter), 1))


def penalty_name(l1_ratio: float) -> str:
    return "l1" if l1_ratio == 1 else "l2" if l1_ratio == 0 else "elasticnet"


def stack_results(results: list[Result]) -> tuple[Array, Array]:
    """Return the coefficients and intercepts of separately solved problems."""
    if len(results) == 1:
        return results[0].coef, results[0].intercept
    return np.concatenate([r.coef for r in results]), np.concatenate(
        [r.intercept for r in results]
    )
