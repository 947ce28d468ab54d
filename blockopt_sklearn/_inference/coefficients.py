"""A fitted model's coefficients, under their names."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._base.data.validation import dense
from .._base.predictor import LinearPredictor


def _unwrapped(model: Any) -> tuple[Any, list[Pipeline]]:
    """Return the estimator that predicts, and the steps of any pipelines before it."""
    if isinstance(model, Pipeline):
        inner, steps = _unwrapped(model[-1])
        return inner, [model[:-1]] * (len(model) > 1) + steps
    if isinstance(model, BaseEstimator):
        check_is_fitted(model)
    if isinstance(model, LinearPredictor):
        return model, []
    is_ours = hasattr(model, "_fitted")
    inner = model._fitted() if is_ours else getattr(model, "best_estimator_", None)
    if inner is None:
        raise ValueError(
            "coefficients takes a linear model of blockopt_sklearn, perhaps in a "
            f"search or a pipeline, but not {type(model).__name__}."
        )
    return _unwrapped(inner)


def coefficients(model: BaseEstimator) -> Any:
    """Return the coefficients of any fitted linear model, as a pandas DataFrame.

    Parameters
    ----------
    model : estimator
        A linear estimator, search or wrapper of this package. It may be in a
        ``Pipeline`` or a ``GridSearchCV``.

    Returns
    -------
    DataFrame
        A row for any intercept, and then one for each coefficient. The one column is
        ``coef``; with two classes, those are the log odds of the second. With more
        classes, or several labels or targets, there is a column for each.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import Lasso
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> coefficients(Lasso(1.0).fit(X, y)).query("coef != 0").index.tolist()
    ['intercept', 'bmi', 'bp', 's5']
    """
    import pandas

    model, steps = _unwrapped(model)
    schema, given = model._schema, None
    for part in steps if not len(schema.names) else ():
        try:
            given = part.get_feature_names_out(given)
        except AttributeError:  # a step has no names to give
            given = None
            break
    if given is not None:
        schema = type(schema)(schema.n_columns, given, schema.factors)
    names = schema.coefficient_names().tolist()
    table = np.atleast_2d(dense(model.coef_)).T
    if model.fit_intercept and not hasattr(model, "baseline_"):
        intercepts = np.broadcast_to(model.intercept_, table.shape[1])
        names, table = ["intercept", *names], np.vstack((intercepts, table))
    columns = getattr(model, "classes_", None) if table.shape[1] > 1 else ["coef"]
    return pandas.DataFrame(table, names, columns, copy=True)
