"""When a slow method should pay for a Newton step that only measures its point."""

from collections.abc import Callable

#: A measurement is outdated once the iterations have grown by this factor.
_GROWTH = 1.5
#: The factor on the step's length, as its solve may have been cut short.
_MARGIN = 1.5


class Yardstick:
    """Rations the measurements of one fit."""

    def __init__(self) -> None:
        self._polished_at = self._measured_at = -1
        #: The distance to the optimum for each unit of residual, as last measured.
        self._conditioning = 0.0

    def may_polish(self, iteration: int) -> bool:
        """Tell whether a better dual point is due."""
        if due := iteration > _GROWTH * self._polished_at:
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
