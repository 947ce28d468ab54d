"""What a fit reports: a record at each check, and a result at the end."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..penalties.concave import Concavity
from ..runtime import Array
from .plan import Trace


class Status(enum.Enum):
    """Why a fit ended."""

    CONVERGED = enum.auto()
    MAX_ITER = enum.auto()
    STALLED = enum.auto()
    TOO_SLOW = enum.auto()
    SEPARATED = enum.auto()
    STOPPED = enum.auto()

    @classmethod
    def of(
        cls, separated: bool, test: "Test", stopped: bool, spent: bool, stalled: bool
    ) -> "Status | None":
        """Return the weightiest of the reasons to end, if there is any."""
        if separated:
            return cls.SEPARATED
        if not test.fails:
            return cls.CONVERGED
        if stopped or spent:
            return cls.STOPPED if stopped else cls.MAX_ITER
        return cls.STALLED if stalled else None


#: Coefficients, a row for each output, and intercepts.
Coefficients: TypeAlias = tuple[Array, Array]


#: The name of the test that a point fails if its numbers are too large to judge.
OVERFLOW = "overflow"


class Divergence(NamedTuple):
    """Where a fit has no finite optimum."""

    #: The columns of X that take part.
    columns: tuple[int, ...]
    #: The part of the model that could grow for ever, unless all of it could.
    drift: Coefficients | None = None


class Test(NamedTuple):
    """One test of the stopping rule."""

    name: str
    value: float
    limit: float
    #: What ``Status.SEPARATED`` is put down to, once that has been looked into.
    divergence: Divergence | None = None

    @property
    def fails(self) -> bool:
        return not self.value <= self.limit < math.inf

    @property
    def ratio(self) -> float:
        ratio = self.value / max(self.limit, 1e-300)
        return ratio if ratio < 1e300 else 1e300  # as for NaN


class Check(NamedTuple):
    """The state of a fit. ``gap`` is NaN where the problem has none."""

    iteration: int
    objective: float
    gap: float
    passes: float
    seconds: float


#: Called at each check, with a function that returns the current coefficients and
#: intercepts. Returning True ends the fit.
Observer: TypeAlias = Callable[[Check, Callable[[], Coefficients]], bool]


def accuracy_for(tol: float) -> float:
    """Return the accuracy asked of a model.

    Below the default it goes as the root of tol, as coefficients follow the objective.
    """
    return max(tol, math.sqrt(tol * Options.tol))


@dataclass(frozen=True)
class Options:
    """How a method is run."""

    tol: float = 1e-4
    max_iter: int = 100_000
    working_set: bool = True
    observer: Observer | None = None
    #: For the methods that draw.
    rng: np.random.Generator | None = None
    #: The metric of a first-order method: "auto", "diagonal" or "none".
    precondition: str = "auto"
    #: If given, the compiled loop reweights the penalty at every step, and seeks a
    #: stationary point. A path then ends early, at the first alpha it cannot solve.
    concavity: Concavity | None = None
    #: Where the routes are recorded.
    trace: Trace | None = None


class Result(NamedTuple):
    """The best point found, and the evidence for it."""

    coef: Array
    intercept: Array
    status: Status
    objective: float
    gap: float
    #: The test that the point fails, if any.
    test: Test
    n_iter: int
    history: list[Check]
    #: Further columns of the history.
    extra: dict[str, Array] | None = None

    def separated(self, divergence: Divergence | None) -> "Result":
        """Return the result as that of a fit without an optimum, if it diverges."""
        if divergence is None:
            return self
        test = self.test._replace(divergence=divergence)
        return self._replace(status=Status.SEPARATED, test=test)

    def less(self, constant: float) -> "Result":
        """Return the result for the objective less a constant."""
        history = [c._replace(objective=c.objective - constant) for c in self.history]
        return self._replace(objective=self.objective - constant, history=history)


class PathSegment(NamedTuple):
    """The results at consecutive alphas. Only the last may have failed to converge."""

    #: The columns that ``coefs`` are on; the others have zeros.
    columns: Array | slice
    #: These have a first axis for the alphas.
    coefs: Array
    intercepts: Array
    objectives: Array
    gaps: Array
    n_iters: Array
    #: As in the last alpha's ``Result``.
    status: Status = Status.CONVERGED
    test: Test = Test("", 0.0, 0.0)
    history: list[Check] | None = None

    @classmethod
    def of(cls, result: Result) -> "PathSegment":
        numbers = map(np.atleast_1d, (result.objective, result.gap, result.n_iter))
        objectives, gaps, n_iters = numbers
        return cls(
            slice(None), result.coef[None], result.intercept[None], objectives, gaps,
            n_iters, result.status, result.test, result.history,
        )  # fmt: skip

    @property
    def size(self) -> int:
        return len(self.coefs)

    def part(self, first: int, last: int) -> "PathSegment":
        """Return the results at some of the alphas."""
        ending = self[6:] if last >= self.size else ()
        fields: list[Any] = [array[first:last] for array in self[1:6]]
        return PathSegment(self.columns, *fields, *ending)

    def model(self, index: int, n_features: int, dtype: Any = float) -> Coefficients:
        """Return one model; in ``dtype`` if it has to be spread over more columns."""
        coef = self.coefs[index]
        if not isinstance(self.columns, slice):
            coef = np.zeros((len(coef), n_features), dtype)
            coef[:, self.columns] = self.coefs[index]
        return coef, self.intercepts[index]

    def last(self, n_features: int, dtype: Any = float) -> Result:
        return Result(
            *self.model(-1, n_features, dtype), self.status, float(self.objectives[-1]),
            float(self.gaps[-1]), self.test, int(self.n_iters[-1]), self.history or [],
        )  # fmt: skip
