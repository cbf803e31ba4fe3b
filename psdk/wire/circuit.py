"""One virtual circuit: joins M-bit runs into messages, and follows the call.

No octets are joined across anything that may have come between them. What is not known to be a
whole message is listed as a fragment.
"""

from dataclasses import dataclass, field
from functools import lru_cache

from psdk.wire import x25, xot
from psdk.wire.x25_words import describe, in_hex

LONGEST_MESSAGE = 2**20
KINDS = (
    *x25.KINDS,
    *("connect", "disconnect", "connection_refused", "connection_lost"),
    *("gap", "fragment", "undecodable", "out_of_sequence"),
)

# When, the side that sent it, the kind, the text, the octets, and the Q bit. The text of a message
# is only a reservation, if there is one: its meaning is for the codebook.
Entry = tuple[int, int, str, str, bytes, bool]

_PACKET_SIZE_FACILITY = 0x42
_NO_START = "its start is missing"
_RESETS = ("reset", "restart")
# After one of these, its sender counts from 0.
_FRESH_STARTS = (
    *("call", "call_accepted", "pvc_setup", "clear", "clear_confirmation"),
    *(*_RESETS, "reset_confirmation", "restart_confirmation"),
)

_decode = lru_cache(1024)(x25.decode)
_describe = lru_cache(1024)(describe)


@dataclass(slots=True)
class Flow:
    """The messages of one direction."""

    parts: list[bytes] = field(default_factory=list)
    size: int = 0
    qualified: bool = False
    # The next P(S). None until the set-up or a data packet has been seen.
    expected: int | None = None
    # Why the message under way is not whole, or may not be.
    broken: str = ""
    doubt: str = "the capture starts here"
    # How many octets have gone unread since the last data packet.
    unread: int = 0
    # The other side has reset, and what this side sent before it knew may still come.
    resetting: bool = False
    # The size of a packet with the M bit: as it should be, and as it was once one has been seen.
    agreed_size: int = 128
    full_size: int | None = None


