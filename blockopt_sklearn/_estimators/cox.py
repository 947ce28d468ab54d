"""The proportional hazards model."""

from dataclasses import replace
from typing import Any, Literal, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._base.compat.arguments import ONLY_AUTO
from .._base.data import survival
from .._base.data.concordance import concordance
from .._base.data.hazard import baseline_after_entry, baseline_hazard, survival_curves
from .._base.grouped import MaybeGrouped
from .._base.linear import OWN_LOSS
from .._base.parameters import choice, estimator, parameter, rules
from .._base.parameters.common import ElasticNetPenalty
from .._base.parameters.types import Features, Solver
from .._base.prediction import row_weights, warn_if_offset_lacks
from .._base.predictor import FIT_ATTRIBUTES, ITERATIONS_ATTRIBUTE
from .._base.reporting import how_to_route, warn
from .._core import Array, Cox, DelayedEntry, Loss, Training, cox_loss
from .._distributed.partitions.rows import gathered


@estimator
class CoxRegression(ElasticNetPenalty, MaybeGrouped):
    """Cox's proportional hazards, with an elastic-net penalty.

    With weights s, and R_i the rows of i's stratum that are at risk at its time, it
    minimises (for Breslow's ties)::

        sum_{events i} s_i (log(sum_{j in R_i} s_j exp(x_j w)) - x_i w) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    y is two columns (time, event), or scikit-survival's structured array. With three
    columns (start, stop, event), a row is at risk after its start and up to its stop.
    That allows for delayed entry, and for features that change over time.

    Examples
    --------
    >>> import numpy as np
    >>> from blockopt_sklearn import CoxRegression
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 5))
    >>> times = rng.exponential(np.exp(-X[:, 0]))
    >>> y = np.column_stack([np.minimum(times, 2), times < 2])
    >>> model = CoxRegression(0.1, l1_ratio=1.0).fit(X, y)
    >>> model.coef_.nonzero()[0].tolist(), round(model.score(X, y), 1)
    ([0], 0.8)
    >>> model.predict_survival_function(X[:2], [0.5, 1.0, 1.5]).shape
    (2, 3)
    """

    alpha = 0.01
    l1_ratio = 0.5
    ties: Literal["efron", "breslow"] = choice(
        "efron",
        "How events at one time are treated. Efron's way gives each of them their mean "
        "weight, so an integer weight repeats a row only under Breslow's.",
    )
    solver: Solver = ONLY_AUTO
    fit_intercept: bool = parameter(
        True, rules.BOOL, "It has no effect: the baseline hazard takes that place."
    )

    _loss = Cox
    _fold_scoring = OWN_LOSS
    #: As from ``survival.time_unit``. Formats 1 and 2 did not save it.
    _time_unit_ = cast(str | None, None)
    _attributes = (
        FIT_ATTRIBUTES
        + ITERATIONS_ATTRIBUTE
        + """\
    strata_ : ndarray or None
        The labels of the strata, sorted.
    baseline_ : dict of ndarray
        The "log_cumulative_hazard" for x = 0, at the event "times", with ties treated
        as in the fit. Each stratum has its own run of them, from its entry in "starts".
"""
    )

    def fit(  # type: ignore[override]
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. Each label in ``strata`` gets its own baseline hazard."""
        self._fit(X, y, sample_weight, strata=strata, offset=offset)
        return self

    def predict(self, X: Features, offset: ArrayLike | None = None) -> Array:
        """Return the log risk, ``X @ coef_ + offset``. The higher, the sooner."""
        return self._raw_prediction(X, offset)

    def predict_survival_function(
        self,
        X: Features,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Array:
        """Return the chances of no event up to some times, by row and then by time.

        Each row's features are taken to hold from the start of time.
        """
        risks = self.predict(X, offset)
        times = survival.check_times(times, self._time_unit_)
        if (strata is None) != (self.strata_ is None):
            raise ValueError(
                "strata must be passed if, and only if, fit was given some."
            )
        labels, numbers = survival.check_strata(strata, len(risks))
        if labels is not None and self.strata_ is not None:
            if unknown := set(labels.tolist()) - set(self.strata_.tolist()):
                raise ValueError(
                    f"strata has labels {sorted(unknown)} that fit did not see."
                )
            numbers = np.searchsorted(self.strata_, labels)[numbers]
        return survival_curves(self.baseline_, risks, numbers, times)

    def score(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's concordance, within any strata; NaN if no pair compares."""
        X, y, sample_weight, strata, offset = gathered(
            "Concordance",
            X,
            y=y,
            sample_weight=sample_weight,
            strata=strata,
            offset=offset,
        )
        n_rows = len(risks := self.predict(X, offset))
        warn_if_offset_lacks(self, offset)
        if strata is None and self.strata_ is not None:
            warn(
                "The model was fitted with strata, but score was given none, so it "
                f"compares rows of different strata. {how_to_route('strata')}"
            )
        return concordance(
            survival.check_survival(self, y, n_rows, self._time_unit_),
            survival.check_strata(strata, n_rows)[1],
            row_weights(sample_weight, n_rows),
            risks,
        )

    def to_sklearn(self) -> Any:
        """Raise a ValueError: scikit-learn has no survival model."""
        self._require_fitted()
        raise ValueError(
            "scikit-learn has no Cox model to convert to. The log risk is X @ coef_."
        )

    def _check_target(self, y: Any, n_rows: int, reset: bool) -> Array:
        checked = survival.check_survival(self, y, n_rows)
        self._time_unit_ = survival.time_unit(y)
        return checked

    def _prepare(self, *given: Any, strata: Any = None, **options: Any) -> Training:  # type: ignore[override]
        data = super()._prepare(*given, **options)
        if not data.weights @ data.y[:, 1] > 0:
            raise ValueError("y has no events: every row with weight is censored.")
        self.strata_, numbers = survival.check_strata(strata, len(data.y))
        return replace(data, y=np.insert(data.y, 2, numbers, axis=1))

    def _labels(self, data: Training) -> Array:
        return data.y[:, :2] if data.y.shape[1] == 3 else data.y[:, [3, 0, 1]]

    def _n_outputs(self, data: Training) -> int:
        return 1

    def _losses_on(self, y: Array, weights: Array) -> list[Loss]:
        total = float(weights.sum())
        return [cox_loss(y.T, weights / total, self.ties == "efron", total)]

    def _centred(self, coef: Array, intercept: Array) -> tuple[Array, Array]:
        return coef, np.zeros_like(intercept)

    def _coefficients(
        self, coef: Array, intercept: Array, data: Training
    ) -> dict[str, Any]:
        weights = coef[0].astype(data.dtype)
        risks = data.X @ weights + (0.0 if data.offset is None else data.offset)
        count = 1 if self.strata_ is None else self.strata_.size
        loss = self._losses_on(data.y, data.weights)[0] if data.y.shape[1] > 3 else None
        if isinstance(loss, DelayedEntry):
            baseline = baseline_after_entry(loss, risks, count)
        else:
            efron = self.ties == "efron"
            baseline = baseline_hazard(data.y[:, :3], data.weights, risks, count, efron)
        return {
            "coef_": weights,
            "intercept_": data.dtype.type(0),
            "baseline_": baseline,
        }

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
