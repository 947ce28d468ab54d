"""Plots, as scikit-learn Display classes. They need the ``plot`` extra."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ._base.parameters import Features, rules
from ._core import Array
from ._selection.choice import mean_and_error, scored_folds
from ._selection.path import RegularizationPath, regularization_path
from .inference import Summary, summary

__all__ = [
    "CVCurveDisplay",
    "CoefficientIntervalDisplay",
    "CoefficientPathDisplay",
    "ConvergenceDisplay",
]


class _Display:
    def _use_axes(self, ax: Any) -> Any:
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError(
                    "Plotting needs matplotlib: install the plot extra."
                ) from error
            ax = pyplot.subplots(layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        return ax


def _alpha_axis(ax: Any) -> None:
    ax.set(xscale="log", xlabel="alpha")
    if not ax.xaxis_inverted():
        ax.invert_xaxis()


class CoefficientPathDisplay(_Display):
    """Coefficients against the strength of the penalty.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
    coefs : ndarray or sparse array of shape (n_alphas, n_features)
    feature_names : sequence of str, default=None

    Attributes
    ----------
    ax_, figure_ : the matplotlib axes and figure
    lines_ : list of Line2D
        One for each feature that is ever nonzero.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import Lasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> len(CoefficientPathDisplay.from_estimator(Lasso(), X, y).lines_)
    10
    """

    def __init__(
        self,
        *,
        alphas: Array,
        coefs: Any,
        feature_names: Sequence[str] | Array | None = None,
    ) -> None:
        self.alphas, self.coefs, self.feature_names = alphas, coefs, feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Features,
        y: ArrayLike,
        *,
        feature_names: Sequence[str] | Array | None = None,
        output: int = 0,
        max_labels: int = 10,
        ax: Any = None,
        **path_params: Any,
    ) -> Self:
        """Compute a :func:`regularization_path` with ``path_params``, and plot it."""
        path = regularization_path(estimator, X, y, **path_params)
        return cls.from_path(
            path,
            feature_names=feature_names,
            output=output,
            max_labels=max_labels,
            ax=ax,
        )

    @classmethod
    def from_path(
        cls,
        path: RegularizationPath,
        *,
        feature_names: Sequence[str] | Array | None = None,
        output: int = 0,
        max_labels: int = 10,
        ax: Any = None,
    ) -> Self:
        """Plot a path; ``output`` picks the class or target, if there are several."""
        n_outputs = path.intercepts[0].size
        if not 0 <= output < n_outputs:
            raise ValueError(f"output must be from 0 to {n_outputs - 1}. Got {output}.")
        coefs = path.coefs
        if not sparse.issparse(coefs):
            coefs = coefs.reshape(path.alphas.size, -1)
        width = coefs.shape[1] // n_outputs
        names = path.feature_names if feature_names is None else feature_names
        display = cls(
            alphas=path.alphas,
            coefs=coefs[:, output * width : (output + 1) * width],
            feature_names=names,
        )
        return display.plot(ax, max_labels=max_labels)

    def plot(self, ax: Any = None, *, max_labels: int = 10) -> Self:
        """Draw the paths, naming the ``max_labels`` largest and greying the rest."""
        names = self.feature_names
        if names is not None and len(names) != self.coefs.shape[1]:
            raise ValueError(
                f"feature_names has {len(names)} names for {self.coefs.shape[1]} "
                "features."
            )
        ax = self._use_axes(ax)
        used = np.unique(self.coefs.nonzero()[1])
        coefs = self.coefs[:, used]
        coefs = coefs.toarray() if sparse.issparse(coefs) else coefs
        self.lines_ = []
        for rank, j in enumerate(np.argsort(-np.abs(coefs).max(axis=0))):
            style: dict[str, Any] = {"color": "0.75", "linewidth": 0.7, "zorder": 1}
            if rank < max_labels:
                name = f"x{used[j]}" if names is None else list(names)[used[j]]
                style = {"label": str(name)}
            self.lines_ += ax.plot(self.alphas, coefs[:, j], **style)
        ax.set_ylabel("coefficient")
        _alpha_axis(ax)
        if used.size and max_labels:
            ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        return self


class CVCurveDisplay(_Display):
    """The mean held-out score against alpha, with a band of one standard error.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
    scores : ndarray of shape (n_alphas, n_folds)
    chosen_alpha : float
    score_name : str, default="score"
    fold_weights : ndarray of shape (n_folds,), default=None

    Attributes
    ----------
    ax_, figure_ : the matplotlib axes and figure
    line_, band_, chosen_line_ : the artists

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import LassoCV
    >>> search = LassoCV().fit(*load_diabetes(return_X_y=True))
    >>> CVCurveDisplay.from_estimator(search).ax_.get_ylabel()
    'mean squared error'
    """

    def __init__(
        self,
        *,
        alphas: Array,
        scores: Array,
        chosen_alpha: float,
        score_name: str = "score",
        fold_weights: Array | None = None,
    ) -> None:
        self.alphas, self.scores, self.fold_weights = alphas, scores, fold_weights
        self.chosen_alpha, self.score_name = chosen_alpha, score_name

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, *, ax: Any = None) -> Self:
        """Plot a fitted cross-validated estimator, at its chosen ``l1_ratio``."""
        check_is_fitted(estimator)
        if not hasattr(estimator, "cv_scores_"):
            raise ValueError(
                f"{type(estimator).__name__} is not a cross-validated estimator of "
                "this package."
            )
        row, scoring = estimator.best_index_[0], estimator._scoring()
        name = scoring if isinstance(scoring, str) else "score"
        scores, weights = scored_folds(estimator.cv_scores_[row], estimator.cv_weights_)
        return cls(
            alphas=estimator.cv_alphas_[row],
            fold_weights=weights,
            scores=scores * (-1 if name.startswith("neg_") else 1),
            chosen_alpha=vars(estimator)["alpha_"],  # on the scale of cv_alphas_
            score_name=name.removeprefix("neg_").replace("_", " "),
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the curve, its band and the chosen alpha."""
        ax = self._use_axes(ax)
        weights = self.fold_weights
        weights = np.ones(self.scores.shape[1]) if weights is None else weights
        mean, error = mean_and_error(self.scores, weights)
        (self.line_,) = ax.plot(self.alphas, mean, label="mean over folds")
        self.band_ = ax.fill_between(
            self.alphas,
            mean - error,
            mean + error,
            alpha=0.25,
            label="one standard error",
        )
        self.chosen_line_ = ax.axvline(
            self.chosen_alpha,
            color="black",
            linestyle="--",
            label=f"alpha = {self.chosen_alpha:.3g}",
        )
        ax.set_ylabel(self.score_name)
        _alpha_axis(ax)
        ax.legend()
        return self


