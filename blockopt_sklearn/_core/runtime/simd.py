"""Eight float64 values in one register, for loops too short to be vectorised."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from .jit import INTERPRETED

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("blockopt_lanes")


@extending.register_model(_Lanes)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [place]), _VECTOR.as_pointer())


def _zero(typing_context: Any) -> Any:
    return _LANES(), lambda *arguments: ir.Constant(_VECTOR, None)


def _load(typing_context: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return (
        (_LANES(array, types.uintp), generate) if array.dtype == types.float64 else None
    )


def _store(typing_context: Any, array: Any, place: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(
            values[2], _address(context, builder, array, *values[:2]), align=8
        )
        return context.get_dummy_value()

    return types.none(array, types.uintp, _LANES), generate


def _add(typing_context: Any, total: Any, factor: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, values[1], ir.IntType(32)(lane))
        product = builder.fmul(factors, values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _LANES(_LANES, types.float64, _LANES), generate


def _add_products(typing_context: Any, total: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(values[1], values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _LANES(_LANES, _LANES, _LANES), generate


def _either(compiled: Any, interpreted: Any) -> Any:
    return interpreted if INTERPRETED else extending.intrinsic(compiled)


zero_lanes = _either(_zero, lambda: np.zeros(LANES))
#: These two take a flat array, and the place of the first value.
load_lanes = _either(_load, lambda array, place: array[place : place + LANES].copy())
store_lanes = _either(
    _store, lambda array, place, lanes: array.put(range(place, place + LANES), lanes)
)
#: ``add_lanes(total, factor, lanes)`` is total + factor * lanes.
add_lanes = _either(_add, lambda total, factor, lanes: total + float(factor) * lanes)
add_products = _either(_add_products, lambda total, left, right: total + left * right)
