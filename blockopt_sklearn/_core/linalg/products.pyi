from ..runtime import Array
from .storage import Lines

VECTORS_PER_BLOCK: int

def dot_lines(
    lines: Lines, vectors: Array, out: Array, first: int, last: int
) -> None: ...
def combine_lines(
    lines: Lines, factors: Array, out: Array, low: int, high: int
) -> None: ...
def dot_interleaved(
    lines: Lines, vectors: Array, out: Array, first: int, last: int
) -> None: ...
def combine_interleaved(
    lines: Lines, factors: Array, out: Array, low: int, high: int
) -> None: ...
def add_outer_product(
    columns: Lines, factors: Array, vector: Array, out: Array
) -> None: ...
def add_outer_products(
    columns: Lines, factors: Array, block: Array, out: Array
) -> None: ...
def add_power_sums(
    lines: Lines,
    by_rows: bool,
    weights: Array,
    origin: Array,
    out: Array,
    low: int,
    high: int,
) -> None: ...
def add_row_norms(
    lines: Lines,
    by_rows: bool,
    quadratic: Array,
    linear: Array,
    out: Array,
    first: int,
    last: int,
) -> None: ...
def narrow_ranges(
    lines: Lines, by_rows: bool, rows: Array, columns: Array, share: float, out: Array
) -> None: ...
