"""Views of a C-ordered array in another shape, for kernels.

Without reference counting a helper cannot return a view, and ``reshape`` is slow both
to compile and to run.
"""

from typing import Any

import numpy as np
from numba import extending, types
from numba.np.arrayobj import populate_array

from .jit import INTERPRETED, Array


def _view(context: Any, builder: Any, kind: Any, source: Any, shape: list[Any]) -> Any:
    strides = [source.itemsize]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    view = context.make_array(kind)(context, builder)
    populate_array(view, source.data, shape, strides, source.itemsize, None)
    return view._getvalue()


def _typed_flat(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        return _view(context, builder, signature.return_type, source, [source.nitems])

    return (array.copy(ndim=1)(array), generate) if array.layout == "C" else None


def _typed_table(typing_context: Any, array: Any, n_rows: Any, width: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        return _view(context, builder, signature.return_type, source, list(values[1:]))

    signature = array.copy(ndim=2)(array, types.intp, types.intp)
    return (signature, generate) if array.layout == "C" else None


def _interpreted_table(array: Array, n_rows: int, width: int) -> Array:
    return array.reshape(-1)[: n_rows * width].reshape(n_rows, width)


#: ``flat(array)`` is all its values as a vector.
flat: Any = np.ravel if INTERPRETED else extending.intrinsic(_typed_flat)
#: ``table(array, n_rows, width)`` is its first values as a matrix.
table: Any = _interpreted_table if INTERPRETED else extending.intrinsic(_typed_table)
