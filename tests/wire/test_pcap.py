"""From the bytes of a capture to TCP segments."""

import gzip
import struct

import pytest

from psdk.wire.network import Network
from psdk.wire.pcap import NotCaptureError, Reader
from tests.captures import (
    Connection,
    block,
    data,
    epoch_micros,
    ether_type,
    ethernet,
    frames,
    ip,
    pcap,
    pcapng,
    tcp,
    tshark,
)

V4 = Connection().call().say(data(0, b"x" * 100)).segments
V6 = (
    Connection("[2001:db8::1]:40001", "[2001:db8::9]:1998").call().say(data(0, b"x" * 100)).segments
)
FRAMES = frames(V4)
LINKS = {
    "Ethernet with a checksum": (1, lambda packet: ethernet(packet) + b"\1\2\3\4"),
    "two VLAN tags": (1, lambda packet: ethernet(packet, bytes.fromhex("88a8 0005 8100 0007"))),
    "SNAP": (
        1,
        lambda packet: ethernet(packet, struct.pack(">H", len(packet) + 8) + b"\xaa\xaa\3\0\0\0"),
    ),
    "MPLS": (1, lambda packet: bytes(12) + bytes.fromhex("8847 00010040 00011140") + packet),
    "cooked": (
        113,
        lambda packet: bytes.fromhex("0000 0001 0006") + bytes(8) + ether_type(packet) + packet,
    ),
    "cooked 2": (
        276,
        lambda packet: (
            ether_type(packet) + bytes.fromhex("0000 00000002 0001 0006") + bytes(8) + packet
        ),
    ),
    "raw": (101, lambda packet: packet),
    "loopback": (0, lambda packet: struct.pack("<I", 2 if packet[0] >> 4 == 4 else 24) + packet),
    "HDLC": (104, lambda packet: b"\x0f\0" + ether_type(packet) + packet),
}


def read(raw, step=2**20):
    reader = Reader()
    parts = (raw[at : at + step] for at in range(0, len(raw), step))
    found = [frame for part in parts for batch in reader.feed(part) for frame in batch]
    return found + reader.finish(), reader.damage


def timed(found):
    return [(time, octets) for _, time, _, octets, _ in found]


def segments(raw):
    return [row[:-1] for row in Network().segments(read(raw)[0])]


@pytest.mark.parametrize(("name", "count"), [("IEC104.pcap", 15), ("modbus.pcap", 102)])
def test_real_captures_read_as_in_tshark(real_data, name, count):
    path = real_data / "captures" / name
    rows = tshark(path, "frame.time_epoch", "ip.src", "tcp.srcport", "tcp.seq_raw", "tcp.payload")
    theirs = [
        (epoch_micros(t), f"{host}:{port}", int(seq), data) for t, host, port, seq, data in rows
    ]
    assert [(row[0], row[1], row[3], row[7].hex()) for row in segments(path.read_bytes())] == theirs
    assert len(read(path.read_bytes())[0]) == len(theirs) == count


def test_link_types_and_interface_clocks_read_as_in_tshark(tmp_path):
    clocks = [(6, 0), (9, 0), (3, 0), (128 + 30, 0), (6, 1_000_000_000)] * 2
    interfaces = [(link, *clock) for (link, _), clock in zip(LINKS.values(), clocks, strict=False)]
    sent = [(seg, wrap) for seg in V4 + V6 for _, wrap in LINKS.values()]
    made = [(seg.time, wrap(ip(seg))) for seg, wrap in sent]
    path = tmp_path / "a.pcapng"
    path.write_bytes(pcapng(interfaces, made))
    ours = segments(path.read_bytes())
    assert ours == [seg.row for seg, _ in sent]
    theirs = tshark(path, "frame.time_epoch", "tcp.len")
    assert [(row[0], row[6]) for row in ours] == [
        (epoch_micros(t), int(size)) for t, size in theirs
    ]


