"""The solver core: matrix x loss x penalty, one driver, no scikit-learn.

The estimators use only these names: to state a problem, choose a method, and solve.
"""

from .linalg.gram import signed_gram
from .linalg.matrix import Matrix
from .losses import LOSSES
from .losses.base import Loss
from .losses.cox import Cox
from .losses.tweedie import IdentityTweedie, tweedie_loss
from .methods.adaptive import Adaptive
from .methods.arbc import ARBC, momentum_schedule
from .methods.auto import Auto
from .methods.avrbcd import AVRBCD
from .methods.base import Method
from .methods.ccd import CCD
from .methods.inertial import Inertial
from .methods.vrccd import VRCCD
from .penalties.concave import Concavity, group_sizes, reweighted
from .penalties.penalty import NO_BOX, Penalty, make_penalty
from .problem.moments import Moments, is_tall
from .problem.problem import Problem
from .problem.result import (
    Check,
    Model,
    Observer,
    Options,
    PathSegment,
    Result,
    Status,
    Test,
    accuracy_for,
)
from .problem.training import Training
from .runtime.arrays import Array
from .runtime.blas import single_threaded_blas
from .runtime.memory import require_memory
from .runtime.threads import Workers, even_spans
from .solve.entry import alpha_max, ridge_scale, solve_alpha, solve_path
from .solve.separation import with_separation
from .solve.stream import merge_moments, solve_chunk
