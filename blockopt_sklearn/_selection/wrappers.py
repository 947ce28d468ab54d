"""Estimators that take the bias out of another one's penalty."""

from typing import Any, Literal, Self

from numpy.typing import ArrayLike
from sklearn.base import clone

from .._base.compat.bases import BaseEstimator
from .._base.linear import LinearModel
from .._base.parameters import Features, rules
from .._base.parameters.declaration import (
    REQUIRED,
    check_parameters,
    choice,
    estimator,
    leading,
    parameter,
    settings,
)
from .._base.predictor import FIT_ATTRIBUTES, ITERATIONS_ATTRIBUTE
from .._base.stages import Refinement
from .._core import Concavity
from .delegation import Delegating, adopt_fit
from .refinements import Adaptive, Concave, Relaxing

_ESTIMATOR = parameter(
    REQUIRED,
    rules.Rule("estimator", lambda value: True),
    "A linear estimator of this package, with an L1 or group penalty.",
)
_GAMMAS = {"mcp": 3.0, "scad": 3.7, "adaptive": 1.0}


def path_model(given: Any) -> LinearModel:
    """Return a new linear estimator like the given one, but for its own strength."""
    if not isinstance(given, Wrapper | LinearModel):
        raise ValueError(
            "A path needs a linear estimator of blockopt_sklearn, such as Lasso or "
            f"LogisticRegression, not {type(given).__name__}."
        )
    model = given._inner() if isinstance(given, Wrapper) else clone(given)
    return model.set_params(**model._parameters_for(1.0, 1.0))


@settings
class Wrapper(Delegating):
    estimator: BaseEstimator = leading(declared=_ESTIMATOR, kw_only=False)

    _attributes = (
        FIT_ATTRIBUTES
        + ITERATIONS_ATTRIBUTE
        + """\
    estimator_ : estimator
        A copy of the estimator that holds the result, and makes the predictions.
"""
    )

    def _refinement(self) -> Refinement:
        raise NotImplementedError

    def _inner(self) -> LinearModel:
        check_parameters(self)
        if not isinstance(self.estimator, LinearModel):
            raise ValueError(
                f"The estimator of {type(self).__name__} must be a linear estimator of "
                f"blockopt_sklearn, not {type(self.estimator).__name__}. To tune it, "
                f"put {type(self).__name__} inside PathCV."
            )
        model = clone(self.estimator)
        model.verbose = max(self.verbose, model.verbose)
        model._refinement = self._refinement()
        return model

    def fit(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Fit the model. ``params``, such as an offset, go to the estimator's fit."""
        with self._fitting():
            model = self._inner()
            check_parameters(model)
            if not model._l1_share:
                raise ValueError(
                    f"{type(self).__name__} needs an estimator that selects features, "
                    "but its l1_ratio is 0."
                )
            if model.warm_start and type(getattr(self, "estimator_", None)) is type(
                model
            ):
                fitted = vars(self.estimator_).items()
                vars(model).update(item for item in fitted if item[0].endswith("_"))
            return self._holding(model.fit(X, y, sample_weight, **params))

    def _holding(self, model: LinearModel) -> Self:
        del model._refinement
        self.estimator_: LinearModel = model
        adopt_fit(self, model)
        return self

    def _fitted(self) -> Any:
        self._require_fitted()
        return self.estimator_

    @property
    def penalty(self) -> str:
        """It tells ``SelectFromModel`` to keep the support."""
        return "l1"


@estimator
class Reweighted(Wrapper):
    """MCP, SCAD or the adaptive lasso, by reweighted fits of a linear estimator.

    Each term ``a * t`` of the estimator's L1 or group penalty, where a is its strength
    and t the size of a feature or group, is replaced by::

        mcp       the integral from 0 to t of max(a - s / gamma, 0) ds
        scad      the integral from 0 to t of clip((gamma a - s) / (gamma - 1), 0, a) ds
        adaptive  a * t * (u / t0)^gamma, with t0 from the estimator's own fit

    Here u is the spread of y where coefficients have its units, and else 1. Any ridge
    stays as it is. MCP and SCAD are not convex: the fit is a stationary point, reached
    from the estimator's own fit, and has no ``dual_gap_``.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from blockopt_sklearn import Lasso, Reweighted
    >>> X, y, truth = make_regression(n_informative=3, coef=True, random_state=0)
    >>> model = Reweighted(Lasso(1.0)).fit(X, y)
    >>> bool(abs(model.coef_ - truth).max() < 1e-6)
    True
    """

    shape: Literal["mcp", "scad", "adaptive"] = choice("mcp", "The penalty.")
    gamma: float | None = parameter(
        None,
        rules.POSITIVE | rules.NONE,
        "By default 3 for MCP, 3.7 for SCAD, where it must exceed 1, and 1 for the "
        "adaptive lasso. The larger it is, the nearer MCP and SCAD are to the lasso. "
        "Their defaults follow the loss: s is multiplied by its curvature without "
        "features, which is 1 for least squares. A number is taken as it is.",
    )

    def _refinement(self) -> Refinement:
        gamma = float(self.gamma or _GAMMAS[self.shape])
        if self.shape == "adaptive":
            return Adaptive(gamma)
        if self.shape == "scad" and gamma <= 1:
            raise ValueError(f"SCAD needs gamma above 1. Got {gamma:g} instead.")
        concavity = Concavity(float(self.shape == "scad"), gamma)
        return Concave(concavity, relative=self.gamma is None)


@estimator
class Relaxed(Wrapper):
    """A penalised fit, blended with the unpenalised one on the features that it keeps.

    With w the minimiser of the estimator's objective, and v that of its loss alone on
    the features or groups that w uses, the model is::

        blend * w + (1 - blend) * v

    ``objective_`` is that of w. The blend minimises nothing, and has no ``dual_gap_``.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from blockopt_sklearn import Lasso, Relaxed
    >>> X, y, truth = make_regression(n_informative=3, coef=True, random_state=0)
    >>> model = Relaxed(Lasso(1.0)).fit(X, y)
    >>> bool(abs(model.coef_ - truth).max() < 1e-6)
    True
    """

    blend: float = parameter(0.0, rules.FRACTION, "The share of the penalised fit.")

    def _refinement(self) -> Refinement:
        return Relaxing(float(self.blend))
