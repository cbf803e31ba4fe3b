"""Reads pcap and pcapng, gzipped or not, from bytes that may be cut anywhere.

Where a file is damaged, the reader says so and looks for the next frame that it can trust.
"""

import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from psdk.errors import PsdkError

# The most that capture programs take of one frame, and the most that Wireshark reads as a block.
LONGEST_FRAME = 2**18
LONGEST_BLOCK = 2**24

# The number from 1, the time, the link type, the octets, and how many there were on the wire.
Frame = tuple[int, int, int, bytes, int]

# For each magic number: the ticks in a microsecond, and the size of a frame's header.
_PCAP = {0xA1B2C3D4: (1, 16), 0xA1B23C4D: (1000, 16), 0xA1B2CD34: (1, 24)}
_MAGICS = {magic.to_bytes(4, order) for magic in _PCAP for order in ("little", "big")}
_FRAME_HEADERS = {order: struct.Struct(order + "4I").unpack_from for order in "<>"}
# A frame's two sizes, to pass quickly over what cannot be a header.
_LIKELY_SIZES = {
    "<": re.compile(rb"(?!\0{3})..[\0-\4]\0..[\0-\4]\0", re.DOTALL),
    ">": re.compile(rb"(?!\0{4})\0[\0-\4]..\0[\0-\4]..", re.DOTALL),
}
_SECTION = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_GZIP = b"\x1f\x8b"
_UNPACKED_AT_ONCE = 2**20
_LATEST = 7_258_118_400_000_000  # 2200
_DAY_S = 86_400


class Damage(NamedTuple):
    frame: int
    reason: str
    octets: bytes


class NotCaptureError(PsdkError):
    """The bytes do not start as a capture does."""


@dataclass(frozen=True)
class _Interface:
    link_type: int
    ticks_a_second: int = 1_000_000
    offset_s: int = 0


def recognises(head: bytes) -> bool:
    if head.startswith(_GZIP):
        try:
            head = zlib.decompressobj(31).decompress(head, 12)
        except zlib.error:
            return False
    return head[:4] in _MAGICS or (head.startswith(_SECTION) and head[8:12] in _BYTE_ORDERS)


