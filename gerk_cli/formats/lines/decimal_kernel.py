"""Decimal text to the nearest double, as compiled code.

The method is that of Eisel and Lemire (D. Lemire, "Number parsing at a gigabyte per second", 2021): the first 19
digits are multiplied by a 128-bit power of five. The text must end in a byte that is not part of a number.
"""

import functools
import math

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.compiled import Pointer

U = np.uint64

PLUS, MINUS, ZERO = b"+-0"
LOWER_D, LOWER_E, LOWER_CASE = b"de "

_LEAST_POWER, _GREATEST_POWER = -342, 308
_MOST_DIGITS = 19
_EXACT_TENS = 23
_INFINITE_EXPONENT = 2047


@functools.cache
def tables() -> tuple[Array, Array]:
    """`fives`: the high and low words of each power of five. `scales`: the exact powers of ten, then those of two."""
    words: list[int] = []
    for q in range(_LEAST_POWER, _GREATEST_POWER + 1):
        power = 5 ** abs(q)
        if q < 0:
            power = (
                1 << (power.bit_length() + 127 if q >= -27 else 2 * power.bit_length() + 128)
            ) // power + 1
        words += divmod((power << 128) >> power.bit_length(), 1 << 64)
    tens = [float(10**q) for q in range(_EXACT_TENS)]
    twos = [math.ldexp(1.0, exponent - 1075) for exponent in range(1, _INFINITE_EXPONENT)]
    return np.array(words, np.uint64), np.array(tens + twos)


def read_digits(text: Pointer, at: int, value: Pointer) -> tuple[int, Pointer]:
    """Appends the digits at `at` to `value`, modulo 2⁶⁴. Returns their end too."""
    while True:
        digit = U(text[at]) - U(ZERO)
        if digit > U(9):
            return at, value
        value = value * U(10) + digit
        at += 1


def _read_many_digits(text: Pointer, at: int, size: int, value: Pointer) -> tuple[int, Pointer]:
    """The same, eight digits at a time."""
    while at + 8 <= size:
        word = U(0)
        for k in range(8):
            word |= U(text[at + k]) << U(8 * k)
        digits = word - U(0x3030303030303030)
        if ((word + U(0x4646464646464646)) | digits) >> U(7) & U(0x0101010101010101):
            break
        digits = (digits * U(10) + (digits >> U(8))) & U(0x00FF00FF00FF00FF)
        digits = (digits * U(100) + (digits >> U(16))) & U(0x0000FFFF0000FFFF)
        value = value * U(100_000_000) + ((digits * U(10_000) + (digits >> U(32))) & U(0xFFFFFFFF))
        at += 8
    return read_digits(text, at, value)


def _leading_digits(text: Pointer, start: int, stop: int, point: int) -> tuple[Pointer, int]:
    """The first 19 significant digits of a long number, and how many more there are."""
    value, taken, dropped = U(0), 0, 0
    for at in range(start, stop):
        if text[at] == point:
            continue
        if taken == _MOST_DIGITS:
            dropped += 1
        else:
            value = value * U(10) + U(text[at] - ZERO)
            taken += value != U(0)
    return value, dropped


def _wide_product(a: Pointer, b: Pointer) -> tuple[Pointer, Pointer]:
    half, mask = U(32), U(0xFFFFFFFF)
    cross = (a >> half) * (b & mask) + ((a & mask) * (b & mask) >> half)
    other = (a & mask) * (b >> half) + (cross & mask)
    return (a >> half) * (b >> half) + (cross >> half) + (other >> half), a * b


def _normalised(w: Pointer) -> tuple[Pointer, int]:
    """w shifted until its top bit is set, and the shift."""
    zeros = 0
    for level in range(6):
        step = (32 >> level) * (w >> U(64 - (32 >> level)) == U(0))
        w <<= U(step)
        zeros += step
    return w, zeros


def _nearest(w: Pointer, q: int, fives: Pointer, scales: Pointer) -> float:
    """w · 10^q, rounded to even."""
    if w == U(0) or q < _LEAST_POWER:
        return 0.0
    if q > _GREATEST_POWER:
        return math.inf
    if w <= U(1 << 53) and -_EXACT_TENS < q < _EXACT_TENS:
        # Both factors are exact, so there is one rounding.
        return float(w) * scales[q] if q >= 0 else float(w) / scales[-q]
    w, zeros = _normalised(w)
    high, low = _wide_product(w, fives[2 * (q - _LEAST_POWER)])
    if high & U(511) == U(511):
        carry, _ = _wide_product(w, fives[2 * (q - _LEAST_POWER) + 1])
        low += carry
        high += U(carry > low)
    top: Pointer = np.int64(high >> U(63))
    mantissa = high >> U(top + 9)  # 53 bits, and one to round by
    exponent = (217706 * q >> 16) + 63 + top - zeros + 1023  # 217706 / 2¹⁶ ≈ log₂ 10
    if exponent <= 0:
        mantissa >>= U(min(1 - exponent, 63))
        exponent = 1
    elif low <= U(1) and -4 <= q <= 23 and mantissa & U(3) == U(1) and mantissa << U(top + 9) == high:
        mantissa -= U(1)  # exactly halfway, with an even neighbour below
    if exponent >= _INFINITE_EXPONENT:
        return math.inf
    return float(np.int64((mantissa + U(1)) >> U(1))) * scales[_EXACT_TENS + exponent - 1]


def read_real(
    text: Pointer, at: int, size: int, point: int, fives: Pointer, scales: Pointer
) -> tuple[int, float]:
    """The end and the value of the number at `at`. The end is -1 if there is none, or if it needs a closer look."""
    sign = 1.0 - 2.0 * (text[at] == MINUS)
    start = at + ((text[at] == MINUS) | (text[at] == PLUS))
    stop, w = read_digits(text, start, U(0))
    digits, q = stop - start, 0
    if text[stop] == point:
        fraction = stop + 1
        stop, w = _read_many_digits(text, fraction, size, w)
        digits, q = digits + stop - fraction, fraction - stop
    if digits == 0:
        return -1, 0.0
    end = stop
    if text[stop] | LOWER_CASE == LOWER_E or text[stop] | LOWER_CASE == LOWER_D:
        first = stop + 1 + ((text[stop + 1] == MINUS) | (text[stop + 1] == PLUS))
        end, power = read_digits(text, first, U(0))
        if not 0 < end - first < 10:
            return -1, 0.0
        q += np.int64(power) * (1 - 2 * (text[stop + 1] == MINUS))
    dropped = 0
    if digits > _MOST_DIGITS:
        w, dropped = _leading_digits(text, start, stop, point)
    value = _nearest(w, q + dropped, fives, scales)
    if value == math.inf or (dropped > 0 and value != _nearest(w + U(1), q + dropped, fives, scales)):
        return -1, 0.0
    return end, sign * value
