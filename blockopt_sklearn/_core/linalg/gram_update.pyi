from ..runtime import Array
from .storage import Lines

class RunningGram:
    upper: Array
    inside: Array
    def __init__(
        self, rows: Lines, weights: Array, start: RunningGram | None = None
    ) -> None: ...
    def update(self, wanted: Array) -> None: ...
