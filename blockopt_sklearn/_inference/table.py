"""The result of ``summary``, with its joint tests and its predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, stats
from scipy.special import expit, logsumexp, softmax
from sklearn.base import is_classifier

from .._base.data.features import features_to_predict
from .._base.data.schema import Schema
from .._base.data.validation import check_offset
from .._base.parameters import Features
from .._base.reporting import warn
from .._core import LOG, Array
from .classical import Estimates
from .comparison import likelihood_ratio, require_comparable
from .covariance import Standardised
from .dependence import without_cancelled
from .goodness import Goodness
from .layout import printed_rows, printed_statistics, rows_named

_COLUMNS = "coef", "std_err", "statistic", "p_value", "lower", "upper"
#: Estimates are linearly dependent if their correlations have an eigenvalue below this.
_DEPENDENT = 1e-12


class JointTest(NamedTuple):
    """A test of several coefficients at once.

    Attributes
    ----------
    statistic : float
        F for least squares with model-based errors, and else chi-squared.
    df : int
        The number of coefficients.
    p_value : float

    Examples
    --------
    >>> from blockopt_sklearn import Lasso
    >>> from blockopt_sklearn.inference import summary
    >>> summary(Lasso(0.0), [[0], [1], [2], [3]], [0, 2, 3, 6]).test("x0").df
    1
    """

    statistic: float
    df: int
    p_value: float


class Prediction(NamedTuple):
    """Predicted means, with their confidence intervals.

    Attributes
    ----------
    mean, lower, upper : ndarray of shape (n_samples,) or (n_samples, n_classes)

    Examples
    --------
    >>> from blockopt_sklearn import Lasso
    >>> from blockopt_sklearn.inference import summary
    >>> table = summary(Lasso(0.0), [[0], [1], [2], [3]], [0, 2, 3, 6])
    >>> table.predict([[1.5]]).mean.round(2).tolist()
    [2.75]
    """

    mean: Array
    lower: Array
    upper: Array


def law_of(df: float) -> Any:
    return stats.t(df) if df < np.inf else stats.norm()


def _statistic(name: str, text: str) -> Any:
    def read(table: "Summary") -> float:
        return float(getattr(table._goodness, name) if table._goodness else np.nan)

    return property(read, doc=text)


@dataclass(frozen=True, repr=False)
class Summary:
    """A table of coefficients, with the intercept first. It prints as one.

    Its title names the class that is modelled: of two, the later in sorted order. A
    coefficient that the data cannot determine has a row of NaN. The statistics of the
    fit are those of R's ``glm``; they are NaN for a debiased lasso on few rows. For its
    residuals, it keeps y and the fitted values.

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
    _goodness: Goodness | None = field(default=None, compare=False)
    #: The table's own columns, if the model has absorbed others.
    _shown: Schema | None = field(default=None, compare=False)
    _is_robust: bool = field(default=False, compare=False)

    deviance = _statistic(
        "deviance", "The deviance; for Cox, -2 times the partial log-likelihood."
    )
    null_deviance = _statistic(
        "null_deviance", "The deviance with only any intercept and offset."
    )
    log_likelihood = _statistic(
        "log_likelihood", "It is NaN for Tweedie powers other than 0, 2 and 3."
    )
    aic = _statistic(
        "aic", "Akaike's criterion. An estimated dispersion or theta counts."
    )
    df_residual = _statistic(
        "df_residual", "The observations, or Cox's events, less the coefficients."
    )
    pearson_dispersion = _statistic(
        "pearson_dispersion",
        "Pearson's statistic over df_residual. Well above 1, counts are overdispersed.",
    )
    theta = _statistic("theta", "That of a negative binomial model; else NaN.")
    theta_std_err = _statistic("theta_std_err", "Its standard error, if estimated.")

    @property
    def _fitted(self) -> Goodness:
        if self._goodness is None:
            raise ValueError(
                "This table has no likelihood, as a debiased lasso on few rows is no "
                "fit. It has neither residuals nor a likelihood-ratio test."
            )
        return self._goodness

    def residuals(self, kind: str = "deviance") -> Array:
        """Return each row's residual, as R does.

        The kinds are "deviance", "pearson", "response" and "working"; for Cox's model,
        "deviance" and "martingale". With three or more classes, "pearson" and
        "response" have a column for each. A row without weight has 0 or NaN.
        """
        return self._fitted.residuals(kind)

    def compare(self, smaller: "Summary | None" = None) -> JointTest:
        """Test this model against one that it contains, by their likelihood ratio.

        By default that is the model without features. The statistic is F for least
        squares, and else chi-squared, over any dispersion. A negative binomial model
        contains Poisson's, at the edge of its range, and the p-value allows for that.
        """
        if not isinstance(smaller, Summary | None):
            raise ValueError(f"compare takes a Summary, not {type(smaller).__name__}.")
        other = self._fitted.null() if smaller is None else smaller._fitted
        require_comparable(self._fitted, other)
        if self._is_robust:
            warn(
                "A likelihood-ratio test trusts the model's variance, and takes the "
                "rows as independent. For a test with robust errors, use test."
            )
        return JointTest(*likelihood_ratio(self._fitted, other))

    @property
    def _known(self) -> Estimates:
        if self._estimates is None:
            raise ValueError("This table has no covariance. Call summary again.")
        return self._estimates

    @property
    def covariance(self) -> Array:
        """The covariance matrix of ``coef``."""
        matrix, missing = self._known.covariance.block(slice(None)), np.isnan(self.coef)
        matrix[missing] = matrix[:, missing] = np.nan
        return matrix

    def test(self, names: str | Sequence[str]) -> JointTest:
        """Test that some coefficients are all zero, by Wald's statistic.

        A name is one of the table's, or a column's. That stands for all the levels of a
        factor, and for all the classes. Rows of NaN are left out.
        """
        estimates, schema = self._known, self._shown or self._model._schema
        chosen = rows_named(names, self.names, schema, estimates.has_intercept)
        if not (chosen := chosen[~np.isnan(self.coef[chosen])]).size:
            raise ValueError(f"The table has no estimate for {names!r}.")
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

    def predict(self, X: Features, offset: ArrayLike | None = None) -> Prediction:
        """Return the means at some rows, with confidence intervals for those means.

        For two classes that is the chance of the second, and for more that of each.
        For Cox's model it is the log risk. Intervals are made on the link's scale.
        A row that depends on a coefficient with no finite estimate gets NaN.
        """
        estimates, model = self._known, self._model
        if self._shown is not None:
            raise ValueError(
                "A table cannot predict without the effects that it has absorbed. Use "
                "the fitted model's predict."
            )
        if not isinstance(estimates.covariance, Standardised):
            raise ValueError(
                "A debiased lasso on so many features has no valid interval for a "
                "prediction: the small biases of its coefficients add up."
            )
        rows, first = features_to_predict(model, X), int(estimates.has_intercept)
        table = estimates.coef.reshape(-1, rows.shape[1] + first)
        raw_prediction = rows @ table[:, first:].T + first * table[:, 0]
        if offset is not None:
            raw_prediction += check_offset(offset, rows.shape[0], len(table) == 1)[
                :, None
            ]
        if estimates.unbounded is not None and estimates.unbounded.size:
            directions = estimates.unbounded.reshape(*table.shape, -1)
            ones = sparse.csr_array(np.ones((rows.shape[0], first)))
            whole = sparse.hstack((ones, sparse.csr_array(rows)), "csr")
            moves = without_cancelled(whole, np.hstack(list(directions)))
            raw_prediction[moves.any(axis=1)] = np.nan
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
        title = f"{self.method}; {100 * self.level:g}% intervals"
        if (classes := getattr(self._model, "classes_", None)) is not None:
            first, *others = classes.tolist()
            modelled = repr(others[0]) if len(others) == 1 else "each class"
            title += f"; log odds of {modelled} against {first!r}"
        columns = {name: getattr(self, name) for name in _COLUMNS}
        lines = [title, *printed_rows(self.names, columns)]
        if self._goodness is not None:
            lines += ["", *printed_statistics(self._goodness, self._is_robust)]
        return "\n".join(lines)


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
