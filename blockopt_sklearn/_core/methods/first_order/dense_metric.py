"""A metric from the Hessian near a point, on a sample of the rows:

    M_k = A' diag(curvature of output k) A + ridge

With a smooth penalty it is a change of variables, to v = U x for M = U'U. With any
other it is the norm of the prox, on the coefficients that are in use or about to be (as
in SAPPHIRE; Sun, Frangella and Udell, 2025). The blocks are those that M couples least:

    several classes      groups of classes
    a smooth penalty     runs of the variables v
    any other penalty    the idle columns, if any; else the least correlated ones
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from ...linalg.cholesky import factorise
from ...linalg.gram import gram
from ...linalg.gram_rows import thin
from ...problem import Coordinates, Point, Subproblem
from ...problem.hessian import loss_hessian
from ...problem.products import hessian_product
from ...runtime import Array, cached_property, even_spans
from ..auto.conjugate_gradient import conjugate_gradients, with_ridge
from ..kernels.metric import PartMetric
from ..kernels.parts import EvenPart, LassoPart, Part, WhitenedPart
from .geometry import Geometry
from .sampling import RowSampler

#: The share added to a matrix's diagonal, for its rounding.
_JITTER = 1e-11
#: The number of blocks, unless the caller has chosen it. More gain nothing, as they are
#: almost independent, and each costs an evaluation of the loss.
_BLOCKS = 2
#: The true smoothness is about this many times M's, if M leaves out the coupling of the
#: classes, and if it is from a sample.
_OF_CLASSES, _OF_SAMPLE = 1.3, 1.15
#: A sample that lets the Hessian stretch a vector by more has missed rows that matter.
_MOST_STRETCH = 1.3
#: Columns make a block of their own if the others inflate their variance by at most
#: this factor. The error then falls almost as fast as with one block.
_MOST_INFLATION = 1.25
#: The random directions from which the rows' smoothness is estimated, for all outputs.
#: That is noisy, so the second share of it is spread over the rows by their curvature.
_DIRECTIONS, _SPREAD = 4, 0.25
#: A proximal step reads its matrix about this often: if smooth, and if not.
_SMOOTH_READS, _LASSO_READS = 1, 4
#: A Newton step that measures a point may keep this share of its error.
_PROBE_REDUCTION = 0.05

_Block = list[tuple[Coordinates, Part]]


class DenseGeometry(Geometry):
    """M on the ``covered`` coefficients, from about ``n_rows`` rows for each output.

    ``variances`` are the rows' curvatures: for each output, or one row for them all.
    With the loss's ``joint`` curvature, one matrix spans all the outputs.
    """

    is_dense, name = True, "dense"

    def __init__(
        self,
        sub: Subproblem,
        variances: Array,
        covered: Array,
        n_rows: float,
        n_blocks: int | None,
        joint: Array | None = None,
    ) -> None:
        self.sub, self.variances, self._n_rows = sub, variances, n_rows
        self._penalty, self._ridge = sub.penalty._replace(l2=0.0), sub.penalty.ridge
        #: Each matrix's coordinates and factor.
        self.factors: list[tuple[Coordinates, Array]] = []
        self._constant, self._joint = 1.0, joint
        if joint is not None:
            chosen = Coordinates.of(covered)
            hessian = loss_hessian(sub.design, sub.loss, joint, chosen)
            matrices = self._factorised(hessian, chosen.columns)
            blocks = self._by_columns(chosen, *matrices, n_blocks)
        elif len(covered) == 1:
            chosen = Coordinates.of(covered)
            blocks = self._by_columns(
                chosen, *self._matrices(0, chosen.columns), n_blocks
            )
        else:
            blocks = self._by_classes(covered, n_blocks or _BLOCKS)
        self.metric = PartMetric(blocks, self._ridge)

    def _matrices(self, k: int, columns: Array) -> tuple[Array, Array]:
        """Return an output's M and its factor."""
        design, weights = self.sub.design, self.variances[k]
        if self._n_rows < design.n_rows / 2 or len(self.variances) > 1:
            # A class's curvature is mostly on a few rows, so any sample may be small.
            factors = weights * design.row_norms
            thin(factors, self._n_rows / max(float(factors.sum()), 1e-300))
            if np.count_nonzero(factors) < design.n_rows / 2:
                sampled = gram(design, weights * factors, columns)
                matrix, factor = self._factorised(sampled, columns)
                if self._stretch(weights, columns, factor) < _MOST_STRETCH:
                    self._constant = _OF_SAMPLE
                    return matrix, factor
        return self._factorised(gram(design, weights, columns), columns)

    def _stretch(self, weights: Array, columns: Array, factor: Array) -> float:
        """Return how much the Hessian of all the rows stretches a random v."""
        design = self.sub.design
        normal = np.random.default_rng(0).standard_normal(columns.size)
        vector = np.zeros((1, design.n_columns))
        vector[0, columns] = lapack.dtrtrs(factor.T, normal, lower=1, trans=1)[0]
        image = design.tdot(weights * design.dot(vector))[0, columns]
        image = lapack.dtrtrs(factor.T, image, lower=1)[0]
        return float(np.linalg.norm(image) / np.linalg.norm(normal))

    def _factorised(self, hessian: Array, columns: Array) -> tuple[Array, Array]:
        """Return M, in place of the Hessian, and its factor."""
        np.fill_diagonal(hessian, hessian.diagonal() + self._ridge[columns])
        return _with_factor(hessian)

    def _part(self, chosen: Coordinates, matrix: Array, factor: Array) -> Part:
        self.factors.append((chosen, factor))
        if self._penalty.smooth:
            return WhitenedPart(factor, 0, len(factor))
        return LassoPart(matrix, factor, self._penalty.flattened(chosen.columns))

    def _by_classes(self, covered: Array, count: int) -> list[_Block]:
        parts: _Block = []
        shared = len(self.variances) == 1
        for k in np.flatnonzero(covered.any(axis=1)).tolist():
            columns = covered[k].nonzero()[0]
            if not (shared and parts):
                matrices = self._matrices(0 if shared else k, columns)
            chosen = Coordinates(np.full(columns.size, k), columns)
            parts.append((chosen, self._part(chosen, *matrices)))
        if not shared:
            self._constant *= _OF_CLASSES
        return [
            parts[slice(*span)]
            for span in even_spans(len(parts), min(count, len(parts)))
        ]

    def _by_columns(
        self, chosen: Coordinates, matrix: Array, factor: Array, count: int | None
    ) -> list[_Block]:
        size = len(matrix)
        if self._penalty.smooth:
            self.factors.append((chosen, factor))
            return [
                [(_among(chosen, slice(last)), WhitenedPart(factor, first, last))]
                for first, last in even_spans(size, min(count or _BLOCKS, size))
            ]
        starts = self._penalty.flattened(chosen.columns).group_starts
        by_column = self.sub.loss.n_outputs == 1 or self._penalty.group > 0
        idle = self._idle_block(chosen) if by_column else []
        is_one = count == 1
        if count:
            count = max(min(count - len(idle), starts.size - 1), 1)
            edges = starts[np.arange(count + 1) * (starts.size - 1) // count]
            subsets = [np.arange(*span) for span in pairwise(edges)]
        else:
            subsets = [] if idle else _least_coupled(matrix, factor, starts)
        if len(subsets) < 2:
            whole = [(chosen, self._part(chosen, matrix, factor))]
            return [sum(idle, whole)] if is_one else [*idle, whole]
        blocks = idle
        for subset in subsets:
            own, part = _among(chosen, subset), matrix[subset][:, subset].copy()
            blocks.append([(own, self._part(own, *_with_factor(part)))])
        return blocks

    def _idle_block(self, covered: Coordinates) -> list[_Block]:
        """Return a block of the columns that M leaves out, if there are any."""
        mask = np.ones((self.sub.loss.n_outputs, self._ridge.size), bool)
        mask[covered] = False
        if not (chosen := Coordinates.of(mask)).columns.size:
            return []
        # Their trace is safe for any step. Those that should enter do so in the next M.
        squares = self.sub.design.columns.squares(self.variances.max(axis=0))
        stiffness = float(squares[mask[0]].sum()) or 1.0
        self._ridge[chosen.columns] = 0.0  # it stays in this block's prox
        return [
            [(chosen, EvenPart(self.sub.penalty.flattened(chosen.columns), stiffness))]
        ]

    @property
    def step_cost(self) -> float:
        reads = _SMOOTH_READS if self._penalty.smooth else _LASSO_READS
        return (
            reads * sum(factor.size for _, factor in self.factors) + super().step_cost
        )

    @cached_property
    def block_smoothness(self) -> Array:
        return np.full(self.n_blocks, self._constant)

    @cached_property
    def smoothness(self) -> float:
        # Where several matrices are on one output, their coupling may add up.
        outputs = {int(chosen.outputs[0]) for chosen, _ in self.factors}
        return self._constant * len(self.factors) / len(outputs)

    @cached_property
    def sampler(self) -> RowSampler:
        """A row's smoothness is its curvature times a'M^-1 a, which is its leverage."""
        design, loss, rng = self.sub.design, self.sub.loss, np.random.default_rng(0)
        count = -(-_DIRECTIONS // loss.n_outputs)
        vectors = np.zeros((count, loss.n_outputs, design.n_columns))
        for chosen, factor in self.factors:
            normal = rng.standard_normal((len(factor), count))
            vectors[:, *chosen] = lapack.dtrtrs(factor.T, normal, lower=1, trans=1)[0].T
        images = design.dot(vectors.reshape(-1, design.n_columns))
        images = images.reshape(count, loss.n_outputs, -1)
        leverages = np.zeros(design.n_rows)
        for image in images:
            if self._joint is None:
                curved = self.variances * image
            else:
                curved = loss.times_curvature(self._joint, image)
            leverages += np.maximum(np.einsum("ki,ki->i", image, curved), 0.0) / count
        spread = self.variances.sum(axis=0)
        # A row that is shared among many classes is only as steep as two of them.
        leverages *= np.minimum(2 * self.variances.max(axis=0) / (spread + 1e-300), 1)
        spread *= leverages.sum() / spread.sum()
        return RowSampler(loss.weights, leverages + _SPREAD * (spread - leverages))

    def newton_step(self, sub: Subproblem, point: Point) -> Array | None:
        if not (self.sub.design is sub.design and sub.penalty.smooth):
            return None
        ridge = sub.penalty.ridge
        multiply = hessian_product(sub, point.terms, point.terms.curvature)[0]
        residual = -(sub.gradient(point) + ridge * point.coef)

        def solve(residual: Array) -> Array:
            step = -self.metric.proximal_step(np.zeros(residual.shape), residual, 1.0)
            # A shift of all the classes is left to ``levelled``.
            return step - step.mean(axis=0) if sub.loss.contrasts else step

        multiply = with_ridge(multiply, ridge)
        return conjugate_gradients(multiply, residual, solve, _PROBE_REDUCTION)[0]


def _with_factor(matrix: Array) -> tuple[Array, Array]:
    """Raise a matrix's diagonal until it has a Cholesky factor; return both."""
    diagonal, jitter = matrix.diagonal().copy(), _JITTER
    diagonal[diagonal < 1e-200] = 1.0
    while jitter < 1e3:
        np.fill_diagonal(matrix, diagonal * (1 + jitter))
        if (factor := factorise(matrix.copy())) is not None:
            return matrix, factor
        jitter *= 100
    return np.eye(len(matrix)), np.eye(len(matrix))  # it has overflowed


def _among(chosen: Coordinates, places: Array | slice) -> Coordinates:
    return Coordinates(chosen.outputs[places], chosen.columns[places])


def _least_coupled(matrix: Array, factor: Array, starts: Array) -> list[Array]:
    """Return the places of some groups that the others hardly explain, and the others'.

    For a set S, the inflation is the largest eigenvalue of M[S, S] M^-1[S, S]. If even
    the best group's is too large, return nothing.
    """
    inverse = lapack.dpotri(factor.T, lower=1)[0]
    inverse = np.tril(inverse) + np.tril(inverse, -1).T
    inflations = np.maximum.reduceat(
        matrix.diagonal() * inverse.diagonal(), starts[:-1]
    )
    order, sizes = inflations.argsort(), np.diff(starts)
    count = min(int(np.sum(inflations < _MOST_INFLATION)), order.size // 2)
    while count:
        apart = np.repeat(np.isin(np.arange(order.size), order[:count]), sizes)
        product = matrix[apart][:, apart] @ inverse[apart][:, apart]
        if np.linalg.eigvals(product).real.max() < _MOST_INFLATION:
            return [apart.nonzero()[0], (~apart).nonzero()[0]]
        count //= 2
    return []
