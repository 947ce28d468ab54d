"""MCP and SCAD, as factors on a penalty that fall as its groups grow."""

from typing import NamedTuple

import numpy as np

from ..runtime import Array
from .penalty import Penalty

#: The least factor where there is a ridge, which must keep its own strength.
_LEAST_FACTOR = 1e-10


class Concavity(NamedTuple):
    """A group's factor falls from 1 to 0 as its size goes from ``knee`` to ``gamma``.

    Sizes are in multiples of the group's strength. MCP has its knee at 0, SCAD at 1.
    """

    knee: float
    gamma: float

    def factors(self, ratios: Array) -> Array:
        return np.clip((self.gamma - ratios) / (self.gamma - self.knee), 0.0, 1.0)

    def values(self, ratios: Array) -> Array:
        """Return the integrals of the factors, from zero."""
        width = self.gamma - self.knee
        return (
            np.minimum(ratios, self.knee) + width * (1 - self.factors(ratios) ** 2) / 2
        )


def group_sizes(penalty: Penalty, coef: Array) -> tuple[Array, Array]:
    """Return each group's strength, and the size that multiplies it in the penalty."""
    scaled, starts = np.abs(coef) * penalty.scale, penalty.group_starts[:-1]
    l1 = penalty.l1 * penalty.weights[starts]
    group = penalty.group * penalty.group_weights
    values = l1 * np.add.reduceat(scaled.sum(axis=0), starts)
    if penalty.group:
        values += group * np.sqrt(
            np.add.reduceat(np.square(scaled).sum(axis=0), starts)
        )
    strengths = l1 + group
    return strengths, values / np.where(strengths > 0, strengths, np.inf)


def reweighted(penalty: Penalty, factors: Array, ridge_too: bool = False) -> Penalty:
    """Multiply each group's L1 and norm terms. An infinite factor holds it at zero."""
    sizes, box = np.diff(penalty.group_starts), penalty.box
    if (excluded := np.isinf(factors)).any():
        box = box if box.size else np.array([[-np.inf], [np.inf]])
        box = np.ascontiguousarray(np.where(np.repeat(excluded, sizes), 0.0, box))
        factors = np.where(excluded, 1.0, factors)
    scale = penalty.scale
    if penalty.l2 and not ridge_too:  # the scale counts twice in the ridge
        factors = np.maximum(factors, _LEAST_FACTOR)
        scale, factors = scale / np.repeat(factors, sizes), factors**2
    return penalty._replace(
        weights=penalty.weights * np.repeat(factors, sizes),
        group_weights=penalty.group_weights * factors,
        scale=scale,
        box=box,
    )
