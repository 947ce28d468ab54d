"""A fitted linear model as a plain scikit-learn estimator."""

from typing import Any

import numpy as np
from sklearn import linear_model, svm
from sklearn.base import clone, is_classifier
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import LabelBinarizer

from ..data.validation import dense
from ..prediction import has_probabilities
from .naming import PACKAGE


def _blank(model: Any) -> Any:
    """Return scikit-learn's class of the same name, or one that predicts alike."""
    if is_classifier(model) and has_probabilities(model):
        return _logistic(model)
    kinds = (kind for kind in type(model).__mro__ if kind.__module__ == PACKAGE)
    name = getattr(next(kinds, None), "__name__", "").removesuffix("CV")
    if name.endswith("Lasso") and getattr(model, "l1_ratio", 1) != 1:
        name = name.replace("Lasso", "ElasticNet")
    if name == "NegativeBinomialRegressor":
        return linear_model.PoissonRegressor()
    if name.startswith("LinearSV"):
        plain = getattr(svm, name)()
        names = "penalty", "loss", "C", "epsilon", "intercept_scaling"
        return plain.set_params(**_settings(model, plain, *names))
    usual = svm.LinearSVC if is_classifier(model) else linear_model.LinearRegression
    return getattr(linear_model, name, usual)()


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


def _holding(model: Any, coef: Any, intercept: Any, classes: Any) -> Any:
    """Return a scikit-learn estimator with copies of some coefficients."""
    plain = _blank(model)
    if hasattr(plain, "solver") and "Regressor" in type(plain).__name__:
        # Its link is private state, which only a fit sets.
        plain.set_params(**_settings(model, plain, "power", "link"))
        plain.fit([[0.0], [0.0]], [1.0, 1.0])
    if is_ridge := isinstance(plain, linear_model.RidgeClassifier):
        # So is the kind of its labels. Older versions take classes_ from there too.
        labels = np.eye(classes.size, dtype=int) if model._multilabel_ else classes
        plain.fit(np.zeros((2 * classes.size, 1)), np.concatenate((labels, labels)))
    names = "fit_intercept", "positive", "class_weight", "quantile"
    penalty = () if is_classifier(plain) and not is_ridge else ("alpha", "l1_ratio")
    plain.set_params(**_settings(model, plain, *names, *penalty))
    plain.coef_, plain.intercept_ = coef.copy(), np.array(intercept)[()]
    plain.n_features_in_ = coef.shape[-1]
    if classes is not None and not is_ridge:
        plain.classes_ = classes.copy()
    return plain


def _by_label(model: Any, coef: Any, intercept: Any) -> Any:
    """Return a multilabel model as one binary classifier for each label."""
    parts = [
        _holding(model, row[None], [own], np.arange(2))
        for row, own in zip(
            coef, np.zeros(len(coef), coef.dtype) + intercept, strict=True
        )
    ]
    plain = OneVsRestClassifier(clone(parts[0]))
    plain.label_binarizer_ = LabelBinarizer(sparse_output=True)
    plain.label_binarizer_.fit(np.eye(len(parts), dtype=int))
    plain.estimators_, plain.classes_ = parts, model.classes_.copy()
    plain.n_features_in_ = coef.shape[-1]
    return plain


def to_sklearn(model: Any) -> Any:
    """Return a scikit-learn estimator with copies of a model's coefficients."""
    fitted = dense(model.coef_), getattr(model, "intercept_", 0.0)
    is_multilabel = getattr(model, "_multilabel_", False)
    if is_multilabel and not isinstance(_blank(model), linear_model.RidgeClassifier):
        plain = _by_label(model, *fitted)
    else:
        plain = _holding(model, *fitted, getattr(model, "classes_", None))
    if model._factors_:
        from .encoder import with_encoder  # its imports are slow

        return with_encoder(model._schema, plain)
    if hasattr(model, "feature_names_in_"):
        for part in (plain, *getattr(plain, "estimators_", ())):
            part.feature_names_in_ = model.feature_names_in_.copy()
    return plain


def _settings(model: Any, plain: Any, *names: str) -> dict[str, Any]:
    """Return the settings that both have; for a search, those that it has chosen."""
    found = {}
    for name in plain.get_params().keys() & set(names):
        if hasattr(model, f"{name}_"):
            chosen = np.ravel(getattr(model, f"{name}_")).astype(float)
            found[name] = chosen if np.ptp(chosen) else float(chosen[0])
        elif hasattr(model, name):
            found[name] = getattr(model, name)
    return found
