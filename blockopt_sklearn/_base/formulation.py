"""From a linear estimator's settings and its data to the problems of the core."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from .._core import (
    LOSSES,
    Array,
    Loss,
    Matrix,
    Penalty,
    Problem,
    Training,
    Workers,
    make_penalty,
    require_memory,
)
from .._distributed.partitions.rows import WHAT_RUNS, gathered, is_dask
from . import validation
from .bounds import parse_bounds
from .dask_data import DaskData
from .estimator import Estimator
from .grid import alpha_grid
from .names import column_names, in_column_order
from .parameters import settings
from .settings import WARM_START, LinearSettings


@settings
class _WarmStart:
    warm_start: bool = WARM_START


class Formulation(_WarmStart, LinearSettings, Estimator):
    """Subclasses say what the target is, and choose the loss and the penalty."""

    _default_loss: ClassVar[str]
    l1_ratio: Any

    def _check_target(self, y: Any, n_rows: int, reset: bool) -> Array:
        raise NotImplementedError

    def _losses(self, y: Array, weights: Array) -> list[Loss]:
        """Return the loss of each problem that is solved on its own."""
        raise NotImplementedError

    def _losses_on(self, y: Array, weights: Array) -> list[Loss]:
        """Return the losses, from weights that need not sum to one."""
        return self._losses(y, weights / weights.sum())

    def _row_weights(self, data: Training) -> Array:
        return data.weights

    def _n_outputs(self, data: Training) -> int:
        return 1 if data.y.ndim == 1 else data.y.shape[1]

    def _penalty(self, n_features: int) -> tuple[Penalty, Array | None]:
        """Return the penalty at alpha = 1, and the order of its columns."""
        weights = self._penalty_weights(n_features)
        box = parse_bounds(self, n_features)
        return make_penalty(n_features, self._l1_share, weights=weights, box=box), None

    def _penalty_weights(self, size: int) -> Array | None:
        if self.penalty_weights is None:
            return None
        name = "penalty_weights"
        weights = in_column_order(self.penalty_weights, name, column_names(self), 1.0)
        return validation.check_weights(weights, size, name).copy()

    @property
    def _loss(self) -> type[Loss]:
        return LOSSES[getattr(self, "loss", self._default_loss)]

    def _make_loss(self, targets: Array, weights: Array) -> Loss:
        parameter = getattr(self, self._loss.parameter_name, 0.0)
        return self._loss(targets, weights, parameter)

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

    def _prepare(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        offset: Any = None,
        *,
        reset: bool = True,
        n_folds: int = 1,
    ) -> Training:
        """Check the data. Unless ``reset``, it must match what was seen before."""
        columns = {"y": y, "sample_weight": sample_weight, "offset": offset}
        obstacle = self._dask_obstacle  # this also refuses a solver that cannot run
        if is_dask(X):
            if not obstacle and (self._loss.nonsmooth or self._loss.coupled):
                raise ValueError(
                    f"{type(self).__name__} cannot run on Dask; call compute() on the "
                    f"data first. {WHAT_RUNS}"
                )
            if not obstacle:
                return DaskData.of(self, X, columns, reset, n_folds)
            X, y, sample_weight, offset = gathered(obstacle, X, **columns)
        try:
            X = validation.check_features(self, X, reset=reset)
        except ValueError as error:
            if reset or not self.warm_start or "feature" not in str(error):
                raise
            raise ValueError(
                f"{error} warm_start=True needs the same features in every fit."
            ) from error
        n_rows, self.n_features_in_ = X.shape
        n_features = self.n_features_in_
        data = Training(
            X,
            self._check_target(y, n_rows, reset),
            validation.check_sample_weight(sample_weight, n_rows),
            None
            if offset is None
            else validation.check_vector(offset, n_rows, "offset").copy(),
        )
        n_outputs = self._n_outputs(data)
        require_memory(
            8.0 * (4 * n_outputs + 3) * (n_features + n_rows),
            f"A model of {n_outputs:,} x {n_features:,} coefficients on {n_rows:,} "
            "rows",
            "Use fewer features or classes.",
        )
        return data

    def _total_weight(self, data: Training) -> float:
        if isinstance(data, DaskData):
            return data.weighted(self)[0].mass
        return float(self._row_weights(data).sum())

    def _scaled_penalty(
        self, n_features: int, variances: Callable[[], Array]
    ) -> tuple[Penalty, Array | None]:
        penalty, order = self._penalty(n_features)
        if self.standardize:
            penalty = penalty.standardised(
                variances() if order is None else variances()[order]
            )
        return penalty, order

    def _problems(
        self, data: Training, workers: Workers | None = None
    ) -> tuple[list[Problem], float]:
        """Return the problems to solve, and the total weight of the rows."""
        penalty_for = partial(self._scaled_penalty, data.n_features)
        if isinstance(data, DaskData):
            return data.problems(self, penalty_for), self._total_weight(data)
        matrix, weights = Matrix.wrap(data.X, workers), self._row_weights(data)
        total = float(weights.sum())
        if not total > 0:
            raise ValueError("Every training row has weight zero.")
        penalty, order = penalty_for(lambda: matrix.moments(weights / total)[1])
        intercept = bool(self.fit_intercept)
        problems = [
            Problem(
                matrix, loss, penalty, intercept or loss.coupled, data.offset, order
            )
            for loss in self._losses_on(data.y, weights)
        ]
        return problems, total

    def _alphas(self, data: Training, alphas: Any, eps: float) -> Array:
        """Return falling strengths: those given, or so many from alpha_max down."""
        if self._unpenalised:
            raise ValueError("A path needs a penalty, but penalty is None.")
        return alpha_grid(lambda: self._problems(data)[0], alphas, eps)
