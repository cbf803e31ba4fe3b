"""The X.25 packet layer, modulo 8 and 128, with the PVC set-up packet of RFC 1613."""

import struct
from typing import NamedTuple

from psdk.errors import PsdkError

_TYPES = {
    0x0B: "call",
    0x0F: "call_accepted",
    0x13: "clear",
    0x17: "clear_confirmation",
    0x1B: "reset",
    0x1F: "reset_confirmation",
    0x23: "interrupt",
    0x27: "interrupt_confirmation",
    0xF1: "diagnostic",
    0xF3: "registration",
    0xF5: "pvc_setup",
    0xF7: "registration_confirmation",
    0xFB: "restart",
    0xFF: "restart_confirmation",
}
_FLOW_TYPES = {0x01: "receive_ready", 0x05: "receive_not_ready", 0x09: "reject"}
_CODES = {kind: code for code, kind in (_TYPES | _FLOW_TYPES).items()}
KINDS = ("data", *_CODES)

_ADDRESSED = ("call", "call_accepted", "clear", "clear_confirmation")
# The fewest and the most octets after the type.
_BODY_SIZES = {
    "call": (1, None),
    "clear": (1, None),
    "reset": (1, 2),
    "reset_confirmation": (0, 0),
    "interrupt": (1, 32),
    "interrupt_confirmation": (0, 0),
    "diagnostic": (1, None),
    "pvc_setup": (12, None),
    "restart": (1, 2),
    "restart_confirmation": (0, 0),
}
_PVC = struct.Struct(">BBBHBHBBBB")


class PacketError(PsdkError):
    """The octets are not an X.25 packet."""


class Facility(NamedTuple):
    code: int
    parameter: bytes


class PvcSetup(NamedTuple):
    """A PVC set-up. Windows and sizes are from the sender's side; sizes are powers of two."""

    status: int
    initiator: str
    initiator_lcn: int
    responder: str
    responder_lcn: int
    window_in: int = 2
    window_out: int = 2
    size_in_log2: int = 7
    size_out_log2: int = 7
    version: int = 0x81


class Packet(NamedTuple):
    """An X.25 packet. A field that the packet does not carry is None, which differs from 0."""

    kind: str
    lcn: int
    modulo: int = 8
    user_data: bytes = b""
    # P(S) and P(R).
    send: int | None = None
    receive: int | None = None
    # The M, Q and D bits.
    more: bool = False
    qualified: bool = False
    delivery: bool = False
    cause: int | None = None
    diagnostic: int | None = None
    called: str | None = None
    calling: str | None = None
    # With the A bit: the called and the calling address's type and numbering plan, a digit each.
    address_plans: tuple[str, str] | None = None
    facilities: tuple[Facility, ...] = ()
    pvc: PvcSetup | None = None


def decode(raw: bytes) -> Packet:
    if len(raw) < 3:
        raise PacketError(f"a packet has at least 3 octets, and this has {len(raw)}")
    first, code = raw[0], raw[2]
    lcn, format_bits = (first & 0x0F) << 8 | raw[1], first >> 4 & 3
    if format_bits not in (1, 2):
        raise PacketError(f"its modulo bits are {format_bits:02b}, for neither modulo 8 nor 128")
    modulo = 8 if format_bits == 1 else 128
    if not code & 1:
        if modulo == 8:
            send, receive, more, data = code >> 1 & 7, code >> 5, code & 0x10, raw[3:]
        elif len(raw) > 3:
            send, receive, more, data = code >> 1, raw[3] >> 1, raw[3] & 1, raw[4:]
        else:
            raise PacketError("a modulo 128 data packet has at least 4 octets, and this has 3")
        return Packet(
            "data", lcn, modulo, data, send, receive, more > 0, first > 0x7F, first & 0x40 > 0
        )
    if kind := _FLOW_TYPES.get(code & 0x1F if modulo == 8 else code):
        size = 3 if modulo == 8 else 4
        if len(raw) != size:
            raise PacketError(f"a {kind} packet has {size} octets, and this has {len(raw)}")
        return Packet(kind, lcn, modulo, receive=code >> 5 if modulo == 8 else raw[3] >> 1)
    if code not in _TYPES:
        raise PacketError(f"its type {code:02X} is not one of X.25")
    packet = Packet(_TYPES[code], lcn, modulo, delivery=first & 0x40 > 0)
    return _with_body(packet, raw[3:], long_addresses=first > 0x7F)


