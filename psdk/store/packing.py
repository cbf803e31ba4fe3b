"""The bytes of a column, as docs/reference/file-formats.md defines them for hashing."""

from dataclasses import dataclass

import polars as pl

from psdk.model.columns import bytes_of

_NULL_SIZE = (-1).to_bytes(4, "little", signed=True)


@dataclass(frozen=True)
class Packed:
    # Each value's length in four bytes, or -1 for null. Empty for a number that is never null.
    sizes: memoryview
    values: memoryview
    # Where each run of rows begins in `values`, and where the last one ends.
    cuts: list[int]


def packed(column: pl.Series, sized: bool, runs: list[int]) -> Packed:
    """A column's bytes. `runs` has the first row of each run, and then the number of rows."""
    if column.null_count() == len(column):
        return Packed(memoryview(_NULL_SIZE * len(column)), memoryview(b""), [0] * len(runs))
    if column.dtype == pl.Boolean:
        column = column.cast(pl.Int8)
    elif column.dtype == pl.Float64:
        column = column.reinterpret(dtype=pl.Int64)
    present = column.drop_nulls()
    if column.dtype == pl.String:
        sizes, values = column.str.len_bytes(), present.str.join("").item().encode()
    elif column.dtype == pl.Binary:
        sizes = column.bin.size()
        values = bytes.fromhex(present.bin.encode("hex").str.join("").item())
    else:
        values = bytes_of(present)
        width = len(values) // len(present)
        if not sized:
            return Packed(memoryview(b""), memoryview(values), [row * width for row in runs])
        sizes = (column.is_not_null().cast(pl.Int32) * width).replace(0, None)
    ends = sizes.fill_null(0).cast(pl.Int64).cum_sum().gather([row - 1 for row in runs[1:]])
    lengths = bytes_of(sizes.cast(pl.Int32).fill_null(-1))
    return Packed(memoryview(lengths), memoryview(values), [0, *ends])
