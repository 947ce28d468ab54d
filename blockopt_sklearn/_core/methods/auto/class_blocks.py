"""A multinomial model with an L1 penalty, minimised by blocks within each class."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from ...linalg import Design, Lines, Matrix
from ...linalg.gram import gram
from ...linalg.lines import with_values
from ...penalties import Penalty
from ...problem import Coordinates, Subproblem
from ...problem.pairs import LikelyPairs, likely_pairs
from ...runtime import Array, Workers
from .class_model import ClassModel

#: So many pairs are drawn for each coefficient, over the share of the error that the
#: step may leave.
_PAIRS = 6
#: The most coefficients of a block, on dense columns and on sparse ones. Larger blocks
#: need fewer sweeps, but their factors cost more than a sparse column does.
_LARGEST_DENSE, _LARGEST_SPARSE = 1000, 200
#: A sparse column with up to so many values goes with the others that start in its row.
_SHORT = 10
#: What a visit costs, in values read: for each pair, and for each entry of its matrix.
_PAIR_COST, _ENTRY_COST = 4, 1.5
#: From so many multiplications on, a block's Gram matrix is made in float32.
_SINGLE_FROM = 1e8
#: A coefficient may double, and besides change a linear predictor by this much.
_REACH = 3.0
#: So many sweeps are allowed in any case, as they cost no more than making the blocks.
_FEWEST_SWEEPS = 30


class Block(NamedTuple):
    output: int
    #: Its places among the chosen coordinates.
    places: Array
    #: Their columns, on the rows of the class's pairs.
    lines: Lines
    gram: Array
    single_precision: bool
    penalty: Penalty

    @property
    def cost(self) -> float:
        lines = self.lines
        return (
            lines.values.size + _PAIR_COST * lines.length + _ENTRY_COST * self.gram.size
        )


def _parts(lines: Lines) -> list[Array]:
    """Divide a class's columns, so that those that are alike tend to stay together."""
    order = np.arange(lines.count)
    count = -(-lines.count // (_LARGEST_DENSE if lines.dense else _LARGEST_SPARSE))
    if count > 1 and not lines.dense:
        sizes, firsts = np.diff(lines.starts), np.append(lines.indices, 0)
        keys = np.where(sizes > _SHORT, lines.length + sizes, firsts[lines.starts[:-1]])
        order = keys.argsort(kind="stable")
    return [np.sort(part) for part in np.array_split(order, count)]


def _squares_of(columns: Lines, workers: Workers) -> tuple[Matrix, Array]:
    """Return the squares of some columns, and each one's largest size."""
    squares = with_values(columns, np.square(columns.values))
    largest, is_used = np.zeros(columns.count), np.diff(columns.starts) > 0
    largest[is_used] = np.maximum.reduceat(squares.values, columns.starts[:-1][is_used])
    return Matrix(squares, False, workers), np.sqrt(largest)


def _within_reach(
    penalty: Penalty, coef: Array, largest: Array, trust: float
) -> Penalty:
    """Bound each coefficient's step, by what it does to any one prediction.

    Where a class is all but excluded, the model has no curvature to stop a rare column.
    """
    reach = trust * (_REACH / np.maximum(largest, 1.0) + np.abs(coef))
    box = np.array([coef - reach, coef + reach])
    return penalty._replace(box=np.clip(box, *penalty.box) if penalty.box.size else box)


def _blocks(
    k: int, columns: Matrix, places: Array, pairs: LikelyPairs, penalty: Penalty
) -> list[Block]:
    """Return a class's blocks, given the columns of its coordinates."""
    span, blocks = pairs.of_class(k), []
    whole = columns.take_rows(pairs.rows[span])
    for part in _parts(whole.lines):
        some = whole if part.size == places.size else whole.take(part)
        is_single = some.dense and some.n_values * part.size > _SINGLE_FROM
        given = Design(some, False), pairs.variances[span], np.arange(part.size)
        hessian = gram(*given, np.float32 if is_single else float)
        own = penalty.flattened(places[part])
        blocks.append(Block(k, places[part], some.lines, hessian, is_single, own))
    return blocks


def class_minimum(
    sub: Subproblem,
    curvature: Array,
    columns: Lines,
    chosen: Coordinates,
    gradient: Array,
    coef: Array,
    reduction: float,
    most_passes: float,
    trust: float,
) -> tuple[Array, float]:
    """Minimise on the likely pairs; count the work in passes over the whole columns."""
    design, workers = sub.design, sub.design.source.workers
    squares, largest = design.kept("squares", lambda: _squares_of(columns, workers))
    pairs = likely_pairs(squares, sub.loss, curvature, chosen, _PAIRS / reduction)
    penalty = sub.penalty.flattened(chosen.columns)
    penalty = _within_reach(penalty, coef, largest[chosen.columns], trust)
    matrix = Matrix(columns, False, Workers())

    def blocks_of(k: int) -> list[Block]:
        places = (chosen.outputs == k).nonzero()[0]
        return _blocks(k, matrix.take(chosen.columns[places]), places, pairs, penalty)

    blocks = list(chain(*workers.map(blocks_of, np.unique(chosen.outputs).tolist())))
    order = np.concatenate([block.places for block in blocks])
    one_pass = 2 * np.diff(columns.starts)[chosen.columns].sum() + 1
    share, minimum = sum(block.cost for block in blocks) / one_pass, np.empty(coef.size)
    minimum[order], sweeps = ClassModel(blocks, pairs, design.n_rows).iterate(
        gradient[order], penalty.flattened(order), coef[order], reduction,
        max(most_passes / share, _FEWEST_SWEEPS),
    )  # fmt: skip
    return minimum, sweeps * share
