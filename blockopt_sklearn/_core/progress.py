"""What a fit reports: a record at each check, and a result at the end."""

import enum
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from .jit import Array


class Status(enum.Enum):
    """Why a fit ended."""

    CONVERGED = enum.auto()
    MAX_ITER = enum.auto()
    STALLED = enum.auto()
    SEPARATED = enum.auto()
    STOPPED = enum.auto()


class Check(NamedTuple):
    """The state of a fit. ``gap`` is NaN where the problem has none."""

    iteration: int
    objective: float
    gap: float
    passes: float
    seconds: float


#: Called at each check, with a function that returns the current coefficients and
#: intercepts. Returning True ends the fit.
Observer: TypeAlias = Callable[[Check, Callable[[], tuple[Array, Array]]], bool]


class Result(NamedTuple):
    """The best point found, and the evidence for it."""

    coef: Array
    intercept: Array
    status: Status
    objective: float
    gap: float
    #: The gap, or else the stationarity measure, and the value that it had to reach.
    measure: float
    target: float
    n_iter: int
    history: list[Check]
    #: Further columns of the history.
    extra: dict[str, Array] | None = None
