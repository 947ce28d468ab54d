"""The ``solver`` parameter of the estimators that are named after their model."""

from typing import Literal

from ..._core import ARBC, AVRBCD, CCD, VRCCD, Adaptive, Auto, Inertial, Method
from .common import N_BLOCKS, SOLVER, block_count
from .declaration import choice, settings
from .types import Solver

_METHODS = {
    "adaptive": Adaptive,
    "vrccd": VRCCD,
    "avrbcd": AVRBCD,
    "inertial": Inertial,
    "arbc": ARBC,
}


@settings
class ByModel:
    solver: Solver = SOLVER
    n_blocks: int | Literal["auto"] = N_BLOCKS
    metric: Literal["fixed", "backtracking"] = choice(
        "fixed",
        'How solver="ccd" finds each block\'s step: from its smoothness, or by search.',
    )

    def _method(self) -> Method:
        loss = self._loss  # type: ignore[attr-defined]
        if (loss.nonsmooth or loss.couples_rows) and self.solver in ("ccd", *_METHODS):
            raise ValueError(
                f"solver={self.solver!r} needs a smooth loss that is a sum over rows, "
                f'which that of {type(self).__name__} is not. Use solver="auto".'
            )
        if self.solver == "ccd":
            return CCD(block_count(self.n_blocks), self.metric == "backtracking")
        if self.solver not in _METHODS:  # "auto", or one of scikit-learn's names
            return Auto()
        return _METHODS[self.solver](block_count(self.n_blocks))
