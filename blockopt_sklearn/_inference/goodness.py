"""How well an unpenalised model fits: deviances, likelihoods and residuals."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, xlogy

from .._base.parameters import rules
from .._core import (
    LARGEST_THETA,
    Array,
    IdentityTweedie,
    NegativeBinomial,
    Training,
    cached_property,
)
from .models import has_dispersion

#: The rounds between the null model's intercept and its theta, which barely interact.
_NULL_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Goodness:
    """It holds the rows that have weight, which are the ``used`` ones."""

    loss: Any
    weights: Array
    used: Array
    #: It has a row for each output, and includes the offset.
    raw_prediction: Array
    offset: Array | None
    counted: bool
    has_intercept: bool
    #: The number of independent coefficients.
    rank: int
    dispersed: bool
    estimates_theta: bool

    #: The kinds of residuals. Those in the second have the root of the row's weight.
    kinds: ClassVar[tuple[str, ...]]
    _weighted: ClassVar[tuple[str, ...]] = "deviance", "pearson"

    @staticmethod
    def of(
        model: Any, data: Training, raw_prediction: Array, counted: bool, rank: int
    ) -> "Goodness":
        """``raw_prediction`` is for the rows with weight."""
        used = data.weights > 0
        weights, offset = data.weights[used], data.offset
        (loss,) = model._losses_on(data.y[used], weights)
        kind = _Hazards if loss.is_survival else _Classes if loss.contrasts else _Means
        return kind(
            loss, weights, used, np.ascontiguousarray(raw_prediction),
            None if offset is None else offset[used], counted,
            bool(model.fit_intercept) and not loss.is_survival, rank,
            has_dispersion(model), model._estimates_theta,
        )  # fmt: skip

    def deviance_at(self, raw_prediction: Array) -> float:
        return 2 * self.loss.evaluate(raw_prediction).value * float(self.weights.sum())

    @cached_property
    def deviance(self) -> float:
        return self.deviance_at(self.raw_prediction)

    def _null_prediction(self, loss: Any) -> Array:
        zeros = np.zeros(self.raw_prediction.shape)
        offset = zeros if self.offset is None else zeros + self.offset
        if not self.has_intercept:
            return offset
        if isinstance(loss, IdentityTweedie) and self.offset is not None:
            bounds = -offset.min(), max((loss.targets - offset).max(), -offset.min())
            best = minimize_scalar(
                lambda value: loss.evaluate(offset + value).value,
                bounds=bounds, options={"xatol": 1e-12 * np.ptp(bounds)},
            )  # fmt: skip
            return offset + best.x
        return offset + loss.best_constant(self.offset)[:, None]

    def null(self) -> "Goodness":
        """Return the model without features, with any theta of its own."""
        loss, raw_prediction = self.loss, self._null_prediction(self.loss)
        for _ in range(_NULL_ROUNDS * self.estimates_theta):
            loss = loss.at(loss.best_theta(raw_prediction[0]))
            raw_prediction = self._null_prediction(loss)
        rank = self.has_intercept * max(len(raw_prediction) - 1, 1)
        return type(self)(
            loss, self.weights, self.used, raw_prediction, self.offset, self.counted,
            self.has_intercept, rank, self.dispersed, self.estimates_theta,
        )  # fmt: skip

    @cached_property
    def null_deviance(self) -> float:
        return self.deviance_at(self._null_prediction(self.loss))

    @property
    def log_likelihood(self) -> float:
        return -self.deviance / 2

    @property
    def n_parameters(self) -> int:
        return self.rank + self.dispersed + self.estimates_theta

    @property
    def df_residual(self) -> float:
        size = float(self.weights.sum()) if self.counted else self.weights.size
        return size * max(len(self.raw_prediction) - 1, 1) - self.rank

    @cached_property
    def pearson_dispersion(self) -> float:
        if "pearson" not in self.kinds or self.df_residual <= 0:
            return np.nan
        return float(np.square(self.residuals("pearson")).sum() / self.df_residual)

    @property
    def aic(self) -> float:
        return 2 * (self.n_parameters - self.log_likelihood)

    @property
    def theta(self) -> float:
        return (
            self.loss.parameter if isinstance(self.loss, NegativeBinomial) else np.nan
        )

    @property
    def theta_std_err(self) -> float:
        if not (self.estimates_theta and self.theta < LARGEST_THETA):
            return np.nan
        means = np.exp(self.raw_prediction[0])
        curvature = -self.loss.theta_derivatives(means, self.theta)[1]
        return (
            float(curvature * self.weights.sum()) ** -0.5 if curvature > 0 else np.nan
        )

    def residuals(self, kind: str) -> Array:
        rules.one_of(*self.kinds).require("kind", kind)
        values, is_weighted = self._residuals(kind), kind in self._weighted
        shape = *values.shape[:-1], self.used.size
        whole = np.full(shape, 0.0 if is_weighted else np.nan)
        whole[..., self.used] = (
            values * np.sqrt(self.weights) if is_weighted else values
        )
        return whole.T

    def _residuals(self, kind: str) -> Array:
        raise NotImplementedError


class _Means(Goodness):
    kinds = "deviance", "pearson", "response", "working"

    def deviance_at(self, raw_prediction: Array) -> float:
        return float(self.weights @ self.loss.deviances(raw_prediction[0]))

    @cached_property
    def log_likelihood(self) -> float:  # type: ignore[override]
        if self.dispersed and not self.loss.has_dispersion:  # a quasi-likelihood
            return np.nan
        given = self.raw_prediction[0], self.weights, self.counted
        return float(self.loss.log_likelihood(*given))

    def _residuals(self, kind: str) -> Array:
        loss, raw_prediction = self.loss, self.raw_prediction[0]
        if kind == "response":
            y = loss.targets > 0 if loss.needs_overlap else loss.targets
            return y - loss.link.inverse(raw_prediction)
        rows = loss.row_statistics(raw_prediction)
        if kind == "working":
            return -rows.loss_gradient / rows.expected
        squares = rows.pearson if kind == "pearson" else loss.deviances(raw_prediction)
        return np.copysign(np.sqrt(np.maximum(squares, 0.0)), -rows.loss_gradient)


class _Classes(Goodness):
    kinds = "deviance", "pearson", "response"

    def _residuals(self, kind: str) -> Array:
        logarithms = log_softmax(self.raw_prediction, axis=0)
        is_own = self.loss.targets == np.arange(len(logarithms))[:, None]
        if kind == "deviance":
            return np.sqrt(-2 * (logarithms * is_own).sum(axis=0))
        chances = np.exp(np.maximum(logarithms, -700))
        return (is_own - chances) / (np.sqrt(chances) if kind == "pearson" else 1.0)


class _Hazards(Goodness):
    kinds, _weighted = ("deviance", "martingale"), ()

    @property
    def df_residual(self) -> float:
        events = self.loss.targets[1]
        return (
            float(self.weights @ events if self.counted else events.sum()) - self.rank
        )

    def _residuals(self, kind: str) -> Array:
        gradient = self.loss.evaluate(self.raw_prediction).loss_gradient[0]
        events, surplus = self.loss.targets[1], -gradient * self.loss.inverse_weights
        if kind == "martingale":
            return surplus
        squares = -2 * (surplus + xlogy(events, events - surplus))
        return np.copysign(np.sqrt(np.maximum(squares, 0.0)), surplus)
