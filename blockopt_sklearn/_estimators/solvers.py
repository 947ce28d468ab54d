"""The ``solver`` parameter of the estimators that are named after their model."""

from .._core.methods.adaptive import Adaptive
from .._core.methods.arbc import ARBC
from .._core.methods.auto import Auto
from .._core.methods.avrbcd import AVRBCD
from .._core.methods.base import Method
from .._core.methods.ccd import CCD
from .._core.methods.inertial import Inertial
from .._core.methods.vrccd import VRCCD
from . import rules
from .parameters import parameter
from .shared import N_BLOCKS, SOLVER, block_count

_METHODS = {
    "adaptive": Adaptive,
    "vrccd": VRCCD,
    "avrbcd": AVRBCD,
    "inertial": Inertial,
    "arbc": ARBC,
}


class ByModel:
    solver: str = SOLVER
    n_blocks: int | str = N_BLOCKS
    metric: str = parameter(
        "fixed",
        rules.one_of("fixed", "backtracking"),
        'How solver="ccd" finds each block\'s step: from its smoothness, or by search.',
    )

    def _method(self) -> Method:
        if self.solver == "auto":
            return Auto()
        if self.solver == "ccd":
            return CCD(block_count(self.n_blocks), self.metric == "backtracking")
        return _METHODS[self.solver](block_count(self.n_blocks))
