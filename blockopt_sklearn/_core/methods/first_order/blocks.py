"""Blocks of coefficients, and the gradient steps that methods take on them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...linalg.lines import Lines, line_add, line_dot, weighted_line_square
from ...losses.rows import Rows, copy_target, loss_slopes
from ...problem.point import Subproblem
from ...runtime.jit import Array, inline, kernel, unsigned
from .sampling import empty_batch

#: Power iterations, and the factor for what they miss: where steps must be safe, and
#: where a failed round will shorten them anyway.
_EXACT, _ROUGH = (50, 1.02), (6, 1.15)
#: The visits that are drawn at once.
_VISITS = 1_000_000


class Blocks(NamedTuple):
    """Runs of adjacent units. Block b ends where block b + 1 starts."""

    units: Array
    columns: Array

    @property
    def n_blocks(self) -> int:
        return self.units.size - 1


class Margins(NamedTuple):
    """Margins and slopes that a kernel keeps up to date, with its work space."""

    rows: Rows
    values: Array
    slopes: Array
    batch: Rows
    batch_values: Array
    batch_slopes: Array


def make_blocks(sub: Subproblem, n_blocks: int | None) -> Blocks:
    """Cut the units into blocks of nearly equal size; None gives one for each."""
    n_units = sub.penalty.n_units
    count = n_units if n_blocks is None else max(1, min(n_blocks, n_units))
    units = np.arange(count + 1, dtype=np.int64) * n_units // max(count, 1)
    return Blocks(units, sub.penalty.bounds[units])


def make_margins(sub: Subproblem, values: Array, slopes: Array) -> Margins:
    """Copy margins and slopes for a kernel to work on."""
    rows = sub.loss.rows
    batch = empty_batch(rows, rows.weights.size)
    return Margins(
        rows, values.copy(), slopes.copy(), batch, *np.empty((2, *values.shape))
    )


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
    image = np.zeros(sub.design.n_rows)
    _power_iterations(
        sub.design.columns, blocks, curvature, iterations, vector, image, constants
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


@kernel
def _power_iterations(
    columns: Lines,
    blocks: Blocks,
    curvature: Array,
    iterations: int,
    vector: Array,
    image: Array,
    constants: Array,
) -> None:
    for block in range(constants.size):
        low, high = blocks.columns[block], blocks.columns[block + 1]
        norm = weighted_line_square(columns, low, curvature)
        for _ in range(iterations if high - low > 1 else 0):
            square = 0.0
            for j in range(low, high):
                square += vector[j] * vector[j]
            if square == 0.0:
                break
            for j in range(low, high):
                line_add(columns, j, vector[j] / math.sqrt(square), image)
            for i in range(image.size):
                image[i] *= curvature[i]
            square = 0.0
            for j in range(low, high):
                vector[j] = line_dot(columns, j, image)
                square += vector[j] * vector[j]
            for i in range(image.size):
                image[i] = 0.0
            norm = math.sqrt(square)
        constants[block] = norm


@inline
def block_gradient(
    columns: Lines, low: int, high: int, slopes: Array, gradient: Array
) -> None:
    """Write the gradient in the columns from ``low`` to ``high``."""
    for k in range(slopes.shape[0]):
        for j in range(low, high):
            gradient[k, j] = line_dot(columns, j, slopes[k])


@kernel
def move_block(
    columns: Lines, low: int, high: int, target: Array, coef: Array, margins: Margins
) -> bool:
    """Set a block of ``coef`` to ``target``, and tell whether that changed it.

    Margins and slopes follow, at the cost of the block's nonzeros.
    """
    moved = False
    for k in range(coef.shape[0]):
        for j in range(low, high):
            if target[k, j] != coef[k, j]:
                line_add(columns, j, target[k, j] - coef[k, j], margins.values[k])
                coef[k, j] = target[k, j]
                moved = True
    if not moved:
        return False
    start, stop = columns.starts[low], columns.starts[high]
    if 2 * (stop - start) >= columns.length:
        loss_slopes(margins.rows, columns.length, margins.values, margins.slopes)
        return True
    # Gathered side by side, the rows' slopes are computed with vector instructions.
    touched, batch = columns.indices[start:stop], margins.batch
    for q in range(unsigned(touched.size)):
        copy_target(margins.rows, touched[q], batch, q)
        batch.weights[q] = margins.rows.weights[touched[q]]
    for k in range(coef.shape[0]):
        for q in range(unsigned(touched.size)):
            margins.batch_values[k, q] = margins.values[k, touched[q]]
    loss_slopes(batch, touched.size, margins.batch_values, margins.batch_slopes)
    for k in range(coef.shape[0]):
        for q in range(unsigned(touched.size)):
            margins.slopes[k, touched[q]] = margins.batch_slopes[k, q]
    return True
