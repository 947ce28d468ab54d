"""Blocks of coefficients, the order of their visits, and their smoothness."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...problem import Subproblem
from ...runtime import Array
from ..kernels.blocks import power_iterations

#: Power iterations, and the factor for what they miss: where steps must be safe, and
#: where a failed round will shorten them anyway.
_EXACT, _ROUGH = (50, 1.02), (6, 1.15)
#: The visits that are drawn at once.
_VISITS = 1_000_000


class Blocks(NamedTuple):
    """Ranges of adjacent groups. Block b ends where block b + 1 starts."""

    groups: Array
    columns: Array

    @property
    def n_blocks(self) -> int:
        return self.groups.size - 1


def make_blocks(sub: Subproblem, n_blocks: int | None) -> Blocks:
    """Cut the groups into blocks of nearly equal size; None gives one for each."""
    n_groups = sub.penalty.n_groups
    count = n_groups if n_blocks is None else max(1, min(n_blocks, n_groups))
    groups = np.arange(count + 1, dtype=np.int64) * n_groups // max(count, 1)
    return Blocks(groups, sub.penalty.group_starts[groups])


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


def _first_vector(size: int) -> Array:
    # Fixed, so that the estimate is reproducible, and irregular, so that it is generic.
    return 1.0 + 2.0 * np.sin(np.arange(size) * 12.9898)


def block_smoothness(
    sub: Subproblem, blocks: Blocks, curvature: Array, exact: bool
) -> Array:
    """Estimate each block's Lipschitz constant, under the rows' weighted curvature."""
    constants = np.empty(blocks.n_blocks)
    vector = _first_vector(sub.design.n_columns)
    iterations, margin = _EXACT if exact else _ROUGH
    power_iterations(
        sub.design.columns, blocks.columns, curvature, iterations, vector, constants
    )
    constants[np.diff(blocks.columns) > 1] *= margin
    return np.where(constants > 0, constants, max(constants.max(), 1e-300))


def full_smoothness(sub: Subproblem, curvature: Array, exact: bool) -> float:
    """Estimate the Lipschitz constant of the whole gradient."""
    design = sub.design
    vector = _first_vector(design.n_columns)[None]
    iterations, margin = _EXACT if exact else _ROUGH
    norm = float(np.linalg.norm(vector))
    for _ in range(iterations):
        vector = design.tdot(curvature * design.dot(vector / norm))
        norm = float(np.linalg.norm(vector))
        if norm == 0:
            return 1.0
    return margin * norm
