"""Rows to learn from, before a loss is chosen for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime import Array


@dataclass(frozen=True)
class Training:
    """Checked training data. Class labels are replaced by their numbers."""

    X: Any
    y: Array
    sample_weight: Array | None = None
    offset: Array | None = None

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
        return Training(X, y, weights, offset)

    @property
    def weights(self) -> Array:
        return (
            np.ones(len(self.y)) if self.sample_weight is None else self.sample_weight
        )
