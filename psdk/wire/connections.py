"""Decodes the TCP segments of XOT connections into the entries of the telegram log.

The entries depend only on the segments and their times, not on how they are fed: the decoder can
be saved after any timestamp, and taken up again.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import itemgetter

from pydantic import ConfigDict, TypeAdapter

from psdk.records import NEVER
from psdk.wire.circuit import Circuit, Entry
from psdk.wire.tcp import ACK, FAR, FIN, MASK, RST, SYN, Delivery, Stream, distance
from psdk.wire.xot import Framer, Piece

# The columns of `records.SEGMENTS`, but for the position.
Segment = tuple[int, str, str, int, int, int, int, bytes]
# The columns of `records.TELEGRAMS`.
Row = tuple[int, str, str, str, str, bytes, bool, int, int, int]

# A stamp is a time with the segment's turn within that time in its low bits.
_TURN_BITS = 10
_LAST_TURN = 2**_TURN_BITS - 1
_SECOND = 1_000_000 << _TURN_BITS
# TCP repeats a lost segment within two minutes.
_TIMEOUT = 120 * _SECOND
_QUIET = 600 * _SECOND
# Longer than the hour by which a clock may be set back.
_REMEMBERED = 7200 * _SECOND
# For how long a silent connection in each state is kept.
_KEPT = {"closed": _QUIET, "call": 30 * 86_400 * _SECOND, "pvc": 30 * 86_400 * _SECOND}
_MOST_HELD = 8192
_MOST_CONNECTIONS = 10_000
_WINDOW = 2**16


@dataclass(slots=True)
class Side:
    stream: Stream = field(default_factory=Stream)
    framer: Framer = field(default_factory=Framer)
    # The number of its SYN, and where the connection before it on these ports left off.
    syn: int | None = None
    former: int | None = None


@dataclass(slots=True)
class Connection:
    ends: tuple[str, str]
    opened: int
    last: int
    sides: tuple[Side, Side] = field(default_factory=lambda: (Side(), Side()))
    circuit: Circuit = field(default_factory=Circuit)
    # While one side waits, the pieces of both do, so that the circuit gets them in order of time.
    held: list[tuple[int, int, Piece]] = field(default_factory=list)
    closed: bool = False

    @property
    def waits(self) -> bool:
        a, b = self.sides
        return bool(a.stream.ahead or b.stream.ahead or a.framer.arrivals or b.framer.arrivals)

    @property
    def waiting_since(self) -> int | None:
        times = (part.waiting_since for side in self.sides for part in (side.stream, side.framer))
        return min((time for time in times if time is not None), default=None)

    def hold(self, index: int, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            self.held.append((piece[0], index, piece))

    def deliver(self, index: int, deliveries: Iterable[Delivery]) -> None:
        framer = self.sides[index].framer
        for when, data, missing, fin in deliveries:
            if fin:
                self.hold(index, [*framer.end(when), (when, "fin", b"", 0)])
            else:
                self.hold(index, framer.gap(when, missing) if missing else framer.feed(when, data))

    def give_up(self, until: int) -> None:
        for index, side in enumerate(self.sides):
            self.deliver(index, side.stream.give_up(until))
            since = side.framer.waiting_since
            if since is not None and since <= until:
                self.hold(index, side.framer.decide())

    def is_new(self, index: int, now: int, seq: int, flags: int) -> bool:
        """Whether a SYN opens another connection on the same ports."""
        side, age = self.sides[index], now - self.opened
        if side.syn == seq:
            # Some small devices always start from the same number.
            used = side.stream.next != seq + 1 & MASK
            return not flags & ACK and (age > _SECOND if self.closed else used and age > _TIMEOUT)
        if side.syn is not None or side.stream.started or age > _TIMEOUT:
            return True
        return side.stream.next is not None and not 0 < distance(side.stream.next, seq) < _WINDOW


@dataclass(slots=True)
class _Memory:
    now: int = 0
    connections: dict[str, Connection] = field(default_factory=dict)


_SAVED = TypeAdapter(
    tuple[_Memory], config=ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
)


class Decoder:
    def __init__(self, saved: bytes | None = None) -> None:
        memory = _Memory() if saved is None else _SAVED.validate_json(zlib.decompress(saved))[0]
        self._now, self._connections = memory.now, memory.connections
        self._waiting = {key for key, conn in self._connections.items() if conn.waits}
        self._rows: list[Row] = []
        self._settled = self._number = 0

    def save(self) -> bytes:
        memory = _Memory(self._now, dict(sorted(self._connections.items())))
        return zlib.compress(_SAVED.dump_json((memory,)), 1)

    def feed(self, segments: Iterable[Segment]) -> list[Row]:
        """Take segments in order of time, and give the rows that they settle."""
        for time, sender, receiver, seq, ack, flags, size, data in segments:
            before = self._now
            if time == before >> _TURN_BITS:
                self._now = min(before + 1, before | _LAST_TURN)
            else:
                self._now, self._settled, self._number = time << _TURN_BITS, time, 0
                if self._now // _SECOND != before // _SECOND:
                    self._pass_time(before)
            index = sender > receiver
            key = f"{receiver} {sender}" if index else f"{sender} {receiver}"
            self._take(key, index, seq, ack, flags, size, data)
        rows, self._rows = self._rows, []
        return rows

    def finish(self, quiet_since: int = NEVER) -> tuple[list[Row], bool]:
        """Return the rows that remain if no more segments come. This uses the decoder up.

        Parts that are unfinished only since after `quiet_since` are left out; the flag says so.
        """
        self._settled, self._number, left_out = NEVER, 0, False
        until = quiet_since << _TURN_BITS
        for _, connection in sorted(self._connections.items()):
            if connection.last <= until:
                self._end(connection)
                continue
            connection.give_up(until)
            self._release(connection)
            left_out = True
        return self._rows, left_out

    def _take(
        self, key: str, index: int, seq: int, ack: int, flags: int, size: int, data: bytes
    ) -> None:
        now = self._now
        connection = self._connections.get(key) or self._open(key)
        if flags & SYN:
            connection = self._synchronise(key, connection, index, seq, flags)
            seq = seq + 1 & MASK
        side = connection.sides[index]
        stream = side.stream
        if seq != stream.next and stream.next is not None and not flags & RST:
            offset = distance(seq, stream.next)
            # A keep-alive probe may carry one octet of anything.
            if offset == -1 and size == 1 and stream.started:
                size, data = 0, b""
            # A stray copy from the connection that had these ports before.
            behind_former = -1 if side.former is None else distance(side.former, seq + size)
            if abs(offset) > _WINDOW > behind_former >= 0:
                return
            late = stream.late_parts(seq, data) if offset < 0 else []
            for start, part in late:
                # Too late to be put in its place, it is read as a stream of its own.
                self._take(key + " late", index, start, 0, 0, len(part), part)
            repeats = offset + size <= 0 and now - connection.last > _QUIET
            if data and not late and (abs(offset) > FAR or repeats):
                connection = self._open(key)
                text = "Gap in the capture: the TCP sequence numbers start anew"
                self._list(connection, [(now, index, "gap", text, b"", False)])
                side = connection.sides[index]
                stream = side.stream
        connection.last = now

        if flags & RST:
            connection.hold(index, [(now, "rst", b"", 0)])
        elif seq == stream.next and stream.started and not (stream.ahead or stream.finished):
            # The usual case: it is what was due.
            if data:
                stream.next, stream.complete_at = seq + len(data) & MASK, now
                connection.hold(index, side.framer.feed(now, data))
        else:
            connection.deliver(index, stream.add(now, seq, data))
        if not flags & RST and (flags & FIN or size > len(data)):
            connection.deliver(index, stream.add(now, seq + size & MASK, b"", flags & FIN > 0))
        if flags & (FIN | RST):
            connection.closed = True
        other = connection.sides[1 - index].stream
        if flags & ACK and ack and other.next not in (None, ack):
            # What the other end has received, we should have seen.
            other.add(now, ack, b"")

        if connection.waits:
            self._waiting.add(key)
            a, b = connection.sides
            if len(connection.held) + len(a.stream.ahead) + len(b.stream.ahead) > _MOST_HELD:
                since = connection.waiting_since or now
                connection.give_up((since + now) // 2)
                self._release(connection)
        elif connection.held:
            self._release(connection, waits=False)

    def _synchronise(
        self, key: str, connection: Connection, index: int, seq: int, flags: int
    ) -> Connection:
        if connection.is_new(index, self._now, seq, flags):
            connection = self._open(key)
        side = connection.sides[index]
        if side.syn is None:
            side.syn, side.framer.hunting = seq, False
            connection.hold(index, [(self._now, "syn_ack" if flags & ACK else "syn", b"", 0)])
            side.stream.complete_at = self._now
            connection.deliver(index, side.stream.open(seq))
        return connection

    def _open(self, key: str) -> Connection:
        first, second, *_ = key.split()
        connection = Connection((first, second), self._now, self._now)
        if old := self._connections.get(key):
            self._forget(key)
            for side, former in zip(connection.sides, old.sides, strict=True):
                side.former = former.stream.next
        if len(self._connections) >= _MOST_CONNECTIONS:
            by_worth = sorted(
                (other.circuit.state in ("call", "pvc"), other.last, name)
                for name, other in self._connections.items()
            )
            for *_, name in by_worth[: _MOST_CONNECTIONS // 2]:
                self._forget(name)
        self._connections[key] = connection
        return connection

    def _pass_time(self, before: int) -> None:
        now = self._now
        for key in sorted(self._waiting):
            connection = self._connections[key]
            if not connection.waits:
                self._waiting.remove(key)
            elif (connection.waiting_since or now) <= now - _TIMEOUT:
                connection.give_up(now - _TIMEOUT)
                self._release(connection)
        if now // _QUIET == before // _QUIET:
            return
        for key, connection in sorted(self._connections.items()):
            if now - connection.last > _KEPT.get(connection.circuit.state, _REMEMBERED):
                self._forget(key)
                continue
            # So that the memory comes out the same wherever the recording began.
            for side in connection.sides:
                side.stream.missed = [
                    gap for gap in side.stream.missed if now - gap[2] < _REMEMBERED
                ]
                if now - connection.opened > _REMEMBERED:
                    side.syn = side.former = None
            if now - connection.opened > _REMEMBERED:
                connection.opened = 0

    def _forget(self, key: str) -> None:
        self._waiting.discard(key)
        self._end(self._connections.pop(key))

    def _end(self, connection: Connection) -> None:
        last = connection.last
        connection.give_up(last)
        for index, side in enumerate(connection.sides):
            connection.hold(index, [*side.framer.end(last), (last, "end", b"", 0)])
        self._release(connection)

    def _release(self, connection: Connection, waits: bool = True) -> None:
        """Pass the circuit the held pieces that no earlier piece can precede any more."""
        held, connection.held = connection.held, []
        if len(held) > 1:
            held.sort(key=itemgetter(0))
        since = connection.waiting_since if waits else None
        entries: list[Entry] = []
        for entry in held:
            if since is not None and entry[0] > since:
                connection.held.append(entry)
            else:
                connection.circuit.take(entry[1], entry[2], entries)
        self._list(connection, entries)

    def _list(self, connection: Connection, entries: list[Entry]) -> None:
        ends, settled = connection.ends, self._settled
        for when, side, kind, text, octets, q in entries:
            time, turn, number = when >> _TURN_BITS, when & _LAST_TURN, self._number
            row = time, ends[side], ends[1 - side], kind, text, octets, q, turn, settled, number
            self._rows.append(row)
            self._number += 1
