"""Takes the TCP segments out of captured frames. Checksums are not checked: cards fill them in."""

import struct
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address

from psdk.wire.pcap import Frame

# The columns of `records.SEGMENTS`.
Captured = tuple[int, str, str, int, int, int, int, bytes, int]

_IPV4, _IPV6, _TCP = 0x0800, 0x86DD, 6
_VLANS = (0x8100, 0x88A8, 0x9100)
_MPLS, _PPPOE = (0x8847, 0x8848), 0x8864
_SNAP = b"\xaa\xaa\x03\x00\x00\x00"
# For each link type: where its Ethernet type is, and where its header ends.
_TYPED_LINKS = {1: (12, 14), 104: (2, 4), 113: (14, 16), 276: (0, 20)}
# Raw IP and loopback: where the IP header starts.
_BARE_LINKS = {0: 4, 12: 0, 14: 0, 101: 0, 108: 4, 228: 0, 229: 0}
_ETHER_NAMES = {0x0806: "ARP", 0x88CC: "LLDP"}
_PROTOCOL_NAMES = {1: "ICMP", 2: "IGMP", 17: "UDP", 47: "GRE", 50: "IPsec", 58: "ICMPv6"}
_HOP_OPTIONS, _ROUTING, _FRAGMENT, _AUTHENTICATION, _DESTINATION_OPTIONS = 0, 43, 44, 51, 60

_IPV4_HEADER = struct.Struct(">BxHHHxB2x8s").unpack_from
_IPV6_HEADER = struct.Struct(">4xHBx32s").unpack_from
_TCP_HEADER = struct.Struct(">4sIIBB").unpack_from
_FRAGMENT_TIMEOUT_US = 30_000_000
_MOST_DATAGRAMS = 256
_MOST_FRAGMENT_OCTETS = 2**17
_UNFINISHED = "IP datagrams that lack a fragment"
_BROKEN = "frames with cut or damaged headers"


class _NotTcp(Exception):
    """The frame holds something other than TCP, which the message names."""


