"""Puts one direction of a TCP connection in order, whatever order its segments were seen in."""

from dataclasses import dataclass, field
from heapq import heappop, heappush

FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10
MASK = 2**32 - 1
# Sequence numbers further apart than this are not taken to be of one connection.
FAR = 2**24

# When, the octets, how many are missing before them, and whether the sender has finished.
Delivery = tuple[int, bytes, int, bool]

_MOST_MISSED = 64


def distance(seq: int, origin: int) -> int:
    """How far `seq` is after `origin`, across the 32-bit wrap."""
    return (seq - origin + 2**31 & MASK) - 2**31


@dataclass(slots=True)
class Stream:
    # The sequence number that is due. It runs past 32 bits while anything is ahead.
    next: int | None = None
    # With no SYN, the first segment seen need not be the first one sent, so segments wait.
    started: bool = False
    finished: bool = False
    # When the stream became complete up to `next`.
    complete_at: int = 0
    # A heap of what waits: start, when, octets, FIN. One with no octets shows what has been sent.
    ahead: list[tuple[int, int, bytes, bool]] = field(default_factory=list)
    # The gaps that have been given up: start, size and when.
    missed: list[tuple[int, int, int]] = field(default_factory=list)

    @property
    def waiting_since(self) -> int | None:
        return min((when for _, when, _, _ in self.ahead), default=None)

    def open(self, seq: int) -> list[Delivery]:
        """Start after the SYN with this number."""
        origin = seq if self.next is None else self.next
        self.next, self.started = origin + distance(seq + 1, origin), True
        return self._drain()

    def add(self, when: int, seq: int, data: bytes, fin: bool = False) -> list[Delivery]:
        if self.next is None:
            self.next = seq
        start = self.next + distance(seq, self.next)
        if self.finished:
            return []
        if not (data or fin):
            worth_keeping = start > self.next if self.started else bool(self.ahead)
            if not worth_keeping or start - self.next > FAR:
                return []
        if data:
            heappush(self.ahead, (start, when, data, False))
        if fin or not data:
            heappush(self.ahead, (start + len(data), when, b"", fin))
        return self._drain() if self.started else []

    def give_up(self, until: int) -> list[Delivery]:
        """Stop waiting for whatever should have come before the segments seen up to `until`."""
        furthest = max((start for start, when, _, _ in self.ahead if when <= until), default=None)
        deliveries: list[Delivery] = []
        while furthest is not None and self.ahead and self.ahead[0][0] <= furthest:
            assert self.next is not None
            shown_at = self.ahead[0][1]
            while len(self.ahead) > 1 and self.ahead[0][2:] == (b"", False):
                shown_at = min(shown_at, heappop(self.ahead)[1])
            start, when, data, fin = self.ahead[0]
            missing, shown_at = start - self.next, min(shown_at, when)
            if not self.started:
                self.started = True
                self.missed.append((start - FAR & MASK, FAR, when))
            elif missing == 1 and not (data or fin):
                # A FIN counts as one octet, and may be all that was missed.
                self.ahead.clear()
                break
            else:
                self.complete_at = max(self.complete_at, shown_at)
                deliveries.append((self.complete_at, b"", missing, False))
                self.missed = [*self.missed[-_MOST_MISSED:], (self.next & MASK, missing, when)]
            self.next = start
            deliveries += self._drain()
        return deliveries

    def late_parts(self, seq: int, data: bytes) -> list[tuple[int, bytes]]:
        """The parts of a segment that had been given up, with their sequence numbers."""
        parts = []
        for start, size, _ in self.missed:
            offset = distance(start, seq)
            if part := data[max(0, offset) : max(0, offset + size)]:
                parts.append((seq + max(0, offset) & MASK, part))
        return parts

    def _drain(self) -> list[Delivery]:
        assert self.next is not None
        deliveries: list[Delivery] = []
        ready: list[tuple[int, bool, int, bytes]] = []
        while not self.finished:
            while self.ahead and self.ahead[0][0] <= self.next:
                start, when, data, fin = heappop(self.ahead)
                heappush(ready, (when, fin, start, data))
            if not ready:
                break
            # Of the segments that hold the next octet, the first to have come counts.
            when, fin, start, data = heappop(ready)
            data = data[self.next - start :]
            if data or (fin and start == self.next):
                self.next += len(data)
                self.complete_at, self.finished = max(self.complete_at, when), fin
                deliveries.append((self.complete_at, data, 0, fin))
        if self.finished:
            self.ahead.clear()
        if not self.ahead:
            self.next &= MASK
        return deliveries
