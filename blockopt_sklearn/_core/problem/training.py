"""Rows to learn from, before a loss is chosen for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..runtime import Array
from .moments import Moments


@dataclass(frozen=True)
class Training:
    """Checked training data. Class labels are replaced by their numbers."""

    X: Any
    y: Array
    sample_weight: Array | None = None
    offset: Array | None = None
    #: For least squares, the rows' moments if they are known.
    moments: Moments | None = None
    #: If X encodes a frame, the first column that comes from each of the frame's.
    runs: Array | None = None

    @classmethod
    def stacked(cls, parts: Sequence["Training"]) -> "Training":
        """Return the rows of some parts, one after the other."""
        matrices = [part.X for part in parts]
        if any(map(sparse.issparse, matrices)):
            X = sparse.vstack(list(map(sparse.csr_array, matrices)), "csr")
        else:
            X = np.concatenate(matrices)
        offsets = [part.offset for part in parts if part.offset is not None]
        return Training(
            X, np.concatenate([part.y for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate(offsets) if offsets else None,
        )  # fmt: skip

    def __enter__(self) -> "Training":
        return self

    def __exit__(self, *error: object) -> None:
        """Release what is held elsewhere for a fit; in memory that is nothing."""

    @property
    def n_features(self) -> int:
        return int(self.X.shape[1])

    @property
    def dtype(self) -> Any:
        return self.X.dtype

    def rows(self, index: Array | slice) -> "Training":
        parts = (self.X, self.y, self.sample_weight, self.offset)
        X, y, weights, offset = (
            None if part is None else part[index] for part in parts
        )
        assert y is not None
        return Training(X, y, weights, offset, runs=self.runs)

    @property
    def weights(self) -> Array:
        return (
            np.ones(len(self.y)) if self.sample_weight is None else self.sample_weight
        )
