"""Elementary functions in plain arithmetic, for kernels.

A loop that calls the C library's exp or log cannot use vector instructions. These have no
calls, tables or branches, so LLVM vectorises them on x86-64 and ARM alike. They are good to a
few units in the last place, and treat subnormal numbers as zero.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite.ir import FunctionType
from numba import types
from numba.extending import intrinsic

from entrygame._arrays import Floats
from entrygame._kernel import inlined, summing

# ln 2 in two parts. The first ends in zero bits, so its product with an exponent is exact.
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # a sum with this holds the other term, rounded, in its lowest bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST = float(np.finfo(np.float64).smallest_normal)
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))


def _horner(context: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial, highest power first. LLVM's fmuladd fuses where the processor can, and does
    so alike in a vector loop and in its scalar remainder."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        point, terms = arguments
        kind = FunctionType(point.type, [point.type] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [point.type], kind)
        total = builder.extract_value(terms, 0)
        for k in range(1, len(coefficients)):
            total = builder.call(fused, [total, point, builder.extract_value(terms, k)])
        return total

    return types.float64(types.float64, coefficients), emit


def _lowest_bit(context: Any, mask: Any) -> Any:
    """The position of a mask's lowest set bit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), emit


horner: Callable[[float, tuple[float, ...]], float] = intrinsic(_horner)
lowest_bit: Callable[[int], int] = intrinsic(_lowest_bit)


@summing
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inlined
def exp(x: float) -> float:
    """2^n e^r, with r within ln(2)/2 of zero."""
    shifted = np.float64(horner(x, (1 / math.log(2), _ROUNDER)))
    n = float(shifted) - _ROUNDER
    r = horner(n, (-_LN2_LOW, horner(n, (-_LN2_HIGH, x))))
    power = float(np.int64((shifted.view(np.int64) + 1023) << 52).view(np.float64))
    result = horner(r, _EXP_SERIES) * power
    result = 0.0 if x < -708.0 else result
    return math.inf if x > 709.0 else result


@inlined
def log(x: float) -> float:
    """n ln 2 + 2 atanh((m - 1)/(m + 1)), with x = 2^n m and m within a factor √2 of one."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    m = float(np.int64(bits - (exponent << 52)).view(np.float64))
    n = float(np.int64(exponent + _ROUNDER_BITS).view(np.float64)) - _ROUNDER
    s = (m - 1.0) / (m + 1.0)
    result = horner(n, (_LN2_HIGH, horner(n, (_LN2_LOW, s * horner(s * s, _ATANH_SERIES)))))
    result = -math.inf if x < _SMALLEST else result
    result = math.nan if x < 0.0 else result
    return result if x < math.inf else x
