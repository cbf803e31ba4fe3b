"""The checksum at the end of a telegram, as a codebook describes it."""

from collections.abc import Iterator
from functools import cached_property, reduce
from operator import xor
from typing import Annotated, Literal

from pydantic import Field

from psdk.model.document import Problem, Table

ByteOrder = Literal["big", "little"]
_Word = Annotated[int, Field(ge=0)]


def _mirrored(value: int, bits: int) -> int:
    return int(f"{value:0{bits}b}"[::-1], 2)


class Checksum(Table):
    """A telegram's checksum. A CRC has the parameters by which catalogues list it."""

    kind: Literal["crc", "sum", "xor"]
    bits: Literal[8, 16, 24, 32, 48, 64]
    polynomial: _Word | None = None
    initial: _Word = 0
    reflected: bool = False
    final_xor: _Word = 0
    byte_order: ByteOrder = "big"
    skip_octets: _Word = 0

    def problems(self) -> Iterator[Problem]:
        if self.kind == "crc" and self.polynomial is None:
            yield ("checksum", "polynomial"), "is missing"
        for key in ("polynomial", "reflected"):
            if self.kind != "crc" and key in self.model_fields_set:
                yield ("checksum", key), "is only for a crc"
        for key in ("polynomial", "initial", "final_xor"):
            if (getattr(self, key) or 0) >> self.bits:
                yield ("checksum", key), f"does not fit in {self.bits} bits"

    def of(self, body: bytes) -> bytes:
        """The checksum octets that follow `body`."""
        octets, mask = body[self.skip_octets :], (1 << self.bits) - 1
        if self.kind == "sum":
            value = sum(octets, self.initial) & mask
        elif self.kind == "xor":
            value = reduce(xor, octets, self.initial)
        elif self.reflected:
            value, table = _mirrored(self.initial, self.bits), self._table
            for octet in octets:
                value = table[value & 0xFF ^ octet] ^ value >> 8
        else:
            value, table, shift = self.initial, self._table, self.bits - 8
            for octet in octets:
                value = table[value >> shift ^ octet] ^ value << 8 & mask
        return (value ^ self.final_xor).to_bytes(self.bits // 8, self.byte_order)

    @cached_property
    def _table(self) -> list[int]:
        top, table = 2**self.bits, []
        for octet in range(256):
            value = (_mirrored(octet, 8) if self.reflected else octet) << self.bits - 8
            for _ in range(8):
                value <<= 1
                if value & top:
                    value ^= top | (self.polynomial or 0)
            table.append(_mirrored(value, self.bits) if self.reflected else value)
        return table
