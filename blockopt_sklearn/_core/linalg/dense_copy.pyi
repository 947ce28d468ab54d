from ..runtime import Array
from .storage import Lines

def write_dense(
    lines: Lines,
    by_rows: bool,
    shift: Array,
    scale: Array,
    out: Array,
    transposes: bool,
    first: int,
    last: int,
) -> None: ...
