"""The result of ``summary``, with its joint tests and its predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit, logsumexp, softmax
from sklearn.base import is_classifier

from .._base.data.features import features_to_predict
from .._base.data.validation import check_offset
from .._base.parameters import Features
from .._base.reporting import listed
from .._core import LOG, Array
from .classical import Estimates
from .covariance import Standardised

_COLUMNS = "coef", "std_err", "statistic", "p_value", "lower", "upper"
#: A longer table prints only its ends.
_MOST_PRINTED = 60
#: Estimates are linearly dependent if their correlations have an eigenvalue below this.
_DEPENDENT = 1e-12


class JointTest(NamedTuple):
    """Wald's test that some coefficients are all zero.

    Attributes
    ----------
    statistic : float
        F for least squares with model-based errors, and else chi-squared.
    df : int
        The number of coefficients.
    p_value : float
    """

    statistic: float
    df: int
    p_value: float


class Prediction(NamedTuple):
    """Predicted means, with their confidence intervals.

    Attributes
    ----------
    mean, lower, upper : ndarray of shape (n_samples,) or (n_samples, n_classes)
    """

    mean: Array
    lower: Array
    upper: Array


def law_of(df: float) -> Any:
    return stats.t(df) if df < np.inf else stats.norm()


@dataclass(frozen=True, repr=False)
class Summary:
    """A table of coefficients, with the intercept first. It prints as one.

    Its title names the class that is modelled: of two, the later in sorted order.

    Attributes
    ----------
    names : list of str
    coef, std_err, statistic, p_value : ndarray
        The test is two-sided, of a zero coefficient.
    lower, upper : ndarray
        The confidence intervals, each valid on its own.
    level : float
    method : str
        How the table was made.
    covariance : ndarray of shape (len(names), len(names))

    Examples
    --------
    >>> from blockopt_sklearn import Lasso
    >>> from blockopt_sklearn.inference import summary
    >>> table = summary(Lasso(0.0), [[0], [1], [2], [3]], [0, 2, 3, 6])
    >>> table.names, table.p_value.round(3).tolist()
    (['intercept', 'x0'], [0.859, 0.019])
    """

    names: list[str]
    coef: Array
    std_err: Array
    statistic: Array
    p_value: Array
    lower: Array
    upper: Array
    level: float
    method: str
    #: What the table was made from, and the unfitted model that knows X's columns.
    _estimates: Estimates | None = field(default=None, compare=False)
    _model: Any = field(default=None, compare=False)

    @property
    def _known(self) -> Estimates:
        if self._estimates is None:
            raise ValueError("This table has no covariance. Call summary again.")
        return self._estimates

    @property
    def covariance(self) -> Array:
        """The covariance matrix of ``coef``."""
        return self._known.covariance.block(slice(None))

    def test(self, names: str | Sequence[str]) -> JointTest:
        """Test that some coefficients are all zero.

        A name is one of the table's, or a column's. That stands for all the levels of a
        factor, and for all the classes.
        """
        estimates = self._known
        chosen = self._positions([names] if isinstance(names, str) else list(names))
        errors = self.std_err[chosen]
        if is_regular := bool(errors.all()):
            correlations = estimates.covariance.block(chosen) / np.outer(errors, errors)
            values, vectors = np.linalg.eigh(correlations)
            is_regular = values[0] > _DEPENDENT
        if not is_regular:
            raise ValueError(
                f"These {chosen.size} coefficients cannot be tested together, as their "
                "covariance is singular. There may be too few clusters or rows."
            )
        square = float((self.statistic[chosen] @ vectors) ** 2 @ (1 / values))
        if estimates.df < np.inf:
            ratio, law = square / chosen.size, stats.f(chosen.size, estimates.df)
            return JointTest(ratio, chosen.size, float(law.sf(ratio)))
        return JointTest(square, chosen.size, float(stats.chi2.sf(square, chosen.size)))

    def _positions(self, wanted: list[str]) -> Array:
        schema, chosen = self._model._schema, np.zeros(len(self.names), bool)
        columns = list(map(schema.name_of, schema.owners[schema.kept].tolist()))
        terms = schema.coefficient_names().tolist()
        first = ["intercept"] * self._known.has_intercept
        count = len(self.names) // (len(terms) + len(first))
        labels = np.array(
            [self.names, (first + terms) * count, (first + columns) * count], object
        )
        for name in wanted:
            if not (found := (labels == name).any(axis=0)).any():
                raise ValueError(
                    f"The table has no coefficient or column {name!r}. Its names are "
                    f"{listed(self.names)}."
                )
            chosen |= found
        if not wanted:
            raise ValueError("test needs at least one name.")
        return chosen.nonzero()[0]

    def predict(self, X: Features, offset: ArrayLike | None = None) -> Prediction:
        """Return the means at some rows, with confidence intervals for those means.

        For two classes that is the chance of the second, and for more that of each.
        For Cox's model it is the log risk. Intervals are made on the link's scale.
        """
        estimates, model = self._known, self._model
        if not isinstance(estimates.covariance, Standardised):
            raise ValueError(
                "A debiased lasso on so many features has no valid interval for a "
                "prediction: the small biases of its coefficients add up."
            )
        rows, first = features_to_predict(model, X), int(estimates.has_intercept)
        table = self.coef.reshape(-1, rows.shape[1] + first)
        raw_prediction = rows @ table[:, first:].T + first * table[:, 0]
        if offset is not None:
            raw_prediction += check_offset(offset, rows.shape[0], len(table) == 1)[
                :, None
            ]
        covariances = estimates.covariance.of_predictions(rows)
        if len(table) == 1:
            centres, variances = raw_prediction[:, 0], covariances[:, 0, 0]
        else:
            centres, variances = _log_odds(raw_prediction, covariances)
        reach = law_of(estimates.df).isf((1 - self.level) / 2) * np.sqrt(
            variances.clip(0)
        )
        ends = centres, centres - reach, centres + reach
        if is_classifier(model):
            return Prediction(*map(expit, ends))
        return Prediction(*(map(np.exp, ends) if model._loss.link is LOG else ends))

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame."""
        import pandas

        return pandas.DataFrame(
            {name: getattr(self, name) for name in _COLUMNS}, self.names
        )

    def __repr__(self) -> str:
        width = max(map(len, self.names))
        columns = [getattr(self, name) for name in _COLUMNS]
        lines = [
            name.ljust(width) + "".join(f"{value:12.4g}" for value in row)
            for name, *row in zip(self.names, *columns, strict=True)
        ]
        if len(lines) > _MOST_PRINTED:
            lines[_MOST_PRINTED // 2 : -_MOST_PRINTED // 2] = ["..."]
        header = " " * width + "".join(name.rjust(12) for name in _COLUMNS)
        title = f"{self.method}; {100 * self.level:g}% intervals"
        if (classes := getattr(self._model, "classes_", None)) is not None:
            first, *others = classes.tolist()
            modelled = repr(others[0]) if len(others) == 1 else "each class"
            title += f"; log odds of {modelled} against {first!r}"
        return "\n".join([title, header, *lines])


def _log_odds(contrasts: Array, covariances: Array) -> tuple[Array, Array]:
    """Return each class's log odds against the rest, and their variances."""
    scores = np.pad(contrasts, ((0, 0), (1, 0)))
    centres, variances = np.empty((2, *scores.shape))
    for k, is_own in enumerate(np.eye(scores.shape[1], dtype=bool)):
        others = np.where(is_own, -np.inf, scores)
        slopes = (is_own - softmax(others, axis=1))[:, 1:]
        centres[:, k] = scores[:, k] - logsumexp(others, axis=1)
        variances[:, k] = np.einsum("ik,ikm,im->i", slopes, covariances, slopes)
    return centres, variances
