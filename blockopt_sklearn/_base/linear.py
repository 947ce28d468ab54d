"""The base of the linear estimators: their fits, and results as attributes."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core import (
    LOSSES,
    Array,
    Check,
    Coefficients,
    Loss,
    Method,
    Observer,
    Options,
    PathSegment,
    Penalty,
    Problem,
    Result,
    Stages,
    Status,
    Training,
    Workers,
    make_penalty,
    new_trace,
)
from .compat.bases import with_callbacks
from .data import validation
from .data.dask import DaskData
from .data.preparation import checked_training, problems_of
from .data.schema import Schema
from .failures import warn_if_unconverged
from .parameters import Features, settings
from .parameters.bounds import parse_bounds
from .parameters.common import WARM_START
from .parameters.groups import grouped_penalty
from .parameters.names import feature_weights
from .predictor import LinearPredictor
from .reporting import Reporter, describe, history_of
from .stages import ProblemStages, Refinement, singly, solved_together, traces_of

#: As ``_fold_scoring``: minus the model's own loss on the held-out rows.
OWN_LOSS = "the model's own loss"


@settings
class LinearModel(LinearPredictor):
    """Subclasses choose the loss, the penalty's parameters and the method."""

    warm_start: bool = WARM_START

    _default_loss: ClassVar[str]
    #: What searches compare folds by, if the estimator's own score will not do.
    _fold_scoring: ClassVar[str | None] = None
    #: Whether ``objective_`` is measured from the saturated model's.
    _reports_deviance: ClassVar[bool] = False
    if TYPE_CHECKING:
        #: Set by a wrapper, on its own copy and for the length of a fit.
        _refinement: Refinement | None = field(init=False)
    _refinement = None

    def fit(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            For a classifier, a matrix holds 0 or 1 for each label.
        sample_weight : array-like of shape (n_samples,), default=None
            An integer weight acts like repeating the row.
        offset : array-like of shape (n_samples,), default=None
            A known part of the linear predictor, such as a log exposure. It needs one
            target, or two classes.

        Returns
        -------
        self
        """
        self._fit(X, y, sample_weight, offset=offset)
        return self

    def _check_target(self, y: Any, n_rows: int, reset: bool) -> Array:
        raise NotImplementedError

    def _losses(self, y: Array, weights: Array) -> list[Loss]:
        """Return the loss of each problem that is solved on its own."""
        raise NotImplementedError

    def _targets(self, y: Array) -> Array:
        """Return a row of targets for each problem."""
        return y[None] if y.ndim == 1 else y.T

    def _factors_by_problem(self, data: Training) -> Array | None:
        """Return the factors on each binary problem's two sides, if they differ."""
        return None

    def _losses_on(self, y: Array, weights: Array) -> list[Loss]:
        """Return the losses, from weights that need not sum to one."""
        return self._losses(y, weights / weights.sum())

    def _row_weights(self, data: Training) -> Array:
        return data.weights

    def _n_outputs(self, data: Training) -> int:
        return 1 if data.y.ndim == 1 else data.y.shape[1]

    def _penalty(self, schema: Schema) -> tuple[Penalty, Array | None]:
        """Return the penalty at alpha = 1, and the order of its columns."""
        if self.groups is not None:
            return grouped_penalty(self, self.groups, schema)
        weights, box = feature_weights(self, schema), parse_bounds(self, schema)
        return make_penalty(
            schema.n_coefficients, self._l1_share, weights=weights, box=box
        ), None

    @property
    def _loss(self) -> type[Loss]:
        return LOSSES[getattr(self, "loss", self._default_loss)]

    def _make_loss(self, targets: Array, weights: Array) -> Loss:
        parameter = getattr(self, self._loss.parameter_name, 0.0)
        return self._loss(targets, weights, parameter)

    @property
    def _estimates_theta(self) -> bool:
        """Whether the loss itself is fitted to the training rows."""
        return False

    @property
    def _l1_share(self) -> float:
        return float(self.l1_ratio)

    @property
    def _unpenalised(self) -> bool:
        """Whether a parameter other than the strength turns the penalty off."""
        return False

    @property
    def _solver_name(self) -> str:
        return type(self._method()).__name__.lower()

    @property
    def _dask_obstacle(self) -> str | None:
        """What keeps a fit from running on partitions, if anything does."""
        name = self._solver_name
        return None if name == "auto" else f"The {name} solver of {type(self).__name__}"

    @property
    def _dask_refusal(self) -> str | None:
        """Why partitions are refused, and not even gathered, if they are."""
        if self._loss.couples_rows:
            return "its loss couples the rows"
        return "its loss has a kink" if self._loss.nonsmooth else None

    def _prepare(self, *given: Any, **options: Any) -> Training:
        return checked_training(self, *given, **options)

    def _problems(
        self, data: Training, workers: Workers | None = None
    ) -> tuple[list[Problem], float]:
        return problems_of(self, data, workers)

    def _null_problems(self, data: Training) -> Sequence[Problem]:
        """Return the problems as they are where a path starts."""
        return self._problems(data)[0]

    def _staged(self, stages: ProblemStages) -> Stages:
        """Return the solver of a problem, which may estimate more than its model."""
        return stages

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
        fitted = self.__sklearn_is_fitted__() and self.coef_ is not None
        return bool(self.warm_start) and fitted

    @property
    def _most_iterations(self) -> int:
        return Options.max_iter if self.max_iter is None else int(self.max_iter)

    def _options(
        self, rng: np.random.Generator | None, observer: Observer | None = None
    ) -> Options:
        working_set = bool(getattr(self, "working_set", True))
        precondition = getattr(self, "precondition", "auto")
        limits = float(self.tol), self._most_iterations
        return Options(
            *limits, working_set, observer, rng, precondition, trace=new_trace()
        )

    def _stages(
        self,
        data: Training,
        workers: Workers,
        rng: Any,
        reporter: Reporter | None = None,
    ) -> tuple[Sequence[Stages], float]:
        """Return a solver for each problem, and the total weight of the rows."""
        problems, total = self._problems(data, workers)
        observer = self._observer(reporter, data, whole=len(problems) == 1)
        method, rngs = self._method(), [rng] * len(problems)
        if rng is not None and len(rngs) > 1:  # threads may take them in any order
            rngs = list(map(np.random.default_rng, rng.integers(2**62, size=len(rngs))))
        forms = self._reports_deviance, float if self._refinement else data.dtype
        return [
            self._staged(
                ProblemStages(problem, method, self._options(own, observer), *forms)
            )
            for problem, own in zip(problems, rngs, strict=True)
        ], total

    def _path(
        self, solvers: Sequence[Stages], alphas: Array
    ) -> Iterator[Sequence[PathSegment]]:
        """Yield the results of each problem, at the same few alphas."""
        paths = [
            self._refinement.path(stages, alphas, None)
            if self._refinement
            else stages.path(alphas)
            for stages in solvers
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

    def _previous(
        self, n_outputs: int, columns: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        """Return a copy of some fitted coefficients, a row for each output."""
        coef = np.atleast_2d(validation.dense(self.coef_))[:, columns]
        coef = np.array(coef, np.float64, order="C")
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
        metadata = {"sample_weight": sample_weight} | extra.pop("for_callbacks", {})
        with (
            self._fitting() as workers,
            self._prepare(
                X, y, sample_weight, reset=not self._continues, **extra
            ) as data,
        ):
            reporter = Reporter(self, self.verbose, X=X, y=y, metadata=metadata)
            n_outputs, start = self._n_outputs(data), None
            if self._continues:
                start = self._previous(n_outputs)
            elif self.max_iter == 0:  # as in scikit-learn, even the intercept is zero
                start = np.zeros((n_outputs, data.n_features)), np.zeros(n_outputs)
            self._finish(self._solve(data, workers, reporter, start), data, reporter)

    def _solve(
        self,
        data: Training,
        workers: Workers,
        reporter: Reporter,
        previous: Coefficients | None,
    ) -> list[Result]:
        solvers, total = self._stages(data, workers, self._rng(), reporter)
        if reporter.active or isinstance(data, DaskData):  # these take one at a time
            reporter.trace, workers = solvers[0].options.trace, Workers()
        return self._results(solvers, self._strength(total), previous, workers)

    def _results(
        self,
        solvers: Sequence[Stages],
        strength: float | Array,
        previous: Coefficients | None,
        workers: Workers,
    ) -> list[Result]:
        """Solve each problem, at one strength for all or at one for each."""
        found: Sequence[Result | None] = [None] * len(solvers)
        if previous is None and not isinstance(strength, np.ndarray):
            found = solved_together(solvers, strength)

        def solve(number: int) -> Result:
            stages, shared = solvers[number], found[number]
            if shared and shared.status is Status.CONVERGED:
                return shared
            alpha = strength[number] if isinstance(strength, np.ndarray) else strength
            rows = slice(number, number + 1) if len(solvers) > 1 else slice(None)
            start = shared[:2] if shared else None
            if previous is not None:
                start = previous[0][rows], previous[1][rows]
            if self._refinement is None:
                return stages.solve(stages.penalty, alpha, start)
            (segment,) = self._refinement.path(stages, np.array([alpha]), start)
            return segment.last(stages.penalty.weights.size)

        results = workers.spread(solve, len(solvers))
        self._trace_ = traces_of(solvers)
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
        self.solver_, self._has_offset_ = self._solver_name, data.offset is not None
        self.converged_ = all(result.status is Status.CONVERGED for result in results)
        histories = [history_of(result) for result in results]
        self.history_ = histories[0] if len(results) == 1 else histories
        self._summarise(results)
        reporter.finish(
            f"{results[-1].status.name.lower()} at {describe(results[-1].history[-1])}",
            self._trace_,
        )
        warn_if_unconverged(self, results)

    def _summarise(self, results: list[Result]) -> None:
        self.objective_: Any = float(sum(result.objective for result in results))
        self.dual_gap_: Any = float(sum(result.gap for result in results))
        self.n_iter_: Any = max(map(self._iterations, results))

    def _iterations(self, result: Result) -> int:
        """Count the check of a start that is optimal as one, as scikit-learn does."""
        return max(result.n_iter, min(self._most_iterations, 1))


def penalty_name(l1_ratio: float) -> str:
    return "l1" if l1_ratio == 1 else "l2" if l1_ratio == 0 else "elasticnet"


def stack_results(results: list[Result]) -> tuple[Array, Array]:
    """Return the coefficients and intercepts of separately solved problems."""
    if len(results) == 1:
        return results[0].coef, results[0].intercept
    coefs, intercepts = zip(*(result[:2] for result in results), strict=True)
    return np.concatenate(coefs), np.concatenate(intercepts)
