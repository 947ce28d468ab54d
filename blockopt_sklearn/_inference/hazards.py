"""The score test that Cox's coefficients do not change with time.

It is that of Grambsch and Therneau (1994), with the exact information.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from .._base.data.schema import Schema
from .._core import Array
from .dependence import Dependence, scattered
from .layout import printed_rows, rows_named
from .partial_likelihood import partial_likelihood
from .table import JointTest
from .unpenalised import Unpenalised

_COLUMNS = "trend", "statistic", "p_value"
#: A change with time cannot be seen below this share of its information.
_UNSEEN = 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class ProportionalHazardsTest:
    """For each coefficient, a test that it is constant in time. It prints as a table.

    The alternative is ``coef + trend * g(time)``, for the chosen transform g.

    Attributes
    ----------
    names : list of str
    trend : ndarray
        A one-step estimate, with the other coefficients constant. If it is positive,
        the hazard ratio grows with time.
    statistic, p_value : ndarray
        Chi-squared, with one degree of freedom.
    overall : JointTest
        The test of all the coefficients.

    Examples
    --------
    >>> from blockopt_sklearn import CoxRegression
    >>> from blockopt_sklearn.inference import proportional_hazards_test
    >>> X = [[1], [1], [0], [0], [0], [0], [1], [1]]
    >>> y = [[time, 1] for time in range(1, 9)]
    >>> proportional_hazards_test(CoxRegression(0.0), X, y).trend < 0
    array([ True])
    """

    names: list[str]
    trend: Array
    statistic: Array
    p_value: Array
    _score: Array = field(compare=False)
    _information: Array = field(compare=False)
    _schema: Schema = field(compare=False)

    @property
    def overall(self) -> JointTest:
        """The test of all the coefficients."""
        return self._joint(np.arange(len(self.names)))

    def test(self, names: str | Sequence[str]) -> JointTest:
        """Test some coefficients together. A factor's name stands for its levels."""
        return self._joint(rows_named(names, self.names, self._schema, False))

    def _joint(self, chosen: Array) -> JointTest:
        chosen = chosen[~np.isnan(self.statistic[chosen])]
        units = self._information.diagonal()[chosen] ** -0.5
        matrix = self._information[np.ix_(chosen, chosen)] * np.outer(units, units)
        kept = Dependence.of(matrix, _UNSEEN).kept
        score, df = (self._score[chosen] * units)[kept], int(kept.sum())
        square = float(score @ np.linalg.solve(matrix[np.ix_(kept, kept)], score))
        return JointTest(square if df else np.nan, df, float(stats.chi2.sf(square, df)))

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame."""
        import pandas

        columns = {name: getattr(self, name) for name in _COLUMNS}
        return pandas.DataFrame(columns, self.names)

    def __repr__(self) -> str:
        columns = {name: getattr(self, name) for name in _COLUMNS}
        square, df, p_value = self.overall
        return "\n".join([
            "Test of proportional hazards", *printed_rows(self.names, columns),
            f"Overall: chi-squared {square:.4g} on {df} df, p-value {p_value:.3g}",
        ])  # fmt: skip


def _kaplan_meier(y: Array) -> Array:
    """Return the share that has failed before each row's time, over all the strata."""
    times, deaths = np.unique(y[y[:, 1] > 0, 0], return_counts=True)
    at_risk = len(y) - np.searchsorted(np.sort(y[:, 0]), times)
    if y.shape[1] > 3:
        at_risk -= len(y) - np.searchsorted(np.sort(y[:, 3]), times)
    survival = np.append(1.0, np.cumprod(1 - deaths / at_risk))
    return 1 - survival[np.searchsorted(times, y[:, 0])]


def _transformed(y: Array, transform: str) -> Array:
    """Return g at the rows' times, less its mean over the events."""
    times, dies = y[:, 0], y[:, 1] > 0
    if transform == "log":
        if times[dies].min() <= 0:
            raise ValueError('transform="log" needs positive times of the events.')
        times = np.log(np.where(dies, times, 1.0))
    elif transform != "identity":
        times = _kaplan_meier(y) if transform == "km" else stats.rankdata(times)
    if not np.ptp(times[dies]):
        raise ValueError("The test needs events at two times or more.")
    return times - times[dies].mean()


def hazards_test(fit: Unpenalised, transform: str) -> ProportionalHazardsTest:
    sample, kept, efron = fit.sample, fit.determined, fit.model.ties == "efron"
    times, block = _transformed(sample.y, transform), np.ix_(kept, kept)
    first, second = (
        partial_likelihood(sample, fit.coef, False, efron, times**power)
        for power in (1, 2)
    )
    cross, whole = first.information[block], second.information[block]
    left = whole - cross @ np.linalg.solve(fit.terms.information[block], cross)
    score, information = (
        scattered(-first.gradient[kept], kept),
        scattered(left, kept, 2),
    )
    variances = information.diagonal()
    is_seen = variances > _UNSEEN * second.information.diagonal()
    variances = np.where(is_seen & ~fit.estimates().missing, variances, np.nan)
    statistic = score**2 / variances
    return ProportionalHazardsTest(
        sample.names, score / variances * sample.scale, statistic,
        stats.chi2.sf(statistic, 1), score, information, fit.model._schema,
    )  # fmt: skip
