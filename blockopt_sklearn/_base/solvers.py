"""The ``solver`` parameter of the estimators that are named after their model."""

from typing import Literal

from .._core import ARBC, AVRBCD, CCD, VRCCD, Adaptive, Auto, Inertial, Method
from .parameters import choice, settings
from .settings import N_BLOCKS, SOLVER, block_count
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
        if self.solver == "ccd":
            return CCD(block_count(self.n_blocks), self.metric == "backtracking")
        if self.solver not in _METHODS:  # "auto", or one of scikit-learn's names
            return Auto()
        return _METHODS[self.solver](block_count(self.n_blocks))
