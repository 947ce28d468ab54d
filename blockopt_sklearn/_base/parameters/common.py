"""Parameters that several families of estimators have in common."""

from typing import Literal

import numpy as np

from ..plan import settings_of
from . import rules
from .declaration import choice, leading, parameter, settings

ALPHA = parameter(1.0, rules.real(0), "The strength of the penalty; 0 for none.")
INVERSE_STRENGTH = parameter(
    1.0,
    rules.real(0, ends="(]"),
    "The inverse strength of the penalty, beside a loss that is summed over the rows. "
    "np.inf gives none.",
)
L1_RATIO = parameter(
    1.0, rules.FRACTION, "The share of L1 in the penalty: 1 is the lasso, 0 the ridge."
)
CLASS_WEIGHT = parameter(
    None,
    rules.instance("dict", dict) | rules.one_of("balanced") | rules.NONE,
    'A factor on the weights of each class\'s rows. "balanced" gives every class the '
    "same total weight.",
)
CATEGORICAL_FEATURES = parameter(
    "auto",
    rules.one_of("auto", "from_dtype") | rules.ARRAY,
    'The columns that are factors, with a coefficient for each level. "auto" takes a '
    "frame's columns that cannot be read as numbers, and "
    '"from_dtype" all its category, enum and text columns. Or list names or positions.',
)
RANDOM_STATE = parameter(
    None,
    rules.integer(0)
    | rules.instance("RandomState", np.random.RandomState, np.random.Generator)
    | rules.NONE,
    "Seeds the random draws, where the method has any.",
)
N_JOBS = parameter(
    None,
    rules.JOBS,
    "The number of threads; None is one and -1 is all. The result does not depend on "
    "it.",
)
N_BLOCKS = parameter(
    "auto",
    rules.AUTO | rules.integer(1),
    "The number of blocks that a paper's method cuts the coefficients into; the "
    'default solver has none. "auto" is two in a dense metric. In the diagonal one it '
    "is mostly one for each feature or group in the inertial and P-CCD methods, up to "
    "five in the adaptive method, one in AVRBCD on wide sparse data, and else two. An "
    "iterated metric has one.",
)
SOLVER = choice(
    "auto",
    '"auto" is proximal Newton with coordinate descent, and the fastest. The others '
    "run that method on its defaults.",
)
WARM_START = parameter(False, rules.BOOL, "Start from the previous fit's coefficients.")
EPSILON = parameter(
    1.35,
    rules.POSITIVE,
    "The residual, in the units of y, at which a robust loss stops being quadratic.",
)
RESTART = parameter(
    "auto",
    rules.AUTO | rules.integer(1) | rules.NONE,
    'Epochs between restarts of the momentum. "auto" restarts when the error has '
    "fallen tenfold. A new working set always does.",
)
STEP_SCALE = parameter(
    1.0, rules.POSITIVE, "A factor on the step that is derived from the data."
)
STEP_FRACTION = parameter(
    0.95, rules.OPEN_FRACTION, "The step psi, as a fraction of its proven bound."
)
OMEGA = parameter(
    50.0, rules.real(3, ends="()"), "The larger, the more slowly the momentum grows."
)
SAMPLING = choice(
    "cycle",
    "Draw the coin and the batch once per cycle (VRO-CCD) or for each block (VR-CCD).",
)
CLASS_LOSS_TEXT = (
    "The loss. Classes are fitted one against the rest, except with log_loss, which "
    "is multinomial."
)


@settings
class ElasticNetPenalty:
    """The penalty of classes that take ``alpha``."""

    alpha: float = leading(declared=ALPHA, default=1.0, kw_only=False)
    l1_ratio: float = L1_RATIO

    @property
    def _has_zero_strength(self) -> bool:
        return self.alpha == 0

    def _strength(self, total_weight: float) -> float:
        return float(self.alpha)

    def _parameters_for(self, alpha: float, total_weight: float) -> dict[str, float]:
        return {"alpha": alpha}


@settings
class InversePenalty:
    """The penalty of classes that take ``C``."""

    C: float = INVERSE_STRENGTH
    l1_ratio: float = parameter(0.0, L1_RATIO.rule, L1_RATIO.text)

    @property
    def _has_zero_strength(self) -> bool:
        return np.inf == self.C

    def _strength(self, total_weight: float) -> float:
        return 1.0 / (float(self.C) * total_weight)

    def _parameters_for(self, alpha: float, total_weight: float) -> dict[str, float]:
        return {"C": 1.0 / (alpha * total_weight) if alpha else np.inf}


class WeakRidgePenalty(ElasticNetPenalty):
    """The penalty of classes that take ``loss``."""

    alpha = 1e-4
    l1_ratio = 0.0


def block_count(n_blocks: int | str) -> int | None:
    return None if isinstance(n_blocks, str) else int(n_blocks)


@settings
class ByMethod:
    """The parameters of every estimator that is named after its method."""

    n_blocks: int | Literal["auto"] = N_BLOCKS
    working_set: bool = parameter(
        True,
        rules.BOOL,
        "Run on the features that matter, with steps from the local curvature. False "
        "takes every feature, and global smoothness constants.",
    )
    precondition: Literal["auto", "diagonal", "none"] = choice(
        "auto",
        'The metric of the steps. "auto" is one from the Hessian, as far as it earns '
        'its cost, with blocks and batches to suit. "diagonal" only scales the columns '
        'and draws rows by their smoothness; so does "auto" with working_set=False. '
        '"none" takes X as it is and draws rows uniformly: with working_set=False, '
        "that is the paper's algorithm.",
    )

    settings_ = property(settings_of)
    _own_attributes = """
    settings_ : dict
        The "n_blocks", "batch_size", "step" and "metric" of the last epoch, and the
        method's other sizes. A step is for each block, or for them all, and in units
        of the metric. It is empty if no epoch was needed.
"""