class ConvergenceDisplay(_Display):
    """The progress of several fits, by data passes, seconds or iterations.

    Parameters
    ----------
    histories : dict
        A ``history_`` for each name.

    Attributes
    ----------
    ax_, figure_ : the matplotlib axes and figure
    lines_ : list of Line2D

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import Lasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> fits = [Lasso(0.01, solver=name).fit(X, y) for name in ("ccd", "inertial")]
    >>> len(ConvergenceDisplay.from_estimators(fits, x="seconds").lines_)
    2
    """

    def __init__(self, *, histories: Mapping[str, Mapping[str, Array]]) -> None:
        self.histories = histories

    @classmethod
    def from_estimators(
        cls,
        estimators: Mapping[str, Any] | Sequence[Any],
        *,
        x: str = "passes",
        y: str = "gap",
        ax: Any = None,
    ) -> Self:
        """Plot fitted estimators: a list, or a dict of them by name."""
        if not isinstance(estimators, Mapping):
            names = [
                f"{type(model).__name__} {getattr(model, 'solver', '')}".strip()
                for model in estimators
            ]
            unique = [
                name if names.count(name) == 1 else f"{name} #{number}"
                for number, name in enumerate(names, 1)
            ]
            estimators = dict(zip(unique, estimators, strict=True))
        histories: dict[str, Any] = {}
        for name, model in estimators.items():
            check_is_fitted(model)
            if isinstance(model.history_, list):
                histories |= {
                    f"{name} [{k}]": part for k, part in enumerate(model.history_)
                }
            else:
                histories[name] = model.history_
        return cls(histories=histories).plot(ax, x=x, y=y)

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        x: str = "passes",
        y: str = "gap",
        ax: Any = None,
    ) -> Self:
        """Plot one fitted estimator."""
        return cls.from_estimators([estimator], x=x, y=y, ax=ax)

    def plot(self, ax: Any = None, *, x: str = "passes", y: str = "gap") -> Self:
        """Draw the "gap", or the "objective" less the lowest that any fit reached.

        Where a fit has no gap, the objective is drawn for all.
        """
        rules.one_of("passes", "seconds", "iteration").require("x", x)
        rules.one_of("gap", "objective").require("y", y)
        ax, histories = self._use_axes(ax), self.histories.values()
        lacks_gap = any(np.isnan(history["gap"]).all() for history in histories)
        by_gap = y == "gap" and not lacks_gap
        lowest = min(history["objective"].min() for history in histories)
        self.lines_ = []
        for name, history in self.histories.items():
            error = history["gap"] if by_gap else history["objective"] - lowest
            self.lines_ += ax.plot(
                history[x], np.where(error > 0, error, np.nan), ".-", label=name
            )
        ax.set(
            xlabel="data passes" if x == "passes" else x,
            ylabel="duality gap" if by_gap else "objective above the lowest",
            yscale="log",
        )
        ax.legend()
        return self


