"""X.25 packets in words. A code always shows beside its meaning: vendors bend the meanings."""

from collections.abc import Iterator

from psdk.wire.x25 import Facility, Packet, PvcSetup

# One value means different things in the three packets.
_CAUSES = {
    "clear": {
        0x01: "the number is busy",
        0x03: "a facility request is invalid",
        0x05: "the network is congested",
        0x09: "out of order",
        0x0B: "access is barred",
        0x0D: "the number is not obtainable",
        0x11: "remote procedure error",
        0x13: "local procedure error",
        0x15: "the transit network is out of order",
        0x19: "reverse charging is not accepted",
        0x21: "the destination is incompatible",
        0x29: "fast select is not accepted",
        0x39: "the destination is absent",
    },
    "reset": {
        0x01: "out of order",
        0x03: "remote procedure error",
        0x05: "local procedure error",
        0x07: "the network is congested",
        0x09: "the remote terminal is working again",
        0x0F: "the network is working again",
        0x11: "the destination is incompatible",
        0x1D: "the network is out of order",
    },
    "restart": {
        0x01: "local procedure error",
        0x03: "the network is congested",
        0x07: "the network is working again",
        0x7F: "a registration is confirmed",
    },
}
_STATES = ("r1", "r2", "r3", "p1", "p2", "p3", "p4", "p5", "p6", "p7", "d1", "d2", "d3")
_DIAGNOSTICS = {
    0: "no more is said",
    1: "wrong P(S)",
    2: "wrong P(R)",
    16: "wrong type of packet",
    **{17 + index: f"wrong type of packet in state {name}" for index, name in enumerate(_STATES)},
    32: "the packet is not allowed",
    33: "the packet cannot be identified",
    34: "a call on a one-way channel",
    35: "wrong type of packet for a PVC",
    36: "the channel is not assigned",
    37: "there is no subscription to Reject",
    38: "the packet is too short",
    39: "the packet is too long",
    40: "wrong format bits",
    41: "a Restart or Registration on a channel other than 0",
    42: "the type of packet does not go with a facility",
    43: "an Interrupt Confirmation out of turn",
    44: "an Interrupt out of turn",
    45: "a Reject out of turn",
    48: "a timer ran out",
    49: "a Call was not answered in time",
    50: "a Clear was not confirmed in time",
    51: "a Reset was not confirmed in time",
    52: "a Restart was not confirmed in time",
    53: "a call was not deflected in time",
    64: "trouble in setting up, clearing or registering",
    65: "a facility is not allowed",
    66: "a facility's parameter is not allowed",
    67: "wrong called address",
    68: "wrong calling address",
    69: "wrong length of the facilities",
    70: "incoming calls are barred",
    71: "no channel is free",
    72: "two calls collided",
    73: "a facility is asked for twice",
    74: "the address length should be 0",
    75: "the facility length should be 0",
    76: "an expected facility is missing",
    77: "a wrong facility between the terminals",
    78: "the call was redirected too often",
    80: "other trouble",
    81: "the terminal gave an improper cause",
    82: "the packet is not in whole octets",
    83: "the Q bit changed within a message",
    84: "trouble with the user identification",
    112: "international trouble",
    113: "trouble in the remote network",
    114: "trouble with the international protocol",
    115: "the international link is out of order",
    116: "the international link is busy",
    117: "trouble with a facility in the transit network",
    118: "trouble with a facility in the remote network",
    119: "trouble with international routing",
    120: "passing trouble with routing",
    121: "the called network is not known",
    122: "maintenance",
}
_PVC_STATUSES = {
    0x00: "a request, or success in a reply",
    0x08: "the other end disconnected",
    0x09: "the TCP connection was refused",
    0x0A: "TCP has no route",
    0x0B: "the TCP connection timed out",
    0x10: "connecting",
    0x11: "waiting for the reply",
    0x12: "connected",
    0x13: "there is no such interface",
    0x14: "the interface is down",
    0x15: "the interface is not X.25",
    0x16: "there is no such PVC",
    0x17: "the PVC is configured otherwise, or in use",
    0x18: "the flow control values differ",
    0x19: "the flow control values are not supported",
    0x1A: "protocol error",
}
_FACILITIES = {
    0x02: "throughput classes",
    0x03: "closed user group",
    0x04: "charging information",
    0x08: "called address modified",
    0x44: "transit network",
    0x47: "closed user group",
    0xC1: "call duration",
    0xC2: "segment count",
    0xC3: "call redirected",
}
_ADDRESS_EXTENSIONS = {0xC9: "called address extension", 0xCB: "calling address extension"}
# The marker after which the facilities are those between the two terminals.
_TERMINAL_MARKER = b"\x0f"
_SHOWN_OCTETS = 256