@dataclass(slots=True)
class Circuit:
    flows: tuple[Flow, Flow] = field(default_factory=lambda: (Flow(), Flow()))
    # unknown, opening, idle, call, pvc, cleared or closed.
    state: str = "unknown"

    def take(self, side: int, piece: xot.Piece, entries: list[Entry]) -> None:
        """Handle a piece from the framer, or a `syn`, `syn_ack`, `fin`, `rst` or `end`."""
        when, what, octets, missing = piece
        flow = self.flows[side]

        if what == "packet":
            try:
                packet = _decode(octets)
            except x25.PacketError as error:
                text = f"Not an X.25 packet: {error}"
                entries.append((when, side, "undecodable", text, octets, False))
                return
            if packet.kind == "data":
                self._data(when, side, packet, entries)
            else:
                self._control(when, side, packet, entries)
                entries.append((when, side, packet.kind, _describe(packet), octets, False))
        elif what in ("syn", "syn_ack"):
            flow.doubt = ""
            if self.state in ("unknown", "opening"):
                self.state = "opening" if what == "syn" else "idle"
            if what == "syn":
                entries.append((when, side, "connect", "TCP connection requested", b"", False))
        elif what in ("fin", "rst"):
            for end in (side,) if what == "fin" else (0, 1):
                self._drop(when, end, "the connection closed", entries)
            if self.state != "closed":
                entries.append((when, side, *self._closing(what), b"", False))
            self.state = "closed"
        elif what == "end":
            self._drop(when, side, "the recording has no more of it", entries)
        else:
            self._unread(when, side, what, octets, missing, entries)

    def _closing(self, what: str) -> tuple[str, str]:
        how = "TCP connection closed" if what == "fin" else "TCP connection reset"
        if self.state == "opening" and what == "rst":
            return "connection_refused", "TCP connection refused"
        if self.state != "call":
            return "disconnect", how
        if any(flow.unread for flow in self.flows):
            return "disconnect", f"{how}; a Clear may be in the gap"
        return "connection_lost", f"{how} with no Clear"

    def _unread(
        self, when: int, side: int, what: str, octets: bytes, missing: int, entries: list[Entry]
    ) -> None:
        flow = self.flows[side]
        count = f"{missing or len(octets):,} octet(s)"
        kind, text = "gap", f"Gap in the capture: {count} missing"
        if what == "skipped":
            text = f"Gap in the capture: {count} skipped, of a packet whose start is missing"
        elif what == "unended":
            kind, text = "fragment", f"Part of a packet, {count}: the rest did not come"
        elif what == "junk":
            kind, text = "undecodable", f"Not XOT: {xot.header_fault(octets)}; {count} skipped"
        if what != "cut":
            flow.unread += missing + len(octets)
            self._drop(when, side, "octets after it could not be read", entries)
        elif packet := _start_of_data(octets):
            # The cut packet's header tells whether the message goes on.
            self._follow(when, side, packet, entries)
            self._drop(when, side, "a gap in the capture follows", entries)
            flow.broken, flow.doubt = _NO_START if packet.more else "", ""
        elif octets:
            flow.unread += missing + len(octets)
        entries.append((when, side, kind, text, octets, False))

    def _control(self, when: int, side: int, packet: x25.Packet, entries: list[Entry]) -> None:
        kind = packet.kind
        if kind in _FRESH_STARTS:
            why = f"a {kind.replace('_', ' ')} packet came"
            self._drop(when, side, why, entries)
            flow, other = self.flows[side], self.flows[1 - side]
            flow.expected, flow.unread, flow.resetting = 0, 0, False
            flow.broken = flow.doubt = ""
            if kind in (*_RESETS, "clear", "call"):
                self._drop(when, 1 - side, why, entries)
                other.resetting = True
        if packet.pvc:
            self.flows[side].agreed_size = 2 ** min(12, packet.pvc.size_out_log2)
        for code, sizes in packet.facilities:
            if code == _PACKET_SIZE_FACILITY:
                called = 1 - side if kind == "call" else side
                for end, size in zip((called, 1 - called), sizes, strict=True):
                    self.flows[end].agreed_size = 2 ** min(12, size)
        if self.state == "closed":
            return
        if kind in ("clear", "clear_confirmation"):
            self.state = "cleared"
        elif kind == "pvc_setup":
            self.state = "pvc"
        elif kind in ("call", "call_accepted") or self.state == "unknown":
            self.state = "call"

    def _data(self, when: int, side: int, packet: x25.Packet, entries: list[Entry]) -> None:
        flow, data = self.flows[side], packet.user_data
        self._follow(when, side, packet, entries)
        if flow.parts and packet.qualified != flow.qualified:
            self._drop(when, side, "the Q bit changed within it", entries)
        if flow.size + len(data) > LONGEST_MESSAGE:
            flow.broken = f"it is longer than the limit of {LONGEST_MESSAGE:,} octets"
            self._drop(when, side, "", entries)
        if packet.more:
            if data:
                flow.parts.append(data)
                flow.size, flow.full_size = flow.size + len(data), len(data)
                flow.qualified = packet.qualified
            return
        if flow.broken:
            flow.parts.append(data)
            self._drop(when, side, "", entries)
        else:
            if flow.parts:
                data, flow.parts, flow.size = b"".join([*flow.parts, data]), [], 0
            doubt = flow.doubt and f"its start may be missing: {flow.doubt}"
            entries.append((when, side, "data", doubt, data, packet.qualified))
        flow.broken = flow.doubt = ""

    def _follow(self, when: int, side: int, packet: x25.Packet, entries: list[Entry]) -> None:
        """Check the P(S), and judge whether this packet can be the first of a message."""
        flow, send = self.flows[side], packet.send or 0
        if self.state in ("unknown", "opening", "idle"):
            self.state = "call"
        if flow.resetting and send == 0 and flow.expected != 0:
            flow.broken, flow.doubt, flow.resetting = "", "", False
        elif flow.unread:
            _after_gap(flow, packet)
        elif flow.expected not in (None, send):
            self._drop(when, side, "the next packet is out of sequence", entries)
            text = f"Out of sequence: P(S) is {send}, and {flow.expected} was due"
            entries.append((when, side, "out_of_sequence", text, b"", False))
            flow.doubt = "it is out of sequence"
        flow.expected, flow.unread = (send + 1) % packet.modulo, 0

    def _drop(self, when: int, side: int, why: str, entries: list[Entry]) -> None:
        """List the message under way as a fragment. What is left of it will be one too."""
        flow = self.flows[side]
        if flow.parts:
            octets = b"".join(flow.parts)
            reasons = " and ".join(filter(None, (flow.broken, why)))
            text = f"Part of a message, as {reasons}: {in_hex(octets)}"
            entries.append((when, side, "fragment", text, octets, flow.qualified))
            flow.parts, flow.size, flow.broken = [], 0, flow.broken or _NO_START


def _start_of_data(octets: bytes) -> x25.Packet | None:
    try:
        packet = x25.decode(octets)
    except x25.PacketError:
        return None
    return packet if packet.kind == "data" else None


def _after_gap(flow: Flow, packet: x25.Packet) -> None:
    """Judge by a gap's size whether it can hide a packet with the M bit, which is always full."""
    if flow.expected is None:
        flow.doubt = flow.doubt or "it follows a gap"
        return
    lost = ((packet.send or 0) - flow.expected) % packet.modulo
    header = 7 if packet.modulo == 8 else 8
    full = header + (flow.full_size or (len(packet.user_data) if packet.more else 0))
    sure_of_size = full > header
    if not sure_of_size:
        full += flow.agreed_size
    if flow.unread < full + header * max(0, lost - 1):
        # If a data packet was lost, it ended its message.
        if lost:
            flow.broken, flow.doubt = "", "" if sure_of_size else "it follows a gap"
    elif sure_of_size or flow.unread == lost * full:
        flow.broken = "its start may be in the gap"
    else:
        flow.doubt = "it follows a gap"
