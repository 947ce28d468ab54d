"""One partition's rows, and the questions that either solver may ask about them.

No answer grows beyond a fixed size with the rows, and nothing that is remembered
changes one.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.linalg import Design, Matrix
from ..._core.losses.base import Terms, separates
from ..._core.methods.auto.hessians import LARGEST_SAMPLE, sample_factors
from ..._core.methods.auto.sampled_start import draw_factors, fit_sample
from ..._core.penalties import Penalty
from ..._core.problem import Dataset, Subproblem
from ..._core.problem.dataset import moments_of
from ..._core.problem.hessian import Coordinates, loss_hessian
from ..._core.problem.problem import offset_size
from ..._core.problem.training import Training
from ..._core.runtime import Array
from ..._core.runtime.blas import single_threaded_blas
from ..._core.solve.rules import planned
from .answers import (
    Drawn,
    Folding,
    Largest,
    Measures,
    Request,
    Setup,
    Summary,
    Survey,
    Weighting,
)


class Shard:
    """Checked rows. If ``labelled``, y holds labels that are yet to be numbered."""

    def __init__(self, data: Training, labelled: bool, number: int = 0) -> None:
        self.data, self.labelled, self.number = data, labelled, number
        self.matrix = Matrix.wrap(data.X)
        self._key: int | None = None
        self._checked: tuple[Folding, int] | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker that spills to disk pickles its shards between questions.
        return type(self), (self.data, self.labelled, self.number)

    def __sizeof__(self) -> int:
        lines = self.matrix.lines
        # Besides y, a loss keeps three vectors, and a design one.
        return int(lines.values.nbytes + lines.indices.nbytes + 5 * self.data.y.nbytes)

    def answer(self, question: str, *arguments: Any) -> Any:
        with self._lock, single_threaded_blas():
            return getattr(self, question)(*arguments)

    def _marks(self) -> list[Array]:
        """Return numbers that tell the rows apart, wherever a row is."""
        data, probe = (
            self.data,
            np.random.default_rng(0).normal(size=self.matrix.n_columns),
        )
        # BLAS would round a row's product in a way that depends on its place.
        product = (
            np.einsum("ij,j->i", data.X, probe) if self.matrix.dense else data.X @ probe
        )
        offsets = () if data.offset is None else (data.offset,)
        targets = () if self.labelled else data.y.reshape(len(data.y), -1).T
        return [data.weights, *offsets, *targets, product]

    def checksums(self, folding: Folding) -> Array:
        """Return a sum over each fold's rows, and below it that of its terms' sizes."""
        if self._checked != (folding, self.number):
            folds, terms = self._folds(folding), np.arcsinh(self._marks())
            sums = terms.sum(axis=0), np.abs(terms).sum(axis=0)
            self._sums = np.array(
                [np.bincount(folds, s, folding.n_folds) for s in sums]
            )
            self._checked = folding, self.number
        return self._sums

    def _folds(self, folding: Folding) -> Array:
        """Return each row's fold: the rows of each class are cut into equal runs."""
        y, count = self.data.y, folding.n_folds
        numbers = np.zeros(len(y), np.intp)
        if self.labelled:
            numbers = np.unique(y, return_inverse=True)[1]
        folds, turns = np.empty(len(y), np.intp), np.arange(count) - self.number
        if folding.shuffled:  # deal them in turn, in an order that their values decide
            order = np.lexsort((*self._marks(), numbers))
            folds[order] = (np.arange(len(y)) + self.number) % count
            return folds
        runs = [
            np.repeat(np.arange(count), size // count + (turns % count < size % count))
            for size in np.bincount(numbers)
        ]
        folds[np.argsort(numbers, kind="stable")] = np.concatenate(runs)
        return folds

    def _fold(self, folds: Array, fold: int) -> Training:
        rows = (folds == fold).nonzero()[0]
        adjacent = rows.size and rows[-1] - rows[0] < rows.size
        return self.data.rows(slice(rows[0], rows[-1] + 1) if adjacent else rows)

    def _encoded(self, weighting: Weighting) -> tuple[Array, Array]:
        y, weights = self.data.y, self.data.weights
        if weighting.classes is not None:
            y = np.searchsorted(weighting.classes, y)
        if weighting.class_factors is not None:
            weights = weights * weighting.class_factors[y]
        if weighting.held_out is not None:
            folding, fold = weighting.held_out
            weights = weights * (self._folds(folding) != fold)
        return y, weights

    def survey(self, folding: Folding | None, robust: bool) -> Survey:
        """Describe the rows: by the moments of each fold if there is a ``folding``."""
        data, summary, moments = self.data, None, None
        if folding is None:
            summary = self.summary(Weighting(), robust)
        else:
            folds = self._folds(folding)
            parts = (self._fold(folds, fold) for fold in range(folding.n_folds))
            moments = [moments_of(Matrix.wrap(p.X), p.y, p.weights) for p in parts]
        y = np.unique(data.y) if self.labelled else data.y[:0].copy()
        return Survey(
            len(data.y), self.__sizeof__(), data.X[:0].copy(), y, summary, moments
        )

    def summary(self, weighting: Weighting, robust: bool = False) -> Summary | None:
        """Return the moments of the columns and targets; None if nothing has weight."""
        y, weights, offset = self.data.y, self._encoded(weighting)[1], self.data.offset
        if not (mass := float(weights.sum())):
            return None
        weights = weights / mass
        if self.labelled:
            targets, numbers = np.unique(y, return_inverse=True)
            shares = np.bincount(numbers, weights)
        else:
            used = y[weights > 0]
            centre = np.median(used, 0) if robust else used[0] + weights @ (y - used[0])
            targets = np.array([centre, used.min(axis=0), used.max(axis=0)])
            shares = np.array([1.0, 0, 0])
        offset = np.zeros(len(y)) if offset is None else offset
        return Summary(
            mass, *self.matrix.moments(weights), targets, shares, not self.matrix.dense,
            len(y), (float(weights @ offset), offset_size(offset, weights)),
        )  # fmt: skip

    def held_out(
        self, folding: Folding, fold: int, measure: Callable[[Training], Any]
    ) -> tuple[float, Any] | None:
        """Return the weight of a fold's rows, and a measure of them."""
        rows = self._fold(self._folds(folding), fold)
        mass = float(rows.weights.sum())
        return (mass, measure(rows)) if mass else None

    def weighed(
        self, question: str, setup: Setup, *arguments: Any
    ) -> tuple[float, Any] | None:
        """Return the rows' weight, and their answer; None if they have no weight."""
        if self._key != setup.key and not self._encoded(setup.weighting)[1].any():
            return None
        answer = getattr(self, question)(setup, *arguments)
        return self.mass, answer

    def _configure(self, setup: Setup) -> None:
        if self._key == setup.key:
            return
        y, weights = self._encoded(setup.weighting)
        self.mass = float(weights.sum())
        self.loss = setup.make_loss(y - setup.level, weights / self.mass)
        matrix, shift = self.matrix, setup.shift
        if setup.order is not None:
            matrix = matrix.take(setup.order)
        if (origin := Dataset(matrix, weights, setup.intercept).origin) is not None:
            matrix, shift = matrix.minus(origin), shift - origin
        self.design = Design(matrix, setup.intercept, shift, setup.scale)
        self._key = setup.key

    def _terms(self, setup: Setup, coef: Array) -> tuple[Array, Terms]:
        self._configure(setup)
        raw_prediction = self.design.dot(coef)
        if self.data.offset is not None:
            raw_prediction += self.data.offset
        return raw_prediction, self.loss.evaluate(raw_prediction)

    def measure(
        self,
        setup: Setup,
        coef: Array,
        moving: Coordinates,
        request: Request | None = None,
        by_class: bool = False,
    ) -> Measures:
        """Return the measures, with the dual point's Hessian on ``moving``."""
        raw_prediction, terms = self._terms(setup, coef)
        design, loss = self.design, self.loss
        measures = Measures(
            terms.value, design.tdot(terms.loss_gradient), loss.means(terms),
            Largest(not separates(loss, raw_prediction, self.data.offset)),
        )  # fmt: skip
        if moving.columns.size:
            hessian = loss_hessian(design, loss, loss.dual_room(terms), moving)
            measures = measures._replace(dual_hessian=hessian)
        if by_class:
            sums = design.tdot(loss.variances(terms.curvature))
            measures = measures._replace(class_sums=sums)
        if request is None:
            return measures
        curvature = loss.damped_curvature(raw_prediction, terms, request.damping)
        factors = None
        if request.share < LARGEST_SAMPLE:
            n_rows = request.share * design.n_rows
            factors = sample_factors(design, loss, curvature, n_rows)
        hessian = loss_hessian(design, loss, curvature, request.chosen, False, factors)
        return measures._replace(hessian=hessian)

    def opening(
        self, setup: Setup, share: float, coef: Array, *arguments: Any
    ) -> tuple[Measures, float, float, Drawn]:
        """Return the measures, the saturated loss and the mean residual's size.

        Last comes a sample with a ``share`` of the rows, for ``fit_drawn``.
        """
        measures, loss = self.measure(setup, coef, *arguments), self.loss
        distance, drawn = 0.0, Drawn()
        if loss.of_residual and not loss.quadratic:
            distance = loss.weights @ np.abs(loss.targets - self.design.dot(coef)[0])
        if share:
            null, size = self._terms(setup, coef)[1], share * self.design.n_rows
            factors = draw_factors(self.design, loss, null, size)
            rows = factors.nonzero()[0]
            weights = self.data.weights[rows] * factors[rows]
            drawn.append(replace(self.data.rows(rows), sample_weight=weights))
        return measures, loss.saturated(), distance, drawn

    def fit(self, setup: Setup, penalty: Penalty, coef: Array) -> Array:
        """Return the fit to these rows alone, as far as they can tell."""
        self._configure(setup)
        sub = Subproblem(self.design, self.loss, penalty, self.data.offset)
        return fit_sample(planned(sub), coef)

    def times_hessian(
        self, setup: Setup, coef: Array, damping: float, step: Array
    ) -> Array:
        """Return the product of the Hessian with a step."""
        raw_prediction, terms = self._terms(setup, coef)
        curvature = self.loss.damped_curvature(raw_prediction, terms, damping)
        hessian_product = self.loss.times_curvature(curvature, self.design.dot(step))
        return self.design.tdot(hessian_product)

    def _dual(
        self, setup: Setup, coef: Array, step: Array
    ) -> tuple[Array, float, Array]:
        raw_prediction, terms = self._terms(setup, coef)
        room = self.loss.dual_room(terms)
        change = self.loss.times_curvature(room, self.design.dot(step))
        return raw_prediction, terms.value, terms.loss_gradient + change

    def dual_gradient(
        self, setup: Setup, coef: Array, step: Array
    ) -> tuple[Array, float, float]:
        """Return the gradient, excess and gap of the dual point after a step."""
        raw_prediction, value, dual = self._dual(setup, coef, step)
        gap = self.loss.fenchel_gap(raw_prediction, value, dual)
        return self.design.tdot(dual), Largest(self.loss.dual_excess(dual)), gap

    def loss_gap(self, setup: Setup, coef: Array, step: Array, factor: float) -> float:
        """Return the loss's part of the gap, at a multiple of that dual point."""
        raw_prediction, value, dual = self._dual(setup, coef, step)
        return self.loss.fenchel_gap(raw_prediction, value, factor * dual)


def fit_drawn(setup: Setup, penalty: Penalty, coef: Array, opening: Any) -> Any:
    """Replace the sample that ends an ``opening`` by the coefficients that fit it."""
    *answers, parts = opening
    if any(len(part.y) for part in parts):
        rows = Training.stacked(parts)
        # No row of a held-out fold has been drawn.
        setup = replace(setup, weighting=setup.weighting._replace(held_out=None))
        coef = Shard(rows, False).answer("fit", setup, penalty, coef)
    return *answers, coef


class Question:
    """Puts a question to a shard. As an object, Dask neither hashes nor unpacks it."""

    def __init__(self, name: str, arguments: tuple[Any, ...]) -> None:
        self.name, self.arguments = name, arguments

    def __call__(self, shard: Any, number: int = 0) -> Any:
        if not isinstance(shard, Shard):  # it is empty, or at fault
            return shard
        shard.number = number
        return shard.answer(self.name, *self.arguments)
