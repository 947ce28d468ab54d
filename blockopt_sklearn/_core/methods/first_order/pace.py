"""Whether a fit will reach its tolerance in a reasonable time, at its measured rate."""

import math
from typing import NamedTuple

from ...problem.result import Test

#: The rate is first noted after this many passes and values read, and a fit may stop at
#: four times that. The values are then several seconds, which anyone can wait.
_FEWEST_PASSES, _FEWEST_VALUES = 200, 2e9
#: A fit goes on while it should be done within this many times its work so far.
_REASONABLE = 20
#: The gap may stay level until the very end. So a fit also goes on while the fall of
#: its objective shrinks to this share with each doubling, which is faster than 1 / k.
_SETTLING = 0.45


class _Mark(NamedTuple):
    values: float
    test: Test
    objective: float


class Pace:
    """Measures the fall of the error each time that the work has doubled."""

    def __init__(self) -> None:
        self._passes = self._values = 0.0
        self._marks: list[_Mark] = []

    def spend(self, passes: float, values: float) -> None:
        self._passes, self._values = self._passes + passes, self._values + values

    @property
    def is_due(self) -> bool:
        if self._marks:
            return self._values >= 2 * self._marks[-1].values
        return self._passes >= _FEWEST_PASSES and self._values >= _FEWEST_VALUES

    def is_hopeless(self, test: Test, objective: float) -> bool:
        """Judge by the test that the whole problem fails now."""
        if not (self.is_due and test.fails):
            return False
        self._marks.append(_Mark(self._values, test, objective))
        if len(self._marks) < 3:
            return False
        first, last, now = self._marks[-3:]
        earlier, fall = first.objective - last.objective, last.objective - objective
        if last.test.name != test.name or fall < _SETTLING * earlier:
            return False
        rate = math.log(last.test.ratio / test.ratio) / (now.values - last.values)
        return math.log(test.ratio) > rate * _REASONABLE * now.values
