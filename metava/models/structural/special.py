"""Roots, powers, logs and the normal distribution of `Lanes`, exact enough for small bumps."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function
from scipy.special import erfcx

from metava.lanes.elementary import absolute
from metava.lanes.jit import lean_inline
from metava.lanes.vectors import Lanes, compiled_as, fill, maximum, minimum, where

_HALF_WAY = np.float64(0.5**0.5).view(np.int64).item()
_ATANH = tuple(2 / np.arange(15, 0, -2))
_REDUCED = np.log(2) / 2 * np.cos(np.pi * np.arange(10) / 9)
_EXP = tuple(np.polyfit(_REDUCED, np.exp(_REDUCED), len(_REDUCED) - 1))
_ROUNDER = 1.5 * 2**52  # Adding it rounds a number to a whole one, in the lowest bits.
_BEND = 5.0


def _tail_ratio(bent: np.ndarray) -> np.ndarray:
    """ndtr(-x) exp(x² / 2) (x + _BEND), at `bent` = (_BEND - x) / (_BEND + x): nearly straight."""
    x = _BEND * (1 - bent) / (1 + bent)
    return erfcx(x / np.sqrt(2)) / 2 * (x + _BEND)


# With a node at x = 0, the two halves of `normal` meet.
_NODES = np.cos(np.pi * np.arange(14) / 13.5)
_TAIL = tuple(np.polyfit(_NODES, _tail_ratio(_NODES), len(_NODES) - 1))


def _sqrt(code: Any, x: Any) -> Any:
    name, signature = f"llvm.sqrt.v{x.type.count}f64", ir.FunctionType(x.type, [x.type])
    return code.call(get_or_insert_function(code.module, signature, name), [x])


def _nearest_power(code: Any, x: Any) -> tuple[Any, Any]:
    """The bits of x, and the whole number nearest to its log to base 2."""
    whole = ir.VectorType(ir.IntType(64), x.type.count)
    bits = code.bitcast(x, whole)
    return bits, code.ashr(code.sub(bits, whole(_HALF_WAY)), whole(52))


def _exponent(code: Any, x: Any) -> Any:
    narrow = ir.VectorType(ir.IntType(32), x.type.count)  # AVX2 converts no wider ones.
    return code.sitofp(code.trunc(_nearest_power(code, x)[1], narrow), x.type)


def _mantissa(code: Any, x: Any) -> Any:
    bits, power = _nearest_power(code, x)
    return code.bitcast(code.sub(bits, code.shl(power, power.type(52))), x.type)


def _power_of_two(code: Any, x: Any) -> Any:
    whole = ir.VectorType(ir.IntType(64), x.type.count)
    bits = code.bitcast(code.fadd(x, x.type(_ROUNDER + 1023)), whole)
    return code.bitcast(code.shl(bits, whole(52)), x.type)


@compiled_as(_power_of_two)
def power_of_two(x: Lanes) -> Lanes:
    """2 to the power of whole numbers from -1022 to 1023."""
    return 2.0**x


@compiled_as(_sqrt)
def sqrt(x: Lanes) -> Lanes:
    """The square root, lane by lane."""
    return np.sqrt(x)


@compiled_as(_exponent)
def exponent(x: Lanes) -> Lanes:
    """The whole number nearest to the log to base 2."""
    return np.rint(np.log2(x))


@compiled_as(_mantissa)
def mantissa(x: Lanes) -> Lanes:
    """x over 2 to the power of its `exponent`."""
    return x / 2 ** exponent(x)


@lean_inline
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """From an even number of coefficients, highest first, in two chains that run side by side."""
    square, odd, even = x * x, fill(coefficients[0]), fill(coefficients[1])
    for place in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[place], even * square + coefficients[place + 1]
    return odd * x + even


@lean_inline
def exp(x: Lanes) -> Lanes:
    """e**x, with x held within 300 of 0."""
    x = minimum(maximum(x, -300.0), 300.0)
    whole = x * (1 / np.log(2.0)) + _ROUNDER - _ROUNDER
    return power_of_two(whole) * _polynomial(x - whole * np.log(2.0), _EXP)


@lean_inline
def log(x: Lanes) -> Lanes:
    """The natural log of positive numbers, from the series of atanh."""
    near_one = mantissa(x)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return ratio * _polynomial(ratio * ratio, _ATANH) + exponent(x) * np.log(2.0)


@lean_inline
def _tail(x: Lanes, power: Lanes) -> Lanes:
    shrink = 1.0 / (absolute(x) + _BEND)
    return exp(power - 0.5 * x * x) * shrink * _polynomial(2 * _BEND * shrink - 1.0, _TAIL)


@lean_inline
def normal(x: Lanes) -> Lanes:
    """The standard normal distribution function."""
    tail = _tail(x, 0.0)
    return where(x > 0.0, 1.0 - tail, tail)


@lean_inline
def scaled_normal(x: Lanes, power: Lanes) -> Lanes:
    """exp(power) normal(x), even where the one would overflow and the other vanish."""
    tail = _tail(x, power)
    return where(x > 0.0, exp(power) - tail, tail)
