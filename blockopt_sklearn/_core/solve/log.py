"""The record of the work done at one alpha."""

import time
from collections.abc import Callable

from ..methods.base import Step
from ..problem.result import Check, Coefficients, Options, Result, Status


class Log:
    """The work done at one alpha, and who is told of it."""

    def __init__(self, options: Options) -> None:
        self.options, self._clock = options, time.perf_counter()
        self.history: list[Check] = []
        self.n_iter, self.passes, self.stopped = 0, 0.0, False

    @property
    def iterations_left(self) -> int:
        return 0 if self.stopped else self.options.max_iter - self.n_iter

    def count(self, step: Step, share: float) -> None:
        self.n_iter += step.iterations
        self.passes += step.passes * share

    def extend(self, result: Result, share: float) -> None:
        """Add a fit of another form of the problem, whose passes cost a ``share``."""
        self.history += [
            check._replace(
                iteration=self.n_iter + check.iteration,
                passes=self.passes + share * check.passes,
                seconds=self.seconds - result.history[-1].seconds + check.seconds,
            )
            for check in result.history
        ]
        self.n_iter += result.n_iter
        self.passes = self.history[-1].passes if self.history else 0.0
        self.stopped = result.status is Status.STOPPED

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._clock

    def record(
        self, objective: float, gap: float, model: Callable[[], Coefficients]
    ) -> None:
        check = Check(self.n_iter, objective, gap, self.passes, self.seconds)
        self.history.append(check)
        if self.options.observer is not None:
            self.stopped |= self.options.observer(check, model)


def tightened(history: list[Check]) -> list[Check]:
    """Lower each check's gap to what the last one's bound on the minimum implies."""
    _, objective, gap, *_ = history[-1]
    return [
        check._replace(gap=min(check.gap, max(check.objective - objective, 0.0) + gap))
        for check in history
    ]