@pytest.mark.parametrize(
    "raw",
    [
        pcap(FRAMES),
        pcap(FRAMES, order=">", nanoseconds=True),
        pcap(FRAMES[:2]) + pcap(FRAMES[2:], order=">"),
        pcapng([(1, 9, 0)], FRAMES[:2], ">") + pcapng([(1, 6, 0)], FRAMES[2:]),
        gzip.compress(pcap(FRAMES)[:99], mtime=0)
        + gzip.compress(pcap(FRAMES)[99:], mtime=0)
        + bytes(9),
    ],
    ids=["pcap", "big-endian", "joined", "two sections", "two gzip members"],
)
def test_containers_fed_an_octet_at_a_time(raw):
    for step in (1, 7, len(raw)):
        found, damage = read(raw, step)
        assert (timed(found), damage) == (FRAMES, [])


@pytest.mark.parametrize("sent", [V4, V6], ids=["IPv4", "IPv6"])
def test_options_and_fragments(sent):
    options = bytes([1, 1, 1, 0])
    made = [(seg.time, ethernet(ip(seg, tcp(seg, options * 3), options))) for seg in sent]
    assert segments(pcap(made)) == [seg.row for seg in sent]

    last, body = sent[-1], tcp(sent[-1])
    spans = [(96, 200), (0, 16), (0, 16), (8, 48), (48, 96)]
    made = [(last.time, ethernet(ip(last, body[a:b], fragment=(7, a, b < 200)))) for a, b in spans]
    assert segments(pcap(made)) == [last.row]
    network = Network()
    assert network.segments(read(pcap(made[:-1]))[0]) == []
    network.finish()
    assert network.others == {"IP datagrams that lack a fragment": 1}


def test_offloaded_and_snapped_segments():
    datagram = ip(V4[-1])
    assert segments(pcap([(V4[-1].time, ethernet(datagram[:2] + b"\0\0" + datagram[4:]))])) == [
        V4[-1].row
    ]
    assert segments(pcap(FRAMES, snap=80))[-1][6:] == (107, V4[-1].data[:26])


@pytest.mark.parametrize(
    "make", [pcap, lambda frames: pcapng([(1, 6, 0)], frames)], ids=["pcap", "pcapng"]
)
def test_a_capture_cut_anywhere_gives_its_whole_frames_and_says_where(make):
    raw, ends = make(FRAMES), [len(make(FRAMES[:count])) for count in range(len(FRAMES) + 1)]
    for size in range(ends[0], len(raw)):
        found, damage = read(raw[:size])
        whole = sum(end <= size for end in ends[1:])
        assert timed(found) == FRAMES[:whole]
        told = [(fault.frame, fault.reason.partition(", ")[0]) for fault in damage]
        cut = [(whole + 1, f"at octet {ends[whole]}: the capture is cut off")]
        assert told == ([] if size in ends else cut)
    with pytest.raises(NotCaptureError):
        read(raw[:20])


@pytest.mark.parametrize("length", [2**31, 200_000, 160])
def test_frames_after_a_damaged_length_are_found(length):
    for make, offset in ((pcap, 8), (lambda frames: pcapng([(1, 6, 0)], frames), 4)):
        raw, at = bytearray(make(FRAMES)), len(make(FRAMES[:2]))
        struct.pack_into("<I", raw, at + offset, length)
        found, [damage] = read(bytes(raw))
        assert timed(found) == FRAMES[:2] + FRAMES[3:]
        assert (damage.frame, damage.reason.startswith(f"at octet {at}:")) == (3, True)


def test_damaged_gzip():
    packed = gzip.compress(pcap(FRAMES))
    for raw, why in ((packed[:-4], "cut off"), (packed[:-8] + bytes(8), "gzip finds damage")):
        found, [damage] = read(raw)
        assert (timed(found), why in damage.reason) == (FRAMES, True)


def test_frames_with_no_time_are_not_given_one():
    start = pcapng([(1, 6, 0)], [])
    simple = block(3, struct.pack("<I", 60) + FRAMES[0][1])
    stray = block(6, struct.pack("<5I", 4, 0, 0, 60, 60) + FRAMES[0][1])
    found, damage = read(start + simple + stray + pcapng([(1, 6, 0)], FRAMES[:1]))
    assert [row[0] for row in found] == [3]
    assert ["no time" in damage[0].reason, "interface 4" in damage[1].reason] == [True, True]
