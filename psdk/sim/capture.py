"""Writes simulated XOT connections as pcap. Times are microseconds since 1970, UTC."""

import struct
import zlib
from ipaddress import IPv4Address

from psdk.wire import x25, xot
from psdk.wire.tcp import ACK, FIN, MASK, RST, SYN
from psdk.wire.x25 import Facility, Packet

CALLER, CALLEE = 0, 1

_PUSH = 0x08
_PACKET_SIZE, _WINDOW = 128, 2
_FACILITIES = (Facility(0x42, bytes([7, 7])), Facility(0x43, bytes([_WINDOW, _WINDOW])))
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, 1)
_FRAME_US = 100

_End = tuple[bytes, int]


class Tap:
    """Captures all connections' frames. One that closely follows another is stamped a bit late."""

    def __init__(self) -> None:
        self.frames = 0
        self._parts, self._time = [_FILE_HEADER], 0

    def add(self, time: int, frame: bytes) -> None:
        self.frames, self._time = self.frames + 1, max(time, self._time + _FRAME_US)
        header = struct.pack("<4I", *divmod(self._time, 1_000_000), len(frame), len(frame))
        self._parts.append(header + frame)

    def take(self) -> bytes:
        """Return the bytes of the pcap file that were added since the last call."""
        parts, self._parts = self._parts, []
        return b"".join(parts)


class Call:
    """One connection with one modulo 8 call. An end is such as "192.0.2.1:1998"."""

    def __init__(
        self, tap: Tap, time: int, ends: tuple[str, str], calling: str = "", called: str = ""
    ) -> None:
        self._tap, self._ends = tap, [_split(end) for end in ends]
        self._seqs = [zlib.crc32(f"{time} {end}".encode()) for end in ends]
        # For each side: its next P(S), and how many of its packets no P(R) has covered yet.
        self._counts, self._open = [0, 0], [0, 0]
        for side, flags in ((CALLER, SYN), (CALLEE, SYN | ACK), (CALLER, ACK)):
            self._segment(time, side, flags)
        call = Packet("call", 1, called=called, calling=calling, facilities=_FACILITIES)
        self.send_packet(time, CALLER, x25.encode(call))
        self.send_packet(time, CALLEE, x25.encode(Packet("call_accepted", 1)))

    def send(self, time: int, side: int, message: bytes) -> None:
        """Send a message, as an M-bit run if it is long. An RR opens a full window."""
        counts, other = self._counts, 1 - side
        for at in range(0, max(1, len(message)), _PACKET_SIZE):
            part, more = message[at : at + _PACKET_SIZE], at + _PACKET_SIZE < len(message)
            packet = Packet("data", 1, 8, part, counts[side], counts[other], more)
            self.send_packet(time, side, x25.encode(packet))
            counts[side] = (counts[side] + 1) % 8
            self._open[side], self._open[other] = self._open[side] + 1, 0
            if self._open[side] == _WINDOW:
                self._open[side] = 0
                ready = Packet("receive_ready", 1, receive=counts[side])
                self.send_packet(time, other, x25.encode(ready))

    def send_packet(self, time: int, side: int, octets: bytes) -> None:
        self._segment(time, side, ACK | _PUSH, xot.record(octets))

    def skip_number(self, side: int) -> None:
        """Skip a sequence number, as if a packet had been lost before it reached TCP."""
        self._counts[side] = (self._counts[side] + 1) % 8

    def clear(self, time: int, side: int, cause: int = 0, diagnostic: int = 0) -> None:
        """End the call in good order, and close the connection."""
        clear = Packet("clear", 1, cause=cause, diagnostic=diagnostic)
        self.send_packet(time, side, x25.encode(clear))
        self.send_packet(time, 1 - side, x25.encode(Packet("clear_confirmation", 1)))
        for sender, flags in ((side, FIN | ACK), (1 - side, FIN | ACK), (side, ACK)):
            self._segment(time, sender, flags)

    def abort(self, time: int, side: int) -> None:
        """Reset the connection with no Clear."""
        self._segment(time, side, RST | ACK)

    def _segment(self, time: int, side: int, flags: int, data: bytes = b"") -> None:
        seqs, ends = self._seqs, self._ends
        ack = seqs[1 - side] if flags & ACK else 0
        self._tap.add(time, _frame(ends[side], ends[1 - side], seqs[side], ack, flags, data))
        seqs[side] = seqs[side] + len(data) + bool(flags & (SYN | FIN)) & MASK


def _frame(sender: _End, receiver: _End, seq: int, ack: int, flags: int, data: bytes) -> bytes:
    (source, source_port), (target, target_port) = sender, receiver
    tcp = struct.pack(">HHIIBBH4x", source_port, target_port, seq, ack, 0x50, flags, 8192) + data
    pseudo_header = source + target + struct.pack(">HH", 6, len(tcp))
    tcp = tcp[:16] + _checksum(pseudo_header + tcp) + tcp[18:]
    ip = struct.pack(">BxH2xHBB2x", 0x45, 20 + len(tcp), 0x4000, 64, 6) + source + target
    ip = ip[:10] + _checksum(ip) + ip[12:]
    # Locally administered Ethernet addresses, made from the IP addresses.
    return (b"\x02\x00" + target + b"\x02\x00" + source + b"\x08\x00" + ip + tcp).ljust(60, b"\0")


def _split(end: str) -> _End:
    address, _, port = end.partition(":")
    return IPv4Address(address).packed, int(port)


def _checksum(octets: bytes) -> bytes:
    """The Internet checksum: a sum of words with end-around carry is the remainder by 65,535."""
    return (-int.from_bytes(octets + b"\0" * (len(octets) % 2)) % 0xFFFF).to_bytes(2)
