"""The columns of a table: which hold numbers, and what they are as NumPy arrays."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gerk_cli.arrays import Array

_COMPLEX_PARTS = ({"real": "imag", "re": "im", "r": "i"}).items()


class Column(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    length: int | None = None
    """That of each of its lists, if it holds lists of numbers."""

    @property
    def width(self) -> int:
        return self.length or 1

    @property
    def headings(self) -> list[str]:
        return [self.name] if self.length is None else [f"{self.name}[{at}]" for at in range(self.length)]


def is_list(kind: Any) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def is_text(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return str(kind) in ("string", "large_string", "string_view")


def number_type(kind: Any) -> np.dtype[Any] | None:
    if pa.types.is_integer(kind):
        return np.dtype(str(kind))
    if pa.types.is_floating(kind):
        return np.dtype(f"f{kind.bit_width // 8}")
    if pa.types.is_boolean(kind):
        return np.dtype(bool)
    if pa.types.is_decimal(kind):
        return np.dtype(float)
    if pa.types.is_dictionary(kind):
        return number_type(kind.value_type)
    if parts := _complex_parts(kind):
        return np.result_type(*(number_type(kind.field(at).type) for at in parts), np.complex64)
    return None


def _complex_parts(kind: Any) -> tuple[int, int] | None:
    if not pa.types.is_struct(kind) or not all(pa.types.is_floating(field.type) for field in kind):
        return None
    names = [field.name.lower() for field in kind]
    pair = next((pair for pair in _COMPLEX_PARTS if sorted(pair) == sorted(names)), None)
    return pair and (names.index(pair[0]), names.index(pair[1]))


def numbers(array: Any) -> tuple[Array, Array | None]:
    """The values, and which of them are null if any is.

    They are taken from Arrow's buffers, since `to_numpy` would import pandas.
    """
    if parts := _complex_parts(array.type):
        (real, gaps), (imaginary, more) = (numbers(array.flatten()[at]) for at in parts)
        values = real.astype(number_type(array.type))
        values.imag = imaginary
        return values, more if gaps is None else gaps if more is None else gaps | more
    if pa.types.is_dictionary(array.type):
        return numbers(array.dictionary_decode())
    if pa.types.is_decimal(array.type):
        # Arrow's own cast is not rounded to the nearest double.
        return numbers(array.cast(pa.string()).cast(pa.float64()))
    valid, data = array.buffers()
    gaps = ~_bits(valid, array) if array.null_count else None
    if pa.types.is_boolean(array.type):
        return _bits(data, array), gaps
    return np.frombuffer(data, number_type(array.type), array.offset + len(array))[array.offset :], gaps


def _bits(buffer: Any, array: Any) -> Array:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), count=array.offset + len(array), bitorder="little")
    return bits[array.offset :].view(bool)