class Reader:
    def __init__(self) -> None:
        self.format = ""
        self.frames = 0
        # The caller empties this.
        self.damage: list[Damage] = []
        self._head: bytes | None = b""
        self._gzip: zlib._Decompress | None = None
        self._dead = False
        self._buffer = b""
        # Where the buffer starts in the capture, once that is unpacked.
        self._offset = 0
        self._lost = False
        self._order = "<"
        self._interfaces: list[_Interface | None] = []
        self._ticks = self._header_size = self._link_type = 0
        self._seconds: int | None = None

    def feed(self, data: bytes) -> Iterator[list[Frame]]:
        """The frames that are now whole, a bounded batch at a time."""
        if self._head is not None:
            data = self._head = self._head + data
            if len(data) < len(_GZIP):
                return
            self._head = None
            self._gzip = zlib.decompressobj(31) if data.startswith(_GZIP) else None
        for plain in self._unpacked(data) if self._gzip else [data]:
            self._buffer += plain
            yield self._read(final=False)

    def finish(self) -> list[Frame]:
        frames = self._read(final=True)
        if not self.format:
            raise NotCaptureError("it ends before a capture's header is whole")
        if self._buffer and not self._lost:
            self._damaged(0, f"the capture is cut off, {len(self._buffer):,} octets into a frame")
        elif self._gzip and not self._gzip.eof and not self._dead:
            self._damaged(0, "the gzip file is cut off")
        return frames

    def _unpacked(self, data: bytes) -> Iterator[bytes]:
        assert self._gzip
        more = bool(data)
        while more and not self._dead:
            if self._gzip.eof:
                # Gzip files can be joined, and padded with zeros.
                if not (data := data.lstrip(b"\0")):
                    return
                self._gzip = zlib.decompressobj(31)
            before = self._gzip.copy()
            try:
                plain = self._gzip.decompress(data, _UNPACKED_AT_ONCE)
            except zlib.error as error:
                yield _until_error(before, data)
                why = str(error).rpartition(": ")[2]
                self._damaged(0, f"gzip finds damage ({why}), so frames before it may be wrong too")
                self._dead = self._lost = True
                return
            yield plain
            data = self._gzip.unused_data if self._gzip.eof else self._gzip.unconsumed_tail
            more = bool(data) or len(plain) == _UNPACKED_AT_ONCE

    def _damaged(self, at: int, why: str) -> None:
        reason = f"at octet {self._offset + at:,}: {why}"
        self.damage.append(Damage(self.frames + 1, reason, self._buffer[at : at + 32]))

    def _read(self, final: bool) -> list[Frame]:
        frames: list[Frame] = []
        at = 0 if self.format else self._read_header(0)
        if self.format:
            read = self._read_pcap if self.format == "pcap" else self._read_pcapng
            at = read(at, frames, final)
        self._buffer, self._offset = self._buffer[at:], self._offset + at
        return frames

    def _read_header(self, at: int) -> int:
        """Read a file header, and return the number of octets that it took."""
        head = self._buffer[at : at + 24]
        if len(head) < 24:
            return 0
        if head.startswith(_GZIP) or not recognises(head):
            raise NotCaptureError(f"it is neither pcap nor pcapng: it starts {head[:8].hex(' ')}")
        if head.startswith(_SECTION):
            self.format = "pcapng"
            return 0
        self._order = "<" if int.from_bytes(head[:4], "little") in _PCAP else ">"
        magic, link_type = struct.unpack(self._order + "I16xI", head)
        self.format, (self._ticks, self._header_size) = "pcap", _PCAP[magic]
        # The upper bits tell of a checksum after each frame, which the IP length cuts off anyway.
        self._link_type = link_type & 0xFFFF
        return 24

    def _read_pcap(self, at: int, frames: list[Frame], final: bool) -> int:
        buffer = self._buffer
        while at + self._header_size <= len(buffer):
            if self._lost:
                found = self._is_frame(at, final)
                if found is None:
                    break
                if not found:
                    match = _LIKELY_SIZES[self._order].search(buffer, at + 9)
                    at = match.start() - 8 if match else max(at + 1, len(buffer) - 15)
                    continue
                self._lost = False
            seconds, fraction, size, wire_size = _FRAME_HEADERS[self._order](buffer, at)
            start = at + self._header_size
            if not size and buffer[at : at + 4] in _MAGICS:
                # Files have been joined, or the program that writes to the pipe has started again.
                if not (taken := self._read_header(at)):
                    break
                at += taken
            elif why := _header_fault(seconds, fraction // self._ticks, size, wire_size):
                self._damaged(at, why)
                self._lost = True
            elif start + size <= len(buffer):
                self.frames, self._seconds, at = self.frames + 1, seconds, start + size
                time = seconds * 1_000_000 + fraction // self._ticks
                frames.append((self.frames, time, self._link_type, buffer[start:at], wire_size))
            elif final:
                # Either it is cut off, or its length is damaged and hides the frames after it.
                self._damaged(
                    at, f"the capture is cut off, {len(buffer) - at:,} octets into a frame"
                )
                self._lost, at = True, at + 1
            else:
                break
        return at

    def _is_frame(self, at: int, final: bool) -> bool | None:
        """Whether two likely headers follow each other here. None if only more octets can tell."""
        near = self._seconds
        for _ in range(2):
            if at + self._header_size > len(self._buffer):
                return at == len(self._buffer) if final else None
            seconds, fraction, size, wire_size = _FRAME_HEADERS[self._order](self._buffer, at)
            likely = 0 < size <= wire_size <= LONGEST_FRAME and fraction < 1_000_000 * self._ticks
            if not likely or (near is not None and abs(seconds - near) > _DAY_S):
                return False
            near, at = seconds, at + self._header_size + size
        return True

    def _read_pcapng(self, at: int, frames: list[Frame], final: bool) -> int:
        buffer = self._buffer
        while at + 12 <= len(buffer):
            if self._lost:
                starts = (_SECTION, *(struct.pack(self._order + "I", block) for block in (1, 6)))
                match = re.compile(b"|".join(map(re.escape, starts))).search(buffer, at)
                at = match.start() if match else len(buffer) - 3
                if at + 12 > len(buffer):
                    break
            section = buffer.startswith(_SECTION, at)
            order = _BYTE_ORDERS.get(buffer[at + 8 : at + 12], "") if section else self._order
            kind, size = struct.unpack_from((order or "<") + "2I", buffer, at)
            end, why = at + size, ""
            if not order or size % 4 or not 12 <= size <= LONGEST_BLOCK:
                why = f"a block claims {size:,} octets, and the limit is {LONGEST_BLOCK:,} in fours"
            elif end > len(buffer):
                if not final:
                    break
                why = f"the capture is cut off, {len(buffer) - at:,} octets into a block"
            elif buffer[end - 4 : end] != buffer[at + 4 : at + 8]:
                why = "the lengths before and after a block differ"
            if why:
                if not self._lost:
                    self._damaged(at, why)
                    if kind == _INTERFACE:
                        self._interfaces.append(None)
                self._lost, at = True, at + 1
                continue
            self._lost, self._order = False, order
            if section:
                self._interfaces = []
            elif kind == _INTERFACE:
                self._interfaces.append(_interface(order, buffer[at + 8 : end - 4]))
            elif kind in (_PACKET, _OLD_PACKET, _SIMPLE_PACKET):
                if fault := self._read_packet(kind, at, end, frames):
                    self._damaged(at, fault)
                self.frames += 1
            at = end
        return at

    def _read_packet(self, kind: int, at: int, end: int, frames: list[Frame]) -> str | None:
        """Add a packet block's frame to `frames`, or return what is wrong with the block."""
        if kind == _SIMPLE_PACKET:
            return "the frame is in a simple packet block, which has no time"
        if end - at < 32:
            return "the block is too short for a frame"
        layout = self._order + ("5I" if kind == _PACKET else "H2x4I")
        index, high, low, size, wire_size = struct.unpack_from(layout, self._buffer, at + 8)
        if size > end - at - 32:
            return f"the frame claims {size:,} octets, which is more than its block has"
        interface = self._interfaces[index] if index < len(self._interfaces) else None
        if interface is None:
            return f"the frame is from interface {index}, which has no sound description"
        time = (high << 32 | low) * 1_000_000 // interface.ticks_a_second
        time += interface.offset_s * 1_000_000
        if not 0 <= time < _LATEST:
            return "the frame's time is not between 1970 and 2200"
        octets = self._buffer[at + 28 : at + 28 + size]
        frames.append((self.frames + 1, time, interface.link_type, octets, wire_size))
        return None


def _header_fault(seconds: int, micros: int, size: int, wire_size: int) -> str | None:
    if size > LONGEST_FRAME:
        return f"a frame claims {size:,} octets, and the limit is {LONGEST_FRAME:,}"
    # Some programs leave the size on the wire at 0, or leave a header of their own out of it.
    if wire_size and size > wire_size + 32:
        return f"a frame of {wire_size:,} octets claims that {size:,} were captured"
    if micros > 1_000_000:
        return "a frame's time has a fraction of more than a second"
    return None if seconds or size else "there are zeros in place of a frame"


def _until_error(gzip: "zlib._Decompress", data: bytes) -> bytes:
    """Unpack up to the damage, an octet at a time: zlib returns nothing of a call that fails."""
    parts = []
    with suppress(zlib.error):
        for at in range(len(data)):
            parts.append(gzip.decompress(data[at : at + 1]))
    return b"".join(parts)


def _interface(order: str, body: bytes) -> _Interface | None:
    if len(body) < 8:
        return None
    (link_type,), ticks, offset_s, at = struct.unpack_from(order + "H", body), 1_000_000, 0, 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(order + "2H", body, at)
        value, at = body[at + 4 : at + 4 + size], at + 4 + (size + 3) // 4 * 4
        if code == 0:
            break
        if len(value) < size or {9: 1, 14: 8}.get(code, size) != size:
            return None
        if code == 9:
            ticks = 2 ** (value[0] & 0x7F) if value[0] & 0x80 else 10 ** value[0]
        elif code == 14:
            (offset_s,) = struct.unpack(order + "q", value)
    return _Interface(link_type, ticks, offset_s)
