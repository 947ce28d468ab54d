"""The one penalty: a weighted elastic net, with optional groups and bounds.

With v = scale * w, for a coefficient matrix w that has a row for each output,

    sum_j weights_j (l1 |v_j| + l2 / 2 v_j^2)  +  group * sum_g group_weights_g |v_g|

A *group* g is a range of adjacent columns; without a group term, each feature is one.
``scale`` makes the form survive a change of variables.
"""

from typing import NamedTuple

import numpy as np

from ..runtime import Array


class Penalty(NamedTuple):
    """Strengths, and where they apply. ``weights`` are constant within a group."""

    l1: float
    l2: float
    group: float
    weights: Array
    scale: Array
    #: Each group's first column, and then the number of columns.
    group_starts: Array
    group_weights: Array
    #: The lower and upper bounds of each column; it has no columns if there are none.
    box: Array

    @property
    def n_groups(self) -> int:
        return self.group_starts.size - 1

    @property
    def sparsifies(self) -> bool:
        return self.l1 > 0 or self.group > 0

    @property
    def is_zero(self) -> bool:
        return not (self.sparsifies or self.l2 > 0) or not self.weights.any()

    @property
    def covers_all(self) -> bool:
        """Whether it holds back every feature."""
        weights = self.weights
        return not self.is_zero and np.count_nonzero(weights) == weights.size

    def times(self, alpha: float) -> "Penalty":
        """Return the penalty with all its strengths multiplied."""
        return self._replace(
            l1=alpha * self.l1, l2=alpha * self.l2, group=alpha * self.group
        )

    def as_strong_as(self, other: "Penalty") -> "Penalty":
        """Return the penalty with another's strengths."""
        return self._replace(l1=other.l1, l2=other.l2, group=other.group)

    @property
    def smooth(self) -> bool:
        return not (self.sparsifies or self.box.size)

    @property
    def forces(self) -> bool:
        """Whether some bounds exclude zero."""
        return bool(self.box.size and (np.clip(0.0, *self.box) != 0).any())

    @property
    def ridge(self) -> Array:
        """The curvature that it gives each column."""
        return self.l2 * self.weights * self.scale**2

    def least_ridge(self, n_features: int) -> float:
        """Return the least curvature that the ridge gives any feature."""
        return float(self.ridge[:n_features].min()) if self.l2 else 0.0

    def standardised(self, variance: Array) -> "Penalty":
        """Return the penalty on coefficients times their columns' deviations."""
        return self._replace(scale=np.sqrt(variance + (variance == 0)))

    def columns_of(self, groups: Array) -> Array:
        """Return the columns that the given groups cover."""
        if self.n_groups == self.weights.size:
            return groups
        starts = self.group_starts[groups]
        sizes = self.group_starts[groups + 1] - starts
        offsets = starts - (np.cumsum(sizes) - sizes)
        return np.repeat(offsets, sizes) + np.arange(sizes.sum())

    def groups_with(self, marked: Array) -> Array:
        """Return a mask of the groups that have a marked column."""
        if self.n_groups == self.weights.size:
            return marked
        return np.logical_or.reduceat(marked, self.group_starts[:-1])

    def mask_of(self, groups: Array, n_outputs: int) -> Array:
        """Return a mask of the coefficients, from one of the groups."""
        return np.tile(np.repeat(groups, np.diff(self.group_starts)), (n_outputs, 1))

    def restrict(self, groups: Array) -> "Penalty":
        """Return the penalty on some groups, in ascending order."""
        columns = self.columns_of(groups)
        group_starts = np.zeros(groups.size + 1, np.int64)
        sizes = self.group_starts[groups + 1] - self.group_starts[groups]
        np.cumsum(sizes, out=group_starts[1:])
        return self._on(columns, group_starts, self.group_weights[groups])

    def flattened(self, columns: Array) -> "Penalty":
        """Return the penalty on a row of coefficients in ascending ``columns``."""
        if self.group == 0:
            return self._on(columns, np.arange(columns.size + 1), self.weights[columns])
        groups = np.searchsorted(self.group_starts, columns, side="right") - 1
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        group_starts = np.append(firsts, columns.size)
        return self._on(
            columns, group_starts, self.group_weights[groups[group_starts[:-1]]]
        )

    def _on(
        self, columns: Array, group_starts: Array, group_weights: Array
    ) -> "Penalty":
        return self._replace(
            weights=self.weights[columns],
            scale=self.scale[columns],
            group_starts=group_starts,
            group_weights=group_weights,
            box=self.box.take(columns, axis=1) if self.box.size else self.box,
        )

    def on_design(self, scale: Array | None, intercept: bool) -> "Penalty":
        """Return the penalty on scaled columns, followed by a free intercept."""
        weights = self.weights
        group_starts = self.group_starts
        group_weights = self.group_weights
        # A column of scale zero has no gradient, so any positive factor will do.
        factors = 1.0 if scale is None else scale + (scale == 0)
        scale = self.scale if scale is None else self.scale * factors
        box = self.box / factors if self.box.size else self.box
        if intercept:
            weights = np.concatenate((weights, _ZERO))
            scale = np.concatenate((scale, _ONE))
            group_starts = np.concatenate((group_starts, group_starts[-1:] + 1))
            group_weights = np.concatenate((group_weights, _ZERO))
            box = np.hstack((box, [[-np.inf], [np.inf]])) if box.size else box
        return self._replace(
            weights=weights,
            scale=scale,
            group_starts=group_starts,
            group_weights=group_weights,
            box=box,
        )


_ZERO, _ONE = np.zeros(1), np.ones(1)
NO_BOX = np.empty((2, 0))


def used_columns(coef: Array) -> Array:
    """Return a mask of the columns that have a nonzero coefficient."""
    return coef[0] != 0 if len(coef) == 1 else np.asarray(coef.any(axis=0))


def make_penalty(
    n_features: int,
    l1_ratio: float,
    *,
    sizes: Array | None = None,
    sparse_ratio: float = 0.0,
    weights: Array | None = None,
    box: Array = NO_BOX,
) -> Penalty:
    """Return the penalty for alpha = 1. ``weights`` go by group, as ``sizes`` do."""
    ones = np.ones(n_features)
    l1, l2 = float(l1_ratio), 1.0 - l1_ratio
    if sizes is None:
        weights = ones if weights is None else weights
        group_starts = np.arange(n_features + 1, dtype=np.int64)
        return Penalty(l1, l2, 0.0, weights, ones, group_starts, weights, box)
    weights = np.ones(sizes.size) if weights is None else weights
    group_starts = np.concatenate(([0], np.cumsum(sizes))).astype(np.int64)
    return Penalty(
        l1=l1 * sparse_ratio, l2=l2, group=l1 * (1.0 - sparse_ratio),
        weights=np.repeat(weights, sizes), scale=ones, group_starts=group_starts,
        group_weights=weights * np.sqrt(sizes), box=box,
    )  # fmt: skip