class CoefficientIntervalDisplay(_Display):
    """Coefficients with their confidence intervals, from :func:`inference.summary`.

    Parameters
    ----------
    summary : Summary

    Attributes
    ----------
    ax_, figure_ : the matplotlib axes and figure
    points_ : PathCollection
    intervals_ : LineCollection
        Those that exclude zero are coloured, and the others grey.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import Lasso
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> display = CoefficientIntervalDisplay.from_estimator(Lasso(0.0), X, y)
    >>> len(display.intervals_.get_segments())
    10
    """

    def __init__(self, *, summary: Summary) -> None:
        self.summary = summary

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Features,
        y: ArrayLike,
        *,
        max_features: int = 25,
        intercept: bool = False,
        ax: Any = None,
        **summary_params: Any,
    ) -> Self:
        """Compute a :func:`inference.summary` with ``summary_params``, and plot it."""
        table = summary(estimator, X, y, **summary_params)
        return cls.from_summary(
            table, max_features=max_features, intercept=intercept, ax=ax
        )

    @classmethod
    def from_summary(
        cls,
        summary: Summary,
        *,
        max_features: int = 25,
        intercept: bool = False,
        ax: Any = None,
    ) -> Self:
        """Plot a summary."""
        return cls(summary=summary).plot(
            ax, max_features=max_features, intercept=intercept
        )

    def plot(
        self, ax: Any = None, *, max_features: int = 25, intercept: bool = False
    ) -> Self:
        """Draw the ``max_features`` with the least p-values, in the table's order."""
        rules.integer(1).require("max_features", max_features)
        table, ax = self.summary, self._use_axes(ax)
        kept = [
            intercept or name.split(": ")[-1] != "intercept" for name in table.names
        ]
        rows = np.flatnonzero(kept & ~np.isnan(table.coef))
        shown = np.sort(rows[np.argsort(-np.abs(table.statistic[rows]))[:max_features]])
        lower = table.lower[shown]
        upper = table.upper[shown]
        places = np.arange(shown.size)
        colours = np.where((lower > 0) | (upper < 0), "C0", "0.6")
        ax.axvline(0, color="black", linewidth=0.8)
        self.intervals_ = ax.hlines(places, lower, upper, colors=colours)
        self.points_ = ax.scatter(table.coef[shown], places, c=colours, s=20, zorder=3)
        ax.set_yticks(places, [table.names[row] for row in shown])
        label = f"coefficient, with its {100 * table.level:g}% interval"
        ax.set(xlabel=label, ylim=(shown.size - 0.5, -0.5))
        if shown.size < rows.size:
            ax.set_ylabel(f"the {shown.size} of {rows.size:,} with the least p-values")
        return self
