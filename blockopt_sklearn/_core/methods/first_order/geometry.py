"""A method's blocks, their metric, and the smoothness constants in that metric."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...problem import Coordinates, Point, Subproblem
from ...runtime import Array, cached_property
from ..kernels.blocks import power_iterations
from ..kernels.metric import Metric, PartMetric, RangeMetric
from ..kernels.parts import EvenPart
from .sampling import RowSampler

#: Power iterations, and the factor for what they miss: where steps must be safe, and
#: where a failed round will shorten them anyway.
_EXACT, _ROUGH = (50, 1.02), (6, 1.15)
#: Where the rows' own smoothness limits a step far more, even fewer will do.
_SLIGHT = 2, 1.3
#: The visits that are drawn at once.
_VISITS = 1_000_000
#: A step's work on each coefficient of its block, in values of a row.
_VECTOR_PASSES = 6


class Geometry:
    """The metric is the identity, on columns that are scaled to suit it.

    ``curvature`` is each row's, weighted. It ``is_bound`` if it holds everywhere,
    and not only near one point. Without ``n_blocks``, each group is a block. With the
    curvature ``of_classes``, the constants are cut down to those of the steepest class.
    """

    #: Whether the metric is close to the Hessian, so that a few steps go a long way.
    is_dense = False
    #: Whether each step takes an iterative solve, and so is dearer than its gradient.
    is_iterated = False
    name = "diagonal"
    metric: Metric

    def __init__(
        self,
        sub: Subproblem,
        curvature: Array,
        is_bound: bool,
        n_blocks: int | None,
        of_classes: Array | None = None,
        draws_evenly: bool = False,
        is_lazy: bool = False,
    ) -> None:
        self.sub, self.curvature, n_groups = sub, curvature, sub.penalty.n_groups
        self._draws_evenly = draws_evenly
        rough = _SLIGHT if is_lazy else _ROUGH
        self._iterations, self._margin = _EXACT if is_bound else rough
        count = n_groups if n_blocks is None else max(1, min(n_blocks, n_groups))
        groups = np.arange(count + 1) * n_groups // max(count, 1)
        self.metric = RangeMetric(sub.penalty, groups, sub.loss.n_outputs)
        self._edges, self._share = sub.penalty.group_starts[groups], 1.0
        if of_classes is not None:
            steepest = self._smoothness_on(1.0, of_classes)
            self._share = min(steepest / self.smoothness, 1.0)
            self.smoothness *= self._share

    @property
    def n_blocks(self) -> int:
        return self.metric.n_blocks

    @property
    def step_cost(self) -> float:
        """The values that a step on every block reads, besides the design's."""
        return _VECTOR_PASSES * self.metric.size

    @cached_property
    def block_smoothness(self) -> Array:
        """The Lipschitz constant of each block's gradient."""
        design, constants = self.sub.design, np.empty(self.n_blocks)
        centres = (
            np.zeros(design.n_columns) if design.centres is None else design.centres
        )
        power_iterations(
            design.columns, centres, self._edges, self.curvature, self._iterations,
            _first_vector(design.n_columns), constants,
        )  # fmt: skip
        constants[np.diff(self._edges) > 1] *= self._margin
        constants *= self._share
        return np.where(constants > 0, constants, max(constants.max(), 1e-300))

    @cached_property
    def smoothness(self) -> float:
        """The Lipschitz constant of the whole gradient."""
        return self._smoothness_on(1.0, self.curvature[None])

    def _smoothness_on(self, mask: Array | float, curvatures: Array) -> float:
        """Return the largest constant on some columns, under any of some curvatures."""
        design = self.sub.design
        vectors = mask * np.tile(_first_vector(design.n_columns), (len(curvatures), 1))
        norms = np.linalg.norm(vectors, axis=1, keepdims=True)
        for _ in range(self._iterations):
            images = design.dot(vectors / np.maximum(norms, 1e-300))
            vectors = mask * design.tdot(curvatures * images)
            norms = np.linalg.norm(vectors, axis=1, keepdims=True)
        return self._margin * float(norms.max()) or 1.0

    @cached_property
    def sampler(self) -> RowSampler:
        design, weights = self.sub.design, self.sub.loss.weights
        squares = design.kept("row squares", design.rows.squares)
        return RowSampler(weights, self.curvature * squares, self._draws_evenly)

    def newton_step(self, sub: Subproblem, point: Point) -> Array | None:
        """Return a step that only measures a point, if the metric helps to find one."""
        return None

    def proximal_point(self, point: Point, length: float) -> Point:
        """Take a proximal gradient step, which makes the zeros of an iterate exact."""
        gradient = self.sub.gradient(point)
        return self.sub.at(self.metric.proximal_step(point.coef, gradient, length))


class SplitGeometry(Geometry):
    """Two blocks: the ``idle`` columns, and the others."""

    def __init__(
        self, sub: Subproblem, curvature: Array, is_bound: bool, idle: Array
    ) -> None:
        super().__init__(sub, curvature, is_bound, 1)
        self._masks, tiled = (
            (idle, ~idle),
            partial(np.tile, reps=(sub.loss.n_outputs, 1)),
        )
        blocks = [
            [(chosen, EvenPart(sub.penalty.flattened(chosen.columns), 1.0))]
            for chosen in map(Coordinates.of, map(tiled, self._masks))
        ]
        self.metric = PartMetric(blocks, np.zeros(idle.size))

    @cached_property
    def block_smoothness(self) -> Array:
        return np.array(
            [self._smoothness_on(mask, self.curvature[None]) for mask in self._masks]
        )


def _first_vector(size: int) -> Array:
    # Fixed, so that the estimate is reproducible, and irregular, so that it is generic.
    return 1.0 + 2.0 * np.sin(np.arange(size) * 12.9898)


def block_orders(
    selection: str, n_blocks: int, epochs: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the blocks to visit, many epochs at a time."""
    chunk = max(1, _VISITS // n_blocks)
    for first in range(0, epochs, chunk):
        count = min(chunk, epochs - first)
        if selection == "random":
            yield rng.integers(n_blocks, size=count * n_blocks)
        else:
            order = np.tile(np.arange(n_blocks, dtype=np.int64), (count, 1))
            yield (
                rng.permuted(order, axis=1) if selection == "shuffled" else order
            ).ravel()
