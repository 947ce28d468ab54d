"""Warnings that a program may want to filter."""

__all__ = ["UnseenLevelWarning"]


class UnseenLevelWarning(UserWarning):
    """X has levels of a factor that ``fit`` did not see. They add nothing.

    With rare levels, the folds of a cross-validation are bound to meet some.

    Examples
    --------
    >>> import warnings
    >>> from blockopt_sklearn import Lasso
    >>> model = Lasso(categorical_features=[0]).fit([["a"], ["b"]], [0.0, 1.0])
    >>> with warnings.catch_warnings(action="ignore", category=UnseenLevelWarning):
    ...     model.predict([["c"]]).tolist()
    [0.5]
    """
