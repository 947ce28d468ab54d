"""The solver core: matrix x loss x penalty, one driver, no scikit-learn.

The estimators use only these names: to state a problem, choose a method, and solve.
"""

from .linalg import Matrix
from .linalg.gram import signed_gram
from .linalg.table_rows import one_hot_rows
from .losses import LOSSES
from .losses.base import Loss
from .losses.cox import Cox
from .losses.delayed_entry import DelayedEntry, cox_loss
from .losses.family import Family, PowerFamily, RowStatistics, are_whole
from .losses.links import LOG
from .losses.negative_binomial import LARGEST_THETA, NegativeBinomial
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
from .problem import Dataset, Problem
from .problem.dataset import moments_of
from .problem.moments import Moments
from .problem.plan import Trace, merged, new_trace, record_fit
from .problem.result import (
    OVERFLOW,
    Check,
    Coefficients,
    Divergence,
    Observer,
    Options,
    PathSegment,
    Result,
    Status,
    Test,
    accuracy_for,
)
from .problem.training import Training
from .runtime import Array, Workers, cached_property, even_spans, require_memory
from .runtime.accelerate import quiet_products
from .runtime.blas import single_threaded_blas
from .solve import stream_columns
from .solve.facts import moments_pay
from .solve.labels import solve_labels
from .solve.leave_one_out import held_out_errors
from .solve.machine_run import MachineProblem, solve_machines
from .solve.ridges import Ridges, is_plain_ridge
from .solve.run import solve_alpha, solve_path
from .solve.scales import alpha_max, ridge_scale
from .solve.separation import with_separation
from .solve.stages import Stages
from .solve.stream import merge_moments, solve_chunk