def endpoint(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


@lru_cache(4096)
def _endpoints(addresses: bytes, ports: bytes) -> tuple[str, str]:
    half = len(addresses) // 2
    return (
        endpoint(str(ip_address(addresses[:half])), int.from_bytes(ports[:2])),
        endpoint(str(ip_address(addresses[half:])), int.from_bytes(ports[2:])),
    )


class Network:
    def __init__(self) -> None:
        # How many frames held each other thing.
        self.others: Counter[str] = Counter()
        # For each datagram: when it began, and its fragments by offset, with whether more follow.
        self._datagrams: dict[tuple[bytes, int], tuple[int, dict[int, tuple[bytes, bool]]]] = {}

    def segments(self, frames: Iterable[Frame]) -> list[Captured]:
        segments: list[Captured] = []
        for number, time, link_type, frame, wire_size in frames:
            try:
                found = self._transport(time, frame, _ip_start(link_type, frame), wire_size)
                if found is None:
                    continue
                addresses, octets, size = found
                ports, seq, ack, offset, flags = _TCP_HEADER(octets)
                start = (offset >> 4) * 4
                if not 20 <= start <= size:
                    raise _NotTcp(_BROKEN)
            except _NotTcp as other:
                self.others[str(other)] += 1
            except (struct.error, IndexError):
                self.others[_BROKEN] += 1
            else:
                sender, receiver = _endpoints(addresses, ports)
                segments.append(
                    (time, sender, receiver, seq, ack, flags, size - start, octets[start:], number)
                )
        return segments

    def finish(self) -> None:
        if self._datagrams:
            self.others[_UNFINISHED] += len(self._datagrams)
            self._datagrams.clear()

    def _transport(
        self, time: int, frame: bytes, at: int, wire_size: int
    ) -> tuple[bytes, bytes, int] | None:
        """The addresses, the captured octets of TCP, and their true number. None for a fragment."""
        version, fragment = frame[at] >> 4, None
        if version == 4:
            first, size, identity, place, protocol, addresses = _IPV4_HEADER(frame, at)
            start, end = at + (first & 0x0F) * 4, at + size
            if start < at + 20:
                raise _NotTcp(_BROKEN)
            if place & 0x3FFF:
                fragment = identity, (place & 0x1FFF) * 8, place & 0x2000 > 0
        elif version == 6:
            size, protocol, addresses = _IPV6_HEADER(frame, at)
            protocol, start = _past_options(frame, protocol, at + 40)
            end = at + 40 + size
            if protocol == _FRAGMENT:
                protocol, place, identity = struct.unpack_from(">BxHI", frame, start)
                fragment, start = (identity, place & 0xFFF8, place & 1 > 0), start + 8
        else:
            raise _NotTcp(_BROKEN)
        if protocol not in (_TCP, _AUTHENTICATION, _DESTINATION_OPTIONS):
            raise _NotTcp(_PROTOCOL_NAMES.get(protocol, f"IP protocol {protocol}"))
        # A card that cuts up large segments itself is handed them with a length of 0.
        end = end if size else max(len(frame), wire_size)
        # Cutting at the IP length takes off Ethernet's padding, which would look like XOT.
        octets, size = frame[start:end], end - start
        if fragment:
            if len(octets) < size:
                raise _NotTcp(_BROKEN)
            identity, offset, more = fragment
            whole = self._joined(time, (addresses, identity), offset, octets, more)
            if whole is None:
                return None
            octets, size = whole, len(whole)
        if protocol != _TCP:
            protocol, start = _past_options(octets, protocol, 0)
            if protocol != _TCP:
                raise _NotTcp(f"IP protocol {protocol}")
            octets, size = octets[start:], size - start
        return addresses, octets, size

    def _joined(
        self, time: int, key: tuple[bytes, int], offset: int, octets: bytes, more: bool
    ) -> bytes | None:
        datagrams = self._datagrams
        if key in datagrams:
            began, fragments = datagrams[key]
            known = fragments.get(offset, (octets, more))[0]
            # The same number comes round again on another datagram.
            differs = known[: len(octets)] != octets[: len(known)]
            if differs or abs(time - began) > _FRAGMENT_TIMEOUT_US:
                self._give_up(key)
        elif len(datagrams) >= _MOST_DATAGRAMS:
            self._give_up(next(iter(datagrams)))
        _, fragments = datagrams.setdefault(key, (time, {}))
        if len(octets) >= len(fragments.get(offset, (b"", more))[0]):
            fragments[offset] = octets, more
        whole = b""
        for start in sorted(fragments):
            part, more = fragments[start]
            if start > len(whole):
                break
            whole += part[len(whole) - start :]
            if not more:
                del datagrams[key]
                return whole
        if sum(len(part) + 64 for part, _ in fragments.values()) > _MOST_FRAGMENT_OCTETS:
            self._give_up(key)
        return None

    def _give_up(self, key: tuple[bytes, int]) -> None:
        del self._datagrams[key]
        self.others[_UNFINISHED] += 1


def _past_options(octets: bytes, protocol: int, at: int) -> tuple[int, int]:
    while protocol in (_HOP_OPTIONS, _ROUTING, _DESTINATION_OPTIONS, _AUTHENTICATION):
        length = octets[at + 1]
        size = (length + 2) * 4 if protocol == _AUTHENTICATION else (length + 1) * 8
        protocol, at = octets[at], at + size
    return protocol, at


def _ip_start(link_type: int, frame: bytes) -> int:
    if link_type not in _TYPED_LINKS:
        if link_type not in _BARE_LINKS:
            raise _NotTcp(f"link type {link_type}, which is not read")
        return _BARE_LINKS[link_type]
    place, at = _TYPED_LINKS[link_type]
    kind = frame[place] << 8 | frame[place + 1]
    while kind != _IPV4 and kind != _IPV6:
        if kind in _VLANS:
            at += 4
        elif kind <= 1500 and frame.startswith(_SNAP, at):
            at += 8
        elif kind == _PPPOE and frame[at + 6 : at + 8] in (b"\x00\x21", b"\x00\x57"):
            return at + 8
        elif kind in _MPLS:
            while not frame[at + 2] & 1:
                at += 4
            return at + 4
        else:
            name = "LLC" if kind <= 1500 else f"Ethernet type 0x{kind:04X}"
            raise _NotTcp(_ETHER_NAMES.get(kind, name))
        kind = frame[at - 2] << 8 | frame[at - 1]
    return at
