"""The estimates beside large factors, which are fitted but not tabulated."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._base.data.schema import Schema
from .._core import LOG, Array, Matrix, Training, Workers, require_memory
from .classical import Estimates, covariance_of
from .covariance import Standardised
from .dependence import Dependence, scattered, spent_rows
from .likelihoods import Likelihood, row_information
from .models import has_dispersion
from .optimum import optimum, require_limit
from .projection import Factors, Remainders, add_rows
from .sample import Scaling, renumbered
from .unpenalised import cluster_factor, residual_df, targets_at_edge

#: A direction is absorbed if the factors leave this share of its variance.
_ABSORBED = 1e-11
#: The linear predictor that stands for an infinite one.
_FAR = 700.0


class Absorbed:
    """A fit on all of X. ``schema`` has the columns that are left for the table."""

    def __init__(self, model: Any, data: Training, workers: Workers) -> None:
        if model._loss.is_survival:
            raise ValueError("Cox's model takes a large factor as strata, not absorb.")
        if model._n_outputs(data) > 1:
            raise ValueError("absorb takes two classes, but y has more.")
        self.model, self.data, whole = model, data, model._schema
        absorbed = whole.positions(model._absorbed, "absorb")
        shown = [j for j in range(whole.n_columns) if j not in absorbed]
        self.schema: Schema = whole.of_columns(shown)
        if not self.schema.n_coefficients:
            raise ValueError("absorb names every column of X, so no table is left.")
        owners = whole.owners[whole.kept]
        # Each row has one level, so a product with their numbers finds it.
        numbers = ((owners == j).cumsum() * (owners == j) for j in set(absorbed))
        self.factors = Factors([(data.X @ own).astype(np.int32) for own in numbers])
        self.counted, self.places = (
            data.weights > 0,
            np.isin(owners, shown).nonzero()[0],
        )
        require_memory(
            24.0 * self.places.size * (self.places.size + sum(self.factors.sizes)),
            "The table's regression on the absorbed factors", "Absorb more of them.",
        )  # fmt: skip
        self._fit(workers)
        self.columns = data.X[:, self.places]
        matrix = Matrix.wrap(self.columns)
        mean, variance = matrix.moments(data.weights / data.weights.sum())
        scale = np.where(variance > 0, variance, np.where(mean, mean**2, 1.0)) ** -0.5
        self.scaling = Scaling(False, np.zeros(scale.size), scale)

    def _fit(self, workers: Workers) -> None:
        model, data, is_binary = self.model, self.data, is_classifier(self.model)
        sides = [data.y > 0] * (is_binary or model._loss.link is LOG)
        sides += [data.y == 0] * is_binary
        # A level with one outcome has an infinite effect, and says nothing of the rest.
        self.live = live = self.factors.informative(self.counted, sides)
        if not live.any():
            raise ValueError("No level of the absorbed factors has a y that varies.")
        (problem,), _ = model._problems(
            replace(data, sample_weight=data.weights * live), workers
        )
        self.fit = optimum(model, problem, 0.0, None)
        require_limit(model, self.fit)
        own = problem.matrix.dot(self.fit.coef)[0] + self.fit.intercept
        own += 0.0 if data.offset is None else data.offset
        self.raw_prediction = np.where(live, own, np.where(data.y > 0, _FAR, -_FAR))

    def _rows(self, robust: bool) -> tuple[Array, Array, float]:
        """Return the rows' loss gradients and information, and Pearson's statistic."""
        live = self.live
        y, weights = self.data.y[live], self.data.weights[live]
        (family,) = self.model._losses_on(y, weights)
        rows = family.row_statistics(self.raw_prediction[live])
        edge = targets_at_edge(self.model, y)
        curvature = float(weights @ rows.expected / weights.sum())
        counts = ~spent_rows(rows.loss_gradient[None], weights, edge, curvature)
        own = row_information(family, rows, robust)
        if own.min() < 0:  # a regression takes no negative weights
            own = rows.expected
        gradient, information = np.zeros((2, live.size))
        gradient[live] = counts * rows.loss_gradient
        information[live] = counts * weights * own
        return gradient, information, float(weights @ rows.pearson)

    def _terms(
        self,
        gradient: Array,
        information: Array,
        score_factors: Array | None = None,
        clusters: Array | None = None,
    ) -> Likelihood:
        """For a sandwich, the rows' scores take some factors, and may be clustered."""
        width, weights = self.places.size, self.data.weights
        total, (matrix, squares) = np.zeros(width), np.zeros((2, width, width))
        sums = np.zeros((0 if clusters is None else clusters.max() + 1, width))
        for rows, strip in Remainders(self.columns, self.factors, information).strips():
            strip *= self.scaling.scale
            total += (weights[rows] * gradient[rows]) @ strip
            matrix += strip.T @ (strip * information[rows, None])
            if score_factors is None:
                continue
            strip *= (score_factors[rows] * gradient[rows])[:, None]
            if clusters is None:
                squares += strip.T @ strip
            else:
                add_rows(sums, clusters[rows], strip)
        middle = None if score_factors is None else squares + sums.T @ sums
        return Likelihood(total, matrix, middle, gradient[None])

    def _dependences(
        self, terms: Likelihood, information: Array
    ) -> tuple[Dependence, Dependence]:
        """Return the aliased directions, and the unbounded ones among the rest."""
        zero, weights = _ABSORBED * information.sum(), self.data.weights
        aliased = Dependence.of(terms.information, zero)
        if aliased.pivots.size and ((information > 0) != self.counted).any():
            plain = self._terms(terms.loss_gradient[0], weights).information
            aliased = Dependence.of(plain, _ABSORBED * weights.sum())
        block = np.ix_(aliased.kept, aliased.kept)
        return aliased, Dependence.of(terms.information[block], zero)

    def estimates(
        self, robust: bool, counted: bool, clusters: Array | None
    ) -> tuple[Estimates, int]:
        """Return them, and the number of independent coefficients with the levels."""
        model, weights, scale = self.model, self.data.weights, self.scaling.scale
        gradient, information, pearson = self._rows(robust)
        factors = np.sqrt(weights) if counted and clusters is None else weights
        terms = self._terms(
            gradient, information, factors if robust else None, clusters
        )
        aliased, unbounded = self._dependences(terms, information)
        coef, kept = self.fit.coef[0, self.places] / scale, aliased.kept
        coef -= aliased.basis @ coef[aliased.pivots]
        size = float(weights.sum() if counted else self.counted.sum())
        rank = int(kept.sum()) + self.factors.rank(self.counted)
        df = residual_df(size, rank, has_dispersion(model))
        count = 0 if clusters is None else renumbered(clusters[self.counted]).max() + 1
        covariance = covariance_of(
            terms._replace(pearson=pearson), scattered(unbounded.kept, kept) > 0, df,
            cluster_factor(model, count, size, rank),
        )  # fmt: skip
        return Estimates(
            self.schema.coefficient_names().tolist(), coef * scale,
            Standardised(covariance, self.scaling), False,
            df if model._loss.quadratic and not robust else np.inf, ~kept,
            scattered(unbounded.cleaned(), kept),
        ), rank  # fmt: skip
