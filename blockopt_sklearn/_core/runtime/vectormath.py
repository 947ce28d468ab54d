"""Vector arithmetic for kernels, with exp and log in a form that vectorises.

numba's own exp and log call the C library one value at a time. These are accurate to
a few units in the last place.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from .jit import INTERPRETED, Array, helper, inline, unsigned

intrinsic: Any = extending.intrinsic

_LN2, _SQRT_2 = math.log(2.0), math.sqrt(2.0)
_LOG2_E = 1.0 / _LN2
_LN2_HIGH = 0.6931471803691238  # has 32 significant bits, so its multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(2.0 / k for k in range(21, 0, -2))


@intrinsic
def _float_from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@intrinsic
def _bits_of_float(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@intrinsic
def _multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, in an order that the compiler may not rearrange."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = arguments[0].type
        function = builder.module.declare_intrinsic(
            "llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3)
        )
        return builder.call(function, arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


if INTERPRETED:

    def _float_from_bits(bits: int) -> float:  # type: ignore[no-redef]
        return np.int64(bits).view(np.float64)

    def _bits_of_float(value: float) -> np.int64:  # type: ignore[no-redef]
        return np.float64(value).view(np.int64)

    def _multiply_add(a: float, b: float, c: float) -> float:  # type: ignore[no-redef]
        return a * b + c


@inline
def exp(x: float) -> float:
    """Return e**x, with x clipped to [-700, 700]."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    power = np.floor(x * _LOG2_E + 0.5)
    rest = _multiply_add(power, -_LN2_LOW, _multiply_add(power, -_LN2_HIGH, x))
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = _multiply_add(series, rest, coefficient)
    return series * _float_from_bits((np.int64(np.int32(power)) + 1023) << 52)


@inline
def _twice_atanh(ratio: float) -> float:
    """Return log((1 + r) / (1 - r)) for |r| up to 0.172."""
    # Squaring a tiny ratio would give a denormal, which is slow.
    bounded = ratio if abs(ratio) > 1e-20 else 0.0
    square = bounded * bounded
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = _multiply_add(series, square, coefficient)
    return ratio * series


@inline
def log1p_unit(x: float) -> float:
    """Return log(1 + x) for x in [0, 1]."""
    shift = 1.0 if x > _SQRT_2 - 1.0 else 0.0
    return _twice_atanh((x - shift) / (x + 2.0 + shift)) + shift * _LN2


@inline
def log(x: float) -> float:
    """Return log x for x from 1e-300 on, and something finite at zero."""
    power = (_bits_of_float(x * _SQRT_2) >> 52) - 1023
    rest = x * _float_from_bits((1023 - power) << 52)
    logarithm = _twice_atanh((rest - 1.0) / (rest + 1.0))
    return _multiply_add(float(np.int32(power)), _LN2, logarithm)


@inline
def x_log_x(x: float) -> float:
    """Return |x| log |x|, which is zero at zero."""
    x = abs(x) if abs(x) > 1e-300 else 0.0
    return x * log(x)


@helper
def copy_into(out: Array, values: Array) -> None:
    """Copy one vector to another, without the buffer that ``out[:] =`` allocates."""
    for i in range(unsigned(out.size)):
        out[i] = values[i]


@helper
def fill(out: Array, value: float) -> None:
    for i in range(unsigned(out.size)):
        out[i] = value


@helper
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(unsigned(left.size)):
        total += left[i] * right[i]
    return total


@inline
def next_draw(state: int) -> int:
    """Advance a linear congruential generator on 32 bits: the same in every fit."""
    return (state * 1664525 + 1013904223) & 0xFFFFFFFF


@helper
def combine(out: Array, base: Array, factor: float, values: Array) -> None:
    """Write base + factor * values."""
    for i in range(unsigned(out.size)):
        out[i] = base[i] + factor * values[i]


@helper
def add_multiple(out: Array, factor: float, values: Array) -> None:
    for i in range(unsigned(out.size)):
        out[i] += factor * values[i]


@helper
def add_product(out: Array, factor: float, left: Array, right: Array) -> None:
    for i in range(unsigned(out.size)):
        out[i] += factor * left[i] * right[i]


@helper
def sums_of(values: Array, weights: Array) -> tuple[float, float, float]:
    """Return the sum, that of the absolute values, and that of weighted squares."""
    total = size = square = 0.0
    for i in range(unsigned(values.size)):
        total += values[i]
        size += abs(values[i])
        square += values[i] * values[i] * weights[i]
    return total, size, square
