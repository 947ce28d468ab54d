"""When a slow method should pay for a Newton step that only measures its point."""

import math
from collections.abc import Callable

#: A measurement is outdated once the iterations have grown by this factor.
_GROWTH = 1.5
#: A better dual point waits at most for iterations that cost this multiple of it.
_PATIENCE = 5
#: The factor on the step's length, as its solve may have been cut short.
_MARGIN = 1.5


class DistanceEstimate:
    """Rations the measurements of one fit."""

    def __init__(self) -> None:
        self._polished_at = self._measured_at = -1
        #: The distance to the optimum for each unit of residual, as last measured.
        self._conditioning = 0.0

    def may_polish(self, iteration: int, price: float = math.inf) -> bool:
        """Tell whether a better dual point, which costs so many iterations, is due."""
        wait = min((_GROWTH - 1) * self._polished_at, _PATIENCE * price)
        if due := iteration > self._polished_at + wait:
            self._polished_at = iteration
        return due

    def distance(
        self,
        iteration: int,
        residual: float,
        limit: float,
        measure: Callable[[], float],
    ) -> float:
        """Return a guess at the distance; one below ``limit`` is always measured."""
        outdated = iteration > _GROWTH * self._measured_at
        if outdated or self._conditioning * residual <= limit:
            self._conditioning = _MARGIN * measure() / residual
            self._measured_at = iteration
        return self._conditioning * residual
