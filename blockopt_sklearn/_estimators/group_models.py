"""Estimators that keep or drop whole groups of features."""

from .._base.grouped import Grouped
from .._base.parameters import estimator
from .._base.parameters.common import ElasticNetPenalty, InversePenalty
from .._base.tasks import LinearClassifier, LinearRegressor


@estimator
class GroupLasso(ElasticNetPenalty, Grouped, LinearRegressor):
    """Least squares with a penalty that selects groups of features.

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where, with ``r = sparse_ratio``, ``|w|_1`` stands for
    ``(1 - r) sum_g sqrt(size_g) |w_g| + r |w|_1``.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import GroupLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = GroupLasso(1.0, groups=2).fit(X, y)
    >>> model.converged_, model.coef_.nonzero()[0].tolist()
    (True, [2, 3, 8, 9])
    """


@estimator
class GroupLogisticRegression(InversePenalty, Grouped, LinearClassifier):
    """Logistic regression with a penalty that selects groups of features.

    With weights s, it minimises the logistic (for three or more classes, multinomial)
    objective::

        sum_i s_i log_loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where ``alpha = 1 / (C * sum_i s_i)``.
    With ``r = sparse_ratio``, ``|w|_1`` stands for
    ``(1 - r) sum_g sqrt(size_g) |w_g| + r |w|_1``; a group spans all the classes.
    Set ``l1_ratio`` above its default of 0, or no group is dropped.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from blockopt_sklearn import GroupLogisticRegression
    >>> X, y = load_wine(return_X_y=True)
    >>> model = GroupLogisticRegression(groups=3, l1_ratio=1.0).fit(X, y)
    >>> model.converged_, bool(model.score(X, y) > 0.95)
    (True, True)
    """
