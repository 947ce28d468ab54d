from numpy.typing import DTypeLike

from ..runtime import Array
from .storage import Lines

def copy_lines(lines: Lines, chosen: Array, length: int) -> Lines: ...
def filter_rows(rows: Lines, columns: Array) -> Lines: ...
def transform_columns(
    columns: Lines, shift: Array, scale: Array, intercept: bool, dtype: DTypeLike
) -> Lines: ...