def _with_body(packet: Packet, body: bytes, long_addresses: bool) -> Packet:
    kind = packet.kind
    fewest, most = _BODY_SIZES.get(kind, (0, None))
    if len(body) < fewest or (most is not None and len(body) > most):
        fault = "short" if len(body) < fewest else "long"
        raise PacketError(f"{len(body) + 3} octets are too {fault} for a {kind} packet")
    if kind == "pvc_setup":
        return packet._replace(pvc=_pvc(body))
    if kind == "diagnostic":
        return packet._replace(diagnostic=body[0], user_data=body[1:])
    if kind in ("clear", "reset", "restart"):
        packet = packet._replace(cause=body[0], diagnostic=body[1] if body[1:] else None)
        body = body[2:]
    if kind not in _ADDRESSED or not body:
        return packet._replace(user_data=body)

    if long_addresses:
        if len(body) < 2:
            raise PacketError("it ends within its address lengths")
        called_size, calling_size, body = body[0], body[1], body[2:]
    else:
        called_size, calling_size, body = body[0] & 0x0F, body[0] >> 4, body[1:]
    size = (called_size + calling_size + 1) // 2
    if len(body) < size:
        raise PacketError(f"its addresses need {size} octets, and {len(body)} are left")
    digits, body = body[:size].hex(), body[size:]
    called, calling = digits[:called_size], digits[called_size : called_size + calling_size]
    if long_addresses:
        packet = packet._replace(address_plans=(called[:2], calling[:2]))
        called, calling = called[2:], calling[2:]
    # Some senders stop after the addresses.
    size, body = body[0] if body else 0, body[1:]
    if len(body) < size:
        raise PacketError(f"its facilities need {size} octets, and {len(body)} are left")
    return packet._replace(
        called=called, calling=calling, facilities=_facilities(body[:size]), user_data=body[size:]
    )


def _facilities(field: bytes) -> tuple[Facility, ...]:
    """Split the facilities. A code's top two bits give its size, so unknown ones are kept too."""
    facilities, at = [], 0
    while at < len(field):
        code, start, size = field[at], at + 1, (field[at] >> 6) + 1
        if size == 4:
            start, size = start + 1, int.from_bytes(field[start : start + 1])
        at = start + size
        if at > len(field):
            raise PacketError(f"facility {code:02X} runs past the end of the facilities")
        facilities.append(Facility(code, field[start:at]))
    return tuple(facilities)


def _pvc(body: bytes) -> PvcSetup:
    version, status, first_size, first_lcn, second_size, second_lcn, *flow = _PVC.unpack_from(body)
    # One character for each octet, whatever they are.
    names = body[_PVC.size :].decode("latin-1")
    if len(names) != first_size + second_size:
        raise PacketError(
            f"its interface names need {first_size + second_size} octets, and {len(names)} are left"
        )
    setup = PvcSetup(status, names[:first_size], first_lcn, names[first_size:], second_lcn, *flow)
    return setup._replace(version=version)


def encode(packet: Packet) -> bytes:
    """The packet's octets. A packet that would not be read back as it is given is refused."""
    try:
        raw = _encode(packet)
    except (KeyError, ValueError, struct.error) as error:
        raise PacketError(f"{packet} cannot be encoded: {error}") from None
    if (read := decode(raw)) != packet:
        raise PacketError(f"{packet} cannot be encoded: it would be read as {read}")
    return raw


def _encode(packet: Packet) -> bytes:
    kind, send, receive = packet.kind, packet.send or 0, packet.receive or 0
    top = packet.qualified or packet.address_plans is not None
    first = top << 7 | packet.delivery << 6 | {8: 0x10, 128: 0x20}[packet.modulo] | packet.lcn >> 8
    head = bytes([first, packet.lcn & 0xFF])
    if packet.receive is not None:
        code = send << 1 if kind == "data" else _CODES[kind]
        if packet.modulo == 8:
            return head + bytes([receive << 5 | packet.more << 4 | code]) + packet.user_data
        return head + bytes([code, receive << 1 | packet.more]) + packet.user_data
    head += bytes(n for n in (_CODES[kind], packet.cause, packet.diagnostic) if n is not None)
    if pvc := packet.pvc:
        ends = (len(pvc.initiator), pvc.initiator_lcn, len(pvc.responder), pvc.responder_lcn)
        flow = (pvc.window_in, pvc.window_out, pvc.size_in_log2, pvc.size_out_log2)
        names = (pvc.initiator + pvc.responder).encode("latin-1")
        return head + _PVC.pack(pvc.version, pvc.status, *ends, *flow) + names
    if packet.called is not None and packet.calling is not None:
        plans = packet.address_plans
        called, calling = packet.called, packet.calling
        if plans:
            called, calling = plans[0] + called, plans[1] + calling
        head += bytes([len(called), len(calling)] if plans else [len(calling) << 4 | len(called)])
        head += bytes.fromhex(called + calling + "0" * (len(called + calling) % 2))
        facilities = b"".join(
            bytes([code, len(parameter)] if code >= 0xC0 else [code]) + parameter
            for code, parameter in packet.facilities
        )
        head += bytes([len(facilities)]) + facilities
    return head + packet.user_data