def in_hex(octets: bytes) -> str:
    rest = len(octets) - _SHOWN_OCTETS
    return octets[:_SHOWN_OCTETS].hex(" ") + (f" and {rest:,} more octets" if rest > 0 else "")


def describe(packet: Packet) -> str:
    title = "PVC set-up" if packet.pvc else packet.kind.replace("_", " ").capitalize()
    details = "; ".join(_details(packet))
    return f"{title}: {details}" if details else title


def _details(packet: Packet) -> Iterator[str]:
    if packet.send is not None:
        yield f"P(S) {packet.send}"
    if packet.receive is not None:
        yield f"P(R) {packet.receive}"
    if (cause := packet.cause) is not None:
        by_terminal = cause == 0 or cause > 0x7F
        meaning = "from the terminal" if by_terminal else _CAUSES[packet.kind].get(cause)
        yield f"cause 0x{cause:02X} ({meaning or 'not a standard one'})"
        if packet.diagnostic is None:
            yield "no diagnostic"
    if (code := packet.diagnostic) is not None:
        otherwise = "the network's or the terminal's own" if code > 127 else "not a standard one"
        yield f"diagnostic {code} ({_DIAGNOSTICS.get(code, otherwise)})"
    addresses = (("called", packet.called), ("calling", packet.calling))
    for (role, digits), plan in zip(addresses, packet.address_plans or ("", ""), strict=True):
        if digits:
            yield f"{role} {digits}" + (f" (type {plan[0]}, plan {plan[1]})" if plan else "")
    yield from _facilities(packet.facilities)
    if packet.pvc:
        yield from _pvc(packet.pvc)
    if packet.user_data:
        yield f"data {in_hex(packet.user_data)}"


def _facilities(facilities: tuple[Facility, ...]) -> Iterator[str]:
    marker = None
    for code, parameter in facilities:
        if code == 0:
            marker = parameter
        elif marker is None and (words := _standard_facility(code, parameter)):
            yield words
        else:
            names = {None: _FACILITIES, _TERMINAL_MARKER: _ADDRESS_EXTENSIONS}.get(marker, {})
            yield f"{names.get(code, f'facility 0x{code:02X}')} {parameter.hex(' ')}".strip()


def _standard_facility(code: int, parameter: bytes) -> str | None:
    both_ways = "{} from the called end and {} from the calling end"
    match code:
        case 0x01:
            wishes = (
                (0x01, "reverse charging"),
                (0x80, "fast select"),
                (0xC0, "the call may only be cleared"),
            )
            asked = [words for bits, words in wishes if parameter[0] & bits == bits]
            return ", ".join(asked) or "no reverse charging or fast select"
        case 0x42 if max(parameter) <= 12:
            return "packet size " + both_ways.format(*(2**log2 for log2 in parameter))
        case 0x43:
            return "window " + both_ways.format(*parameter)
        case 0x49:
            return f"transit delay {int.from_bytes(parameter)} ms"
        case 0xC6:
            # This facility may hold a password.
            return "user identification (not shown)"
    return None


def _pvc(pvc: PvcSetup) -> Iterator[str]:
    yield f"status 0x{pvc.status:02X} ({_PVC_STATUSES.get(pvc.status, 'not a standard one')})"
    yield f"initiator {pvc.initiator!r} channel {pvc.initiator_lcn}"
    yield f"responder {pvc.responder!r} channel {pvc.responder_lcn}"
    yield f"window {pvc.window_in} in and {pvc.window_out} out"
    yield f"packet size {2**pvc.size_in_log2} in and {2**pvc.size_out_log2} out"
