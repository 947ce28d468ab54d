"""The type of an array, and how much work a kernel may do in one call."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: Kernels return to Python after about this many operations, so that Ctrl-C is heard.
WORK_PER_CALL = 30_000_000
#: The operations that it takes to visit a row or column, besides its values.
VISIT_COST = 10
