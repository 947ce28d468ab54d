"""A fitted linear model as a plain scikit-learn estimator."""

from typing import Any

import numpy as np
from sklearn import linear_model, svm
from sklearn.base import is_classifier

from ..data.validation import dense
from ..prediction import has_probabilities
from .naming import PACKAGE


def _blank(model: Any) -> Any:
    """Return scikit-learn's class of the same name, or one that predicts alike."""
    if is_classifier(model):
        if not has_probabilities(model):
            return svm.LinearSVC()
        return _logistic(model)
    for kind in type(model).__mro__:
        if kind.__module__ == PACKAGE:
            name = kind.__name__.removesuffix("CV")
            if name.endswith("Lasso") and getattr(model, "l1_ratio", 1) != 1:
                name = name.replace("Lasso", "ElasticNet")
            return getattr(linear_model, name, linear_model.LinearRegression)()
    return linear_model.LinearRegression()


def _logistic(model: Any) -> Any:
    """Return scikit-learn's class with a model's penalty, in its version's words."""
    plain = linear_model.LogisticRegression()
    source = model._chosen() if hasattr(model, "C_") else model
    if ratio := source._l1_share:
        plain.set_params(l1_ratio=ratio, solver="saga")
        if getattr(plain, "penalty", None) == "l2":  # before scikit-learn 1.8
            plain.set_params(penalty="elasticnet")
    if not hasattr(source, "C"):  # its alpha goes with a number of rows, now unknown
        return plain
    alpha = 0.0 if source._has_zero_strength else source._strength(1.0)
    if hasattr(plain, "alpha"):  # from scikit-learn 1.10
        return plain.set_params(alpha=alpha)
    return plain.set_params(C=1.0 / alpha if alpha else np.inf)


def to_sklearn(model: Any) -> Any:
    """Return a scikit-learn estimator with copies of a model's coefficients."""
    plain = _blank(model)
    if hasattr(plain, "solver") and not is_classifier(plain):
        # Its link is private state, which only a fit sets.
        plain.set_params(**_settings(model, plain, "power", "link"))
        plain.fit([[0.0], [0.0]], [1.0, 1.0])
    names = "fit_intercept", "positive", "class_weight", "quantile"
    penalty = () if is_classifier(plain) else ("alpha", "l1_ratio")
    plain.set_params(**_settings(model, plain, *names, *penalty))
    plain.coef_ = dense(model.coef_).copy()
    plain.intercept_ = np.array(getattr(model, "intercept_", 0.0))[()]
    plain.n_features_in_ = plain.coef_.shape[-1]
    if hasattr(model, "classes_"):
        plain.classes_ = model.classes_.copy()
    if model._factors_:
        from .encoder import with_encoder  # its imports are slow

        return with_encoder(model._schema, plain)
    if hasattr(model, "feature_names_in_"):
        plain.feature_names_in_ = model.feature_names_in_.copy()
    return plain


def _settings(model: Any, plain: Any, *names: str) -> dict[str, Any]:
    """Return the settings that both have; for a search, those that it has chosen."""
    found = {}
    for name in plain.get_params().keys() & set(names):
        if hasattr(model, f"{name}_"):
            found[name] = float(np.ravel(getattr(model, f"{name}_"))[0])
        elif hasattr(model, name):
            found[name] = getattr(model, name)
    return found
