"""The bytes of a column, as docs/evidence.md defines them for hashing.

Polars keeps numbers packed and little-endian already. It shows them only through Arrow's C
interface, which is fixed for ever, and reading that spares us numpy and pyarrow.
"""

import ctypes
from ctypes import CFUNCTYPE, POINTER, Structure, c_int, c_int64, c_void_p
from dataclasses import dataclass

import polars as pl

_WIDTHS: dict[pl.DataType, int] = {
    pl.Int8(): 1,
    pl.UInt8(): 1,
    pl.Int32(): 4,
    pl.UInt32(): 4,
    pl.Int64(): 8,
}
_NULL_SIZE = (-1).to_bytes(4, "little", signed=True)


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


def _numbers(column: pl.Series) -> bytes:
    """It must have no nulls."""
    width = _WIDTHS[column.dtype]
    pieces: list[bytes] = []
    # The stream is released with its capsule.
    capsule = column.rechunk().__arrow_c_stream__()
    stream = _in_capsule(capsule, b"arrow_array_stream")
    while True:
        array = _Array()
        if _Stream.from_address(stream).get_next(stream, ctypes.addressof(array)):
            raise RuntimeError(f"the column {column.name} cannot be read")
        if not array.release:
            return b"".join(pieces)
        if array.length:
            first = array.buffers[1] + array.offset * width
            pieces.append(ctypes.string_at(first, array.length * width))
        array.release(ctypes.addressof(array))


@dataclass(frozen=True)
class Packed:
    # Each value's length in four bytes, or -1 for null. Empty for a number that is never null.
    sizes: memoryview
    values: memoryview
    # Where each run of rows begins in `values`, and where the last one ends.
    cuts: list[int]


def packed(column: pl.Series, sized: bool, runs: list[int]) -> Packed:
    """`runs` has the first row of each run, and then the number of rows."""
    if column.null_count() == len(column):
        return Packed(memoryview(_NULL_SIZE * len(column)), memoryview(b""), [0] * len(runs))
    if column.dtype == pl.Boolean:
        column = column.cast(pl.Int8)
    present = column.drop_nulls()
    if column.dtype == pl.String:
        sizes, values = column.str.len_bytes(), present.str.join("").item().encode()
    elif column.dtype == pl.Binary:
        sizes = column.bin.size()
        values = bytes.fromhex(present.bin.encode("hex").str.join("").item())
    else:
        values = _numbers(present)
        width = len(values) // len(present)
        if not sized:
            return Packed(memoryview(b""), memoryview(values), [row * width for row in runs])
        sizes = (column.is_not_null().cast(pl.Int32) * width).replace(0, None)
    ends = sizes.fill_null(0).cast(pl.Int64).cum_sum().gather([row - 1 for row in runs[1:]])
    lengths = _numbers(sizes.cast(pl.Int32).fill_null(-1))
    return Packed(memoryview(lengths), memoryview(values), [0, *ends])
