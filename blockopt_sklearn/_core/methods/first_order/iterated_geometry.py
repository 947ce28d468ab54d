"""A geometry of one block, whose metric M is applied by iteration and never formed."""

import numpy as np

from ...problem import Coordinates, Point, Subproblem
from ...runtime import Array, cached_property
from ..kernels.metric import PartMetric
from ..kernels.parts import IteratedPart
from .geometry import Geometry
from .sampling import RowSampler

#: Every row is drawn as if it had this share of the mean leverage besides its own.
_SPREAD = 0.1


class IteratedMetric:
    """M near one point. Its vectors are flat, with one output after another."""

    name: str

    def step(self, x: Array, gradient: Array, length: float) -> Array:
        """Return the proximal step from x, which it may overwrite."""
        raise NotImplementedError

    def square(self, move: Array) -> float:
        raise NotImplementedError

    def dual_square(self, gradient: Array) -> float:
        raise NotImplementedError

    def newton_step(self, sub: Subproblem, point: Point) -> Array | None:
        """As in ``Geometry``."""
        return None


class IteratedGeometry(Geometry):
    """A smooth penalty's ridge is in M. Any other penalty is wholly in the prox."""

    is_dense = is_iterated = True

    def __init__(self, sub: Subproblem, point: Point, metric: IteratedMetric) -> None:
        self.sub, self._point, self._iterated = sub, point, metric
        self.name, self.smoothness, self.block_smoothness = metric.name, 1.0, np.ones(1)
        everything = Coordinates(*np.indices(point.coef.shape).reshape(2, -1))
        block = [(everything, IteratedPart(point.coef.size, metric))]
        self.metric = PartMetric([block], sub.penalty.ridge * sub.penalty.smooth)

    def newton_step(self, sub: Subproblem, point: Point) -> Array | None:
        return self._iterated.newton_step(sub, point)

    @cached_property
    def sampler(self) -> RowSampler:
        """A row's smoothness is its leverage. Those sum to the dimension at most."""
        penalty, loss, point = self.sub.penalty, self.sub.loss, self._point
        misses = np.abs(point.terms.loss_gradient).max(axis=0)
        alone = (loss.weights if loss.quadratic else misses) * self.sub.design.row_norms
        if penalty.smooth:  # it is most in a row that shares its columns with none
            dimension, rival = point.coef.size, float(np.median(penalty.ridge))
        else:
            dimension = int(np.count_nonzero(point.coef)) or 1
            rival = alone.sum() / dimension
        leverages = alone / (alone + rival + 1e-300)
        leverages += _SPREAD * leverages.sum() * loss.weights
        leverages *= min(dimension / (leverages.sum() or 1.0), 1.0)
        return RowSampler(loss.weights, leverages)
