"""Columns of whole numbers as plain bytes, and back.

Polars keeps numbers packed and little-endian already. It shows them only through Arrow's C
interface, which is fixed for ever, and reading that spares us numpy and pyarrow.
"""

import ctypes
from array import array
from ctypes import CFUNCTYPE, POINTER, Structure, c_int, c_int64, c_void_p

import polars as pl

# Up to this many numbers, a list is the quicker way into a column.
_SHORT = 1000
_WIDTHS: dict[pl.DataType, int] = {
    pl.Int8(): 1,
    pl.UInt8(): 1,
    pl.Int32(): 4,
    pl.UInt32(): 4,
    pl.Int64(): 8,
}
_TYPES = {"b": pl.Int8, "i": pl.Int32, "q": pl.Int64}


class _Array(Structure):
    _fields_ = (
        *((name, c_int64) for name in ("length", "nulls", "offset", "n_buffers", "n_children")),
        ("buffers", POINTER(c_void_p)),
        ("children", c_void_p),
        ("dictionary", c_void_p),
        ("release", CFUNCTYPE(None, c_void_p)),
        ("private_data", c_void_p),
    )


class _Stream(Structure):
    _fields_ = (("get_schema", c_void_p), ("get_next", CFUNCTYPE(c_int, c_void_p, c_void_p)))


_in_capsule = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def bytes_of(column: pl.Series) -> bytes:
    """The column must have no nulls."""
    width = _WIDTHS[column.dtype]
    pieces: list[bytes] = []
    # The stream is released with its capsule.
    capsule = column.rechunk().__arrow_c_stream__()
    stream = _in_capsule(capsule, b"arrow_array_stream")
    while True:
        chunk = _Array()
        if _Stream.from_address(stream).get_next(stream, ctypes.addressof(chunk)):
            raise RuntimeError(f"the column {column.name} cannot be read")
        if not chunk.release:
            return b"".join(pieces)
        if chunk.length:
            first = chunk.buffers[1] + chunk.offset * width
            pieces.append(ctypes.string_at(first, chunk.length * width))
        chunk.release(ctypes.addressof(chunk))


def array_of(column: pl.Series, code: str) -> "array[int]":
    """`code` is the array's type code."""
    return array(code, bytes_of(column.cast(_TYPES[code])))


def column_of(numbers: "array[int]") -> pl.Series:
    kind = _TYPES[numbers.typecode]
    if len(numbers) <= _SHORT:
        return pl.Series(numbers.tolist(), dtype=kind)
    whole = pl.Array(kind, len(numbers))
    return pl.Series([numbers.tobytes()]).bin.reinterpret(dtype=whole).reshape((-1,))
