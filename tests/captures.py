"""Builds captures from the RFCs, with none of the product's code. Also runs tshark."""

import struct
import subprocess
from dataclasses import dataclass, replace
from ipaddress import ip_address

from tests.support import program

T0 = 1_772_434_800_000_000  # 2026-03-02 07:00 UTC
A, B = "192.0.2.1:40001", "192.0.2.9:1998"
FIN, SYN, RST, ACK = 1, 2, 4, 16

CALL = bytes.fromhex("10010b341234567006420707430202")
ACCEPT, CLEAR, RESET, RESET_DONE = map(
    bytes.fromhex, ("10010f", "1001130943", "10011b0701", "10011f")
)


def xot(*packets):
    return b"".join(struct.pack(">HH", 0, len(packet)) + packet for packet in packets)


def data(send, payload, more=False, modulo=8, q=False):
    if modulo == 8:
        return bytes([0x10 | q << 7, 1, more << 4 | send % 8 << 1]) + payload
    return bytes([0x20 | q << 7, 1, send % 128 << 1, more]) + payload


def packets(messages, size=128, modulo=8, first=0):
    """The data packets of some messages, as M-bit runs."""
    parts = [
        (message[at : at + size], at + size < len(message))
        for message in messages
        for at in range(0, len(message), size)
    ]
    return [data(first + n, part, more, modulo) for n, (part, more) in enumerate(parts)]


@dataclass(frozen=True)
class Segment:
    time: int
    sender: str
    receiver: str
    seq: int
    ack: int
    flags: int
    data: bytes = b""

    @property
    def row(self):
        """The segment as the decoder takes it."""
        numbers = self.seq % 2**32, self.ack % 2**32, self.flags, len(self.data)
        return (self.time, self.sender, self.receiver, *numbers, self.data)

    def part(self, start, end=None):
        return replace(self, seq=self.seq + start, data=self.data[start:end])


class Connection:
    """A TCP connection, with a segment every 10 ms."""

    def __init__(self, a=A, b=B, seqs=(1000, 700_000), time=T0, handshake=True):
        self.a, self.b, self.time = a, b, time
        self.seqs, self.segments = dict(zip((a, b), seqs, strict=True)), []
        if handshake:
            self.send(a, flags=SYN)
            self.send(b, flags=SYN | ACK)
            self.send(a)

    def send(self, sender, octets=b"", flags=ACK):
        receiver = self.b if sender == self.a else self.a
        self.time += 10_000
        ack = self.seqs[receiver] if flags & ACK else 0
        self.segments.append(
            Segment(self.time, sender, receiver, self.seqs[sender], ack, flags, octets)
        )
        self.seqs[sender] += len(octets) + bool(flags & (SYN | FIN))
        return self.segments[-1]

    def say(self, *said, sender=None):
        for packet in said:
            self.send(sender or self.a, xot(packet))
        return self

    def call(self):
        return self.say(CALL).say(ACCEPT, sender=self.b)


def _end(end):
    address, _, port = end.rpartition(":")
    return ip_address(address.strip("[]")).packed, int(port)


def tcp(segment, options=b""):
    ports = _end(segment.sender)[1], _end(segment.receiver)[1]
    numbers = segment.seq % 2**32, segment.ack % 2**32
    size = (20 + len(options)) // 4 << 4
    return (
        struct.pack(">HHIIBBH4x", *ports, *numbers, size, segment.flags, 9000)
        + options
        + segment.data
    )


def ip(segment, body=None, options=b"", fragment=None, protocol=6):
    """`fragment` is an identity, an offset, and whether more follow."""
    addresses = _end(segment.sender)[0] + _end(segment.receiver)[0]
    body = tcp(segment) if body is None else body
    identity, offset, more = fragment or (0, 0, False)
    if len(addresses) == 8:
        first, size = 0x45 + len(options) // 4, 20 + len(options) + len(body)
        head = struct.pack(
            ">BxHHHBB2x", first, size, identity, more << 13 | offset // 8, 64, protocol
        )
        return head + addresses + options + body
    if fragment:
        body, protocol = struct.pack(">BxHI", protocol, offset | more, identity) + body, 44
    if options:
        body, protocol = bytes([protocol, 0, 1, 4, 0, 0, 0, 0]) + body, 0
    return struct.pack(">IHBB", 6 << 28, len(body), protocol, 64) + addresses + body


def ether_type(datagram):
    return b"\x08\x00" if datagram[0] >> 4 == 4 else b"\x86\xdd"


def ethernet(datagram, tags=b""):
    return (b"\x02" * 12 + tags + ether_type(datagram) + datagram).ljust(60, b"\0")


def frames(segments):
    return [(segment.time, ethernet(ip(segment))) for segment in segments]


def pcap(timed_frames, link=1, order="<", nanoseconds=False, snap=2**18):
    magic, scale = (0xA1B23C4D, 1000) if nanoseconds else (0xA1B2C3D4, 1)
    return struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, snap, link) + b"".join(
        struct.pack(
            order + "4I", time // 10**6, time % 10**6 * scale, len(frame[:snap]), len(frame)
        )
        + frame[:snap]
        for time, frame in timed_frames
    )


def block(kind, body, order="<"):
    body += b"\0" * (-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def pcapng(interfaces, timed_frames, order="<"):
    """An interface is a link type, a resolution octet and an offset. They take frames in turn."""
    blocks = [block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)]
    for link, resolution, offset_s in interfaces:
        options = struct.pack(
            order + "HH4sHHB3xHHq4x", 2, 3, b"eth", 9, 1, resolution, 14, 8, offset_s
        )
        blocks.append(block(1, struct.pack(order + "H2xI", link, 0) + options, order))
    blocks.append(block(4, bytes(4), order))
    for number, (time, frame) in enumerate(timed_frames):
        index = number % len(interfaces)
        _, resolution, offset_s = interfaces[index]
        rate = 2 ** (resolution - 128) if resolution > 127 else 10**resolution
        ticks = -(-(time - offset_s * 10**6) * rate // 10**6)
        head = struct.pack(order + "5I", index, *divmod(ticks, 2**32), len(frame), len(frame))
        blocks.append(block(6, head + frame, order))
    return b"".join(blocks)


def save(path, segments):
    path.write_bytes(pcap(frames(segments)))
    return path


def tshark(path, *fields, options=()):
    command = [program("tshark"), "-n", "-r", path, *options, "-T", "fields"]
    command += [word for field in fields for word in ("-e", field)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.split("\t") for line in printed.splitlines()]


def epoch_micros(text):
    seconds, fraction = text.split(".")
    return int(seconds + fraction[:6])
