"""Links between the linear predictor and the mean of a target."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..runtime import Array


class Link(NamedTuple):
    name: str
    inverse: Callable[[Array], Array]


IDENTITY = Link("identity", np.asarray)
LOG = Link("log", np.exp)
LOGIT = Link("logit", expit)
