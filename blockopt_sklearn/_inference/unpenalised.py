"""An unpenalised fit, with the coefficients that it cannot determine set aside."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import (
    LOG,
    Array,
    Result,
    Status,
    cached_property,
    require_memory,
    signed_gram,
)
from . import likelihoods
from .classical import Estimates, covariance_of
from .covariance import Standardised
from .dependence import Dependence, scattered, spent_rows, without_cancelled
from .models import has_dispersion
from .optimum import require_limit, separation_error
from .partial_likelihood import partial_likelihood
from .sample import Sample

#: Standardised columns are collinear if their Gram matrix has an eigenvalue below this
#: share of its largest. Cox's matrix is a difference, and has ten times the rounding.
_COLLINEAR = 1e-13
#: A direction is flat if the fit leaves it this share of what one event would give it.
#: As a share of its whole information, that is held within the range.
_OF_AN_EVENT, _FLAT = 0.01, (1e-9, 1e-6)


def _plain_information(model: Any, sample: Sample) -> tuple[Array, float]:
    """Return a matrix that is singular where any fit's is, and what is zero in it."""
    if model._loss.is_survival:
        level = replace(sample, offset=np.zeros(len(sample.y)))
        zeros, efron = np.zeros((1, sample.A.shape[1])), model.ties == "efron"
        matrix = partial_likelihood(level, zeros, False, efron).information
        least, share = float(sample.weights @ sample.y[:, 1]), 10 * _COLLINEAR
    else:
        matrix = signed_gram(sample.A, sample.weights)
        least, share = sample.weights.sum(), _COLLINEAR
    # This norm is a little above the largest eigenvalue.
    return matrix, share * max(float(np.linalg.norm(matrix)), least)


def aliased_columns(model: Any, sample: Sample) -> Array:
    """Mask the columns of A that are combinations of earlier ones."""
    count = sample.A.shape[1]
    if count > sample.weights.size:
        raise ValueError(
            f"{count} coefficients are not determined by {sample.weights.size} rows. "
            "Fit a lasso, whose summary is debiased."
        )
    require_memory(
        64.0 * count**2, "The covariance matrix", "Absorb large factors, or drop some."
    )
    return ~Dependence.of(*_plain_information(model, sample)).kept


def targets_at_edge(model: Any, y: Array) -> Array | bool:
    """Mask the rows that only an infinite linear predictor can fit."""
    if model._loss.is_survival:
        return y[:, 1] == 0
    return y == 0 if model._loss.link is LOG else model._loss.needs_overlap


def residual_df(size: float, rank: int, dispersed: bool) -> float:
    """Return the degrees of freedom of a dispersion; infinity if there is none."""
    if dispersed and size <= rank:
        raise ValueError(
            f"{size:g} observations leave nothing to estimate the noise from, beside "
            f"{rank} coefficients."
        )
    return size - rank if dispersed else np.inf


def cluster_factor(model: Any, n_clusters: int, size: float, rank: int) -> float:
    """Return the small-sample factor on a clustered covariance, as in R's packages."""
    if not n_clusters or model._loss.is_survival:
        return 1.0
    factor = n_clusters / (n_clusters - 1)
    return (
        factor * (size - 1) / max(size - rank, 1) if model._loss.quadratic else factor
    )


@dataclass(frozen=True)
class Unpenalised:
    """``fit`` has zeros in the ``aliased`` columns of the sample."""

    model: Any
    sample: Sample
    aliased: Array
    fit: Result
    robust: bool

    @cached_property
    def coef(self) -> Array:
        """The fit on the sample's columns; each class against the first."""
        coef = self.sample.inward(self.fit.coef, self.fit.intercept)
        return coef[1:] - coef[0] if len(coef) > 1 else coef

    @cached_property
    def terms(self) -> likelihoods.Likelihood:
        require_limit(self.model, self.fit)
        given = self.sample, self.coef, self.robust
        if self.model._loss.is_survival:
            return partial_likelihood(*given, self.model.ties == "efron")
        if len(self.coef) > 1:
            return likelihoods.multinomial(*given)
        (family,) = self.model._losses_on(self.sample.y, self.sample.weights)
        return likelihoods.of_family(family, *given)

    @cached_property
    def unbounded(self) -> Dependence:
        """The directions that bear only on rows or classes that are fitted exactly."""
        sample, terms, blocks = self.sample, self.terms, np.eye(len(self.coef))
        edge = targets_at_edge(self.model, sample.y)
        curvature = terms.information.diagonal().max() / sample.weights.sum()
        spent = spent_rows(terms.loss_gradient, sample.weights, edge, curvature)
        # These can also lose a class, or a part of a risk set, and keep the row.
        is_joint = len(blocks) > 1 or self.model._loss.is_survival
        kept = ~self.aliased
        directions: Array = np.empty((self.coef.size, 0))
        if spent.any() or is_joint:
            plain, zero = _plain_information(self.model, sample.rows(~spent))
            found = Dependence.of(plain[np.ix_(kept, kept)], zero)
            directions = np.kron(blocks, scattered(found.basis, kept))
            kept[kept.nonzero()[0][found.pivots]] = False
            if is_joint:
                metric = np.kron(blocks, plain[np.ix_(kept, kept)])
                kept = np.tile(kept, len(blocks))
                least = _OF_AN_EVENT * sample.weights.min() / sample.weights.sum()
                information = terms.information[np.ix_(kept, kept)]
                flat = Dependence.of(information, np.clip(least, *_FLAT), metric)
                directions = np.hstack((directions, scattered(flat.basis, kept)))
        if self.fit.status is Status.SEPARATED and not directions.size:
            raise separation_error(self.model, self.fit)
        return Dependence.spanning(directions)

    @property
    def determined(self) -> Array:
        """Mask coefficients whose information is regular, and stands for the rest's."""
        return self.unbounded.kept & ~np.tile(self.aliased, len(self.coef))

    @property
    def rank(self) -> int:
        return len(self.coef) * int(np.count_nonzero(~self.aliased))

    def estimates(self) -> Estimates:
        model, sample, count = self.model, self.sample, len(self.coef)
        df = residual_df(sample.size, self.rank, has_dispersion(model))
        n_clusters = 0 if sample.clusters is None else sample.n_clusters
        factor = cluster_factor(model, n_clusters, sample.size, self.rank)
        covariance = covariance_of(self.terms, self.determined, df, factor)
        names, outward = sample.names, np.kron(np.eye(count), sample.scaling.outward())
        if count > 1:
            names = [f"{label}: {own}" for label in model.classes_[1:] for own in names]
        # Student's law is exact for least squares, and the normal one usual elsewhere.
        is_exact = model._loss.quadratic and not self.robust
        return Estimates(
            names, outward @ self.coef.ravel(),
            Standardised(covariance, sample.scaling), sample.intercept,
            df if is_exact else np.inf, np.tile(self.aliased, count),
            without_cancelled(outward, self.unbounded.cleaned()),
        )  # fmt: skip
