"""XOT framing (RFC 1613): cuts one direction of a TCP connection into X.25 packets.

A record is a version of 0, a length and a packet. Nothing marks its start, so after a gap the
framer hunts for a record that the next one confirms.
"""

import re
from collections import deque
from dataclasses import dataclass, field

from psdk.wire import x25

PORT = 1998
# 4,096 octets of user data, under the longest header.
LONGEST_PACKET = 4103

# When, what, the octets, and how many octets are missing. What is one of:
#   packet   a whole packet
#   cut      the start of a packet, within which a gap begins and ends
#   gap      any other gap, with the unfinished record before it
#   skipped  what came between a gap, or the start of the capture, and the next whole packet
#   junk     octets that the sender should not have sent, from a wrong header on
#   unended  a record that the stream does not finish
Piece = tuple[int, str, bytes, int]

_FIRST_OCTETS = re.escape(bytes(octet for octet in range(256) if octet >> 4 & 3 in (1, 2)))
_HEADER = re.compile(rb"(?=\x00\x00[\x00-\x10].[%s]..)" % _FIRST_OCTETS, re.DOTALL)
_HEADER_OCTETS = 7
_MOST_SKIPPED = 2**16


def record(packet: bytes) -> bytes:
    return len(packet).to_bytes(4) + packet


def header_fault(header: bytes) -> str:
    if version := int.from_bytes(header[:2]):
        return f"the XOT version is {version}, not 0"
    length = int.from_bytes(header[2:4])
    return f"the XOT length is {length:,}, outside the limits of 1 to {LONGEST_PACKET:,}"


def _lcn(packet: bytes) -> int:
    return int.from_bytes(packet[:2]) & 0xFFF


@dataclass(slots=True)
class Framer:
    hunting: bool = True
    buffer: bytes = b""
    # While hunting: when each part of the buffer came, its size, and if it was a whole segment.
    arrivals: list[tuple[int, int, bool]] = field(default_factory=list)
    # What the hunt has passed over, when the first of it came, and what to call it.
    passed: bytes = b""
    passed_at: int = 0
    passing: str = "skipped"
    # The octets still to come of a packet that was cut.
    remainder: int = 0
    lcn: int | None = None

    @property
    def waiting_since(self) -> int | None:
        """The arrival time of the oldest octets that the hunt has not decided on."""
        if self.passed:
            return self.passed_at
        return self.arrivals[0][0] if self.arrivals else None

    def feed(self, when: int, data: bytes) -> list[Piece]:
        pieces: list[Piece] = []
        if self.remainder:
            data, self.remainder = data[self.remainder :], max(0, self.remainder - len(data))
        if self.hunting:
            self._hold(when, data, whole=True)
        else:
            self._cut(when, data, pieces)
        if self.hunting:
            self._hunt(pieces, final=False)
        return pieces

    def decide(self) -> list[Piece]:
        """End the hunt's wait for more octets."""
        pieces: list[Piece] = []
        self._hunt(pieces, final=True)
        return pieces

    def gap(self, when: int, missing: int) -> list[Piece]:
        pieces, head = self.decide(), self.buffer
        left = 4 + int.from_bytes(head[:4]) - len(head) if len(head) >= 8 else self.remainder
        if missing <= left:
            self.buffer, self.remainder = b"", left - missing
            return [*pieces, (when, "cut", head[4:], missing)]
        self.hunting, self.passing, self.buffer, self.remainder = True, "skipped", b"", 0
        return [*pieces, (when, "gap", head, missing)]

    def end(self, when: int) -> list[Piece]:
        pieces = self.decide()
        if self.buffer:
            pieces.append((when, "unended", self.buffer, 0))
            self.hunting, self.passing, self.buffer = True, "skipped", b""
        return pieces

    def _cut(self, when: int, data: bytes, pieces: list[Piece]) -> None:
        buffer, at = self.buffer + data, 0
        while len(buffer) - at >= 4:
            # Any version but 0 makes this too large.
            length = int.from_bytes(buffer[at : at + 4])
            if not 0 < length <= LONGEST_PACKET:
                self.hunting, self.passing, self.buffer = True, "junk", b""
                self._hold(when, buffer[at:], whole=False)
                return
            end = at + 4 + length
            if end > len(buffer):
                break
            packet, at = buffer[at + 4 : end], end
            pieces.append((when, "packet", packet, 0))
            if length > 2:
                self.lcn = (packet[0] & 0x0F) << 8 | packet[1] or self.lcn
        self.buffer = buffer[at:]

    def _hold(self, when: int, data: bytes, whole: bool) -> None:
        if data:
            self.buffer += data
            self.arrivals.append((when, len(data), whole))

    def _hunt(self, pieces: list[Piece], final: bool) -> None:
        while self.hunting:
            start, found = self._search(final)
            self._pass(start)
            if self.passed and (found or final or len(self.passed) >= _MOST_SKIPPED):
                pieces.append((self.passed_at, self.passing, self.passed, 0))
                self.passed = b""
            if not found:
                return
            buffer, arrivals, at = self.buffer, self.arrivals, 0
            self.hunting, self.buffer, self.arrivals = False, b"", []
            # Each packet keeps the time at which its own last octet came.
            for when, size, whole in arrivals:
                if self.hunting:
                    self._hold(when, buffer[at : at + size], whole)
                else:
                    self._cut(when, buffer[at : at + size], pieces)
                at += size

    def _search(self, final: bool) -> tuple[int, bool]:
        """Where the first record may start, and whether that is sure."""
        for match in _HEADER.finditer(self.buffer):
            verdict = self._is_record(match.start(), final)
            if verdict is not False:
                return match.start(), bool(verdict)
        return max(0, len(self.buffer) - (0 if final else _HEADER_OCTETS - 1)), False

    def _is_record(self, start: int, final: bool) -> bool | None:
        """Whether a record begins at `start`. None if only more octets can tell."""
        buffer = self.buffer
        length = int.from_bytes(buffer[start : start + 4])
        end = start + 4 + length
        if length > LONGEST_PACKET:
            return False
        if end > len(buffer):
            return False if final else None
        try:
            lcn = x25.decode(buffer[start + 4 : end]).lcn
        except x25.PacketError:
            return False
        if self._is_segment(start, end):
            return True
        if lcn and self.lcn not in (None, lcn):
            return False
        following = buffer[end : end + _HEADER_OCTETS]
        if len(following) < _HEADER_OCTETS:
            return not any(following[:2]) if final else None
        return bool(_HEADER.match(following)) and (not lcn or _lcn(following[4:]) in (0, lcn))

    def _is_segment(self, start: int, end: int) -> bool:
        at = 0
        for _, size, whole in self.arrivals:
            if at >= start:
                return whole and (at, at + size) == (start, end)
            at += size
        return False

    def _pass(self, count: int) -> None:
        if not count:
            return
        if not self.passed:
            self.passed_at = self.arrivals[0][0]
        self.passed, self.buffer = self.passed + self.buffer[:count], self.buffer[count:]
        arrivals = deque(self.arrivals)
        while count:
            when, size, _ = arrivals.popleft()
            if size > count:
                arrivals.appendleft((when, size - count, False))
            count = max(0, count - size)
        self.arrivals = list(arrivals)
