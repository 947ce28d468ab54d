"""What linear estimators and their searches share: parameters, and a fitted model."""

from collections.abc import Mapping
from dataclasses import field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core import Array
from .compat.export import to_sklearn
from .data.features import features_to_predict
from .data.schema import Factor, Schema
from .estimator import Estimator
from .parameters import parameter, rules, settings
from .parameters.common import CATEGORICAL_FEATURES, N_JOBS, RANDOM_STATE
from .parameters.types import Bounds, CategoricalFeatures, Groups, Seed
from .plan import plan_of
from .prediction import Classifier
from .product import product

_BOUNDS = rules.real(-np.inf, np.inf, "[]") | rules.ARRAY | rules.DICT | rules.NONE
FIT_ATTRIBUTES = """
    coef_ : ndarray
        The coefficients w, in the dtype of X: (n_features,) for one target, else a
        row for each target or class, and one row for two classes.
    coef_names_ : ndarray of str
        A name for each coefficient, such as ``age`` or ``region[north]``.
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
    plan_ : object
        Print it for the routes that were chosen, and those that ran.
    history_ : dict of ndarray
        "iteration", "objective", "gap", "passes" and "seconds" at each check; a list
        of these where targets or classes are fitted one by one.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        The column names, if X had any.
"""
ITERATIONS_ATTRIBUTE = """\
    n_iter_ : int or ndarray
        The iterations run.
"""
CLASSES_ATTRIBUTE = """\
    classes_ : ndarray
        The labels, sorted.
"""


@settings
class LinearPredictor(Estimator):
    fit_intercept: bool = parameter(True, rules.BOOL, "Fit an unpenalised intercept b.")
    standardize: bool = parameter(
        False,
        rules.BOOL,
        "Penalise each coefficient times its column's standard deviation. ``coef_`` "
        "stays in the units of X.",
    )
    positive: bool = parameter(False, rules.BOOL, "Allow no negative coefficient.")
    lower_bounds: Bounds = parameter(
        None,
        _BOUNDS,
        "The least value of each coefficient, in the units of ``coef_``: one for all, "
        "one for each feature, or some by column name. They may exclude zero.",
    )
    upper_bounds: Bounds = parameter(None, _BOUNDS, "The largest values, likewise.")
    penalty_weights: ArrayLike | Mapping[Any, float] | None = parameter(
        None,
        rules.ARRAY | rules.DICT | rules.NONE,
        "A factor on the penalty of each feature or group, or of some by name; 0 "
        "leaves it unpenalised.",
    )
    categorical_features: CategoricalFeatures = CATEGORICAL_FEATURES
    groups: Groups = parameter(
        None,
        rules.one_of("columns")
        | rules.integer(1)
        | rules.ARRAY
        | rules.DICT
        | rules.NONE,
        "Features that enter together: their L1 penalty becomes their norm, times the "
        'root of their number. "columns" groups the levels of each factor. Else give a '
        "size, for runs of adjacent coefficients; a label for each feature, or for "
        "some by column name; or a list or dict of lists of indices or column names. "
        "penalty_weights then name the groups, or follow the sorted labels or the "
        "lists. A feature in no group is one of its own, after the others.",
    )
    tol: float = parameter(
        1e-4,
        rules.real(0),
        "Stop when the duality gap is at most tol times the objective, and the "
        "optimality conditions hold to match. At the default, the coefficients are "
        "within about 1e-3 of the optimum; for a paper's method, 1e-2.",
    )
    max_iter: int = parameter(
        100_000,
        rules.integer(1),
        "The most epochs, Newton steps or rounds. At 100,000, a paper's method also "
        "stops once its measured rate shows that it would take far too long.",
    )
    random_state: Seed = RANDOM_STATE
    n_jobs: int | None = N_JOBS
    if TYPE_CHECKING:
        coef_: Array = field(init=False)
        intercept_: Any = field(init=False)

    _factors_ = cast(Mapping[int, Factor], MappingProxyType({}))
    _has_offset_ = False
    #: Further columns that are factors. A table sets them, on its own copy.
    _absorbed = cast(tuple[Any, ...], ())

    @property
    def _schema(self) -> Schema:
        count = getattr(self, "n_features_in_", None) or np.shape(self.coef_)[-1]
        return Schema(
            count, getattr(self, "feature_names_in_", ()), self._factors_ or {}
        )

    @property
    def coef_names_(self) -> Array:
        """A name for each coefficient, such as ``age`` or ``region[north]``."""
        self._require_fitted()
        return self._schema.coefficient_names()

    plan_ = property(plan_of)

    def _features(self, X: Any) -> Any:
        return features_to_predict(self, X)

    def _raw_prediction_of(self, X: Any) -> Array:
        coef = self.coef_ if sparse.issparse(self.coef_) else np.asarray(self.coef_)
        if isinstance(self, Classifier) and coef.ndim < 2:
            coef = coef.reshape(1, -1)
        return product(X, coef) + getattr(self, "intercept_", 0.0)

    def to_sklearn(self) -> Any:
        """Return a fitted scikit-learn estimator that predicts the same.

        It is the class of the same name, or else ``LinearRegression``,
        ``LogisticRegression`` or ``LinearSVC``, and needs nothing of this package.
        Multilabel models other than ridges become a ``OneVsRestClassifier``. With
        factors it is the last step of a pipeline that encodes them.
        """
        self._require_fitted()
        return to_sklearn(self)
