from ..runtime import Array
from .storage import Lines

def thin(importance: Array, rate: float) -> None: ...

class StripWriter:
    def __init__(
        self,
        lines: Lines,
        by_rows: bool,
        shift: Array,
        scale: Array,
        columns: Array,
        outputs: Array | None = None,
    ) -> None: ...
    def fill(self, rows: Array, factors: Array, strip: Array) -> None: ...

def add_row_products(
    lines: Lines,
    weights: Array,
    rows: Array,
    positions: Array,
    with_one: bool,
    out: Array,
) -> None: ...
