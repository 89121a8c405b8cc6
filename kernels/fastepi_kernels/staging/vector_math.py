"""Elementary functions on lanes, built from arithmetic alone so that they stay vector code.

Each reduces its argument to a short interval and sums a Taylor series there.
"""

import math
from collections.abc import Sequence

from .lanes import Lanes, Mask

_ROUND = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_TWO_52_BITS = 0x4330000000000000
_ONE_BITS = 0x3FF0000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_SIGN_BIT = -(1 << 63)
# Cody and Waite's reduction: a constant is split so that multiples of its first part are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_PI_PARTS = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_EXP_UNDERFLOWS, _EXP_OVERFLOWS = -746.0, 710.0
_TANH_SATURATES = 40.0  # 2 |x|, from which tanh rounds to 1
_LARGEST_ANGLE = 1e14  # past it the reduction by pi is too inexact, and the result is NaN
# Read as an integer, a double is nearly linear in its log2. These centre the error of that line.
_RECIPROCAL_BITS, _ROUGH_BIAS = 0x7FDE623822FC16E6, 1022.957


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Horner's rule in x**2 on the even and odd halves, which halves the latency."""
    square = x * x
    halves = []
    for half in (coefficients[0::2], coefficients[1::2]):
        total = x.unit.lanes(half[-1])
        for coefficient in half[-2::-1]:
            total = total.fma(square, coefficient)
        halves.append(total)
    return halves[1].fma(x, halves[0])


def _two_to(rounded: Lanes) -> Lanes:
    """2**k, given k + _ROUND."""
    return ((rounded.bits() + _EXPONENT_BIAS) << _MANTISSA_BITS).lanes()


def _reduce_by_ln2(x: Lanes) -> tuple[Lanes, Lanes]:
    """k and exp(r) - 1, where x = k ln 2 + r."""
    k = x.fma(1 / math.log(2), _ROUND) - _ROUND
    r = k.fma(-_LN2_LOW, k.fma(-_LN2_HIGH, x))
    tail = _polynomial(r, [1 / math.factorial(n) for n in range(2, 14)])
    return k, (r * r).fma(tail, r)


def exp(x: Lanes) -> Lanes:
    clipped = x.unit.lanes(_EXP_OVERFLOWS).at_most(x.unit.lanes(_EXP_UNDERFLOWS).at_least(x))
    k, expm1_r = _reduce_by_ln2(clipped)
    # Two factors, so that results near overflow and subnormal ones come out right.
    half = k.fma(0.5, _ROUND)
    return (expm1_r + 1.0) * _two_to(half) * _two_to((k - (half - _ROUND)) + _ROUND)


def log(x: Lanes) -> Lanes:
    """k ln 2 + 2 atanh(s), where x = 2^k (1 + f) and s = f / (2 + f)."""
    tiny = x < 2.0**-1022  # subnormal, and so scaled by 2^54 first
    # Shifting by the mantissa of sqrt(1/2) puts the reduced argument in [sqrt(1/2), sqrt(2)).
    shifted = tiny.select(x * 2.0**54, x).bits() + (_ONE_BITS - _SQRT_HALF_BITS)
    exponent = ((shifted >> _MANTISSA_BITS) | _TWO_52_BITS).lanes() - (2.0**52 + _EXPONENT_BIAS)
    k = exponent - tiny.select(54.0, 0.0)
    f = ((shifted & ((1 << _MANTISSA_BITS) - 1)) + _SQRT_HALF_BITS).lanes() - 1.0
    s = f / (f + 2.0)
    square = s * s
    rest = square * _polynomial(square, [2 / (2 * n + 3) for n in range(10)])
    result = k.fma(_LN2_HIGH, k.fma(_LN2_LOW, (rest - f).fma(s, f)))
    special = x.equals(0.0).select(-math.inf, (x > 0.0).select(x, math.nan))
    return ((x > 0.0) & (x < math.inf)).select(result, special)


def _sine_about(x: Lanes, half_turns: Lanes, parity: Lanes) -> Lanes:
    """sin(x - half_turns pi), negated where the lowest bit of `parity` is set."""
    r = x
    for part in _PI_PARTS:
        r = half_turns.fma(-part, r)
    square = r * r
    tail = _polynomial(square, [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 11)])
    result = ((r * square).fma(tail, r).bits() ^ (parity.bits() << 63)).lanes()
    return (abs(x) < _LARGEST_ANGLE).select(result, math.nan)


def sin(x: Lanes) -> Lanes:
    rounded = x.fma(1 / math.pi, _ROUND)
    return _sine_about(x, rounded - _ROUND, rounded)


def cos(x: Lanes) -> Lanes:
    rounded = x.fma(1 / math.pi, 0.5) + _ROUND
    return _sine_about(x, (rounded - _ROUND) - 0.5, rounded)


def tanh(x: Lanes) -> Lanes:
    """m / (m + 2) with the sign of x, where m = exp(2 |x|) - 1."""
    k, expm1_r = _reduce_by_ln2(x.unit.lanes(_TANH_SATURATES).at_most(abs(x) * 2.0))
    scale = _two_to(k + _ROUND)
    m = expm1_r.fma(scale, scale - 1.0)
    return ((m / (m + 2.0)).bits() | (x.bits() & _SIGN_BIT)).lanes()


def power(x: Lanes, y: Lanes) -> Lanes:
    size = exp(y * log(abs(x)))
    half = y * 0.5
    signed = _is_whole(y).select(_is_whole(half).select(size, -size), math.nan)
    return (y.equals(0.0) | x.equals(1.0)).select(1.0, (x < 0.0).select(signed, size))


def _is_whole(x: Lanes) -> Mask:
    return x.floor().equals(x)


def rough_reciprocal(x: Lanes) -> Lanes:
    """1/x within 6%, for positive x, in one instruction and the same on every CPU."""
    return (_RECIPROCAL_BITS - x.bits()).lanes()


def rough_log2(x: Lanes) -> Lanes:
    """log2(x) within 0.05, for positive x. NaN counts as huge."""
    return ((x.bits() >> 12) | _TWO_52_BITS).lanes().fma(2.0**-40, -(2.0**12 + _ROUGH_BIAS))


def rough_exp2(x: Lanes) -> Lanes:
    """2**x within 3%."""
    return (x.fma(2.0**40, 2.0**52 + _ROUGH_BIAS * 2.0**40).bits() << 12).lanes()
