"""The types of the public signatures."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray


class SparseMatrix(Protocol):
    """Any of SciPy's sparse matrices and arrays."""

    def tocsr(self) -> object: ...


#: An array, a list of rows, a DataFrame, a Dask collection or a sparse matrix.
Features: TypeAlias = ArrayLike | SparseMatrix
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
ClassWeight: TypeAlias = Mapping[Any, float] | Literal["balanced"] | None
Bounds: TypeAlias = ArrayLike | Mapping[str, float] | None
Groups: TypeAlias = (
    Literal["columns"] | int | Sequence[Any] | Mapping[Any, Any] | NDArray[Any] | None
)
CategoricalFeatures: TypeAlias = (
    Literal["auto", "from_dtype"] | Sequence[str | int] | NDArray[Any]
)
Scoring: TypeAlias = str | Callable[..., float] | None
Sampling: TypeAlias = Literal["cycle", "block"]
Solver: TypeAlias = Literal[
    "auto", "ccd", "adaptive", "vrccd", "avrbcd", "inertial", "arbc"
]


class Splitter(Protocol):
    def split(self, X: Any, y: Any, /) -> Iterable[tuple[ArrayLike, ArrayLike]]: ...


Folds: TypeAlias = int | Splitter | Iterable[tuple[ArrayLike, ArrayLike]] | None
