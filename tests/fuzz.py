"""Coverage-guided fuzzing of the parsers. It needs the extra `fuzz`, and is not run by pytest.

python -m tests.fuzz capture|stream|packet|codebook [-max_total_time=60]
"""

import gzip
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["psdk"]):
    from psdk.errors import PsdkError
    from psdk.ingest.files.capture import Batch, Capture, XotFilter
    from psdk.model.telegrams.codebook import Codebook
    from psdk.model.telegrams.codec import Codec
    from psdk.records import SEGMENTS, TELEGRAMS, frame_of
    from psdk.wire import x25
    from psdk.wire.connections import Decoder
    from psdk.wire.x25_words import describe

from tests import captures as made
from tests.model.test_codebook import BOOK, SIMULATED
from tests.wire.test_pcap import FRAMES, LINKS, V4, V6
from tests.wire.test_x25 import PVC

_STEPS_US = (0, 1000, 2 * 10**6, 130 * 10**6, 700 * 10**6, 8000 * 10**6, 0, 1000)
_FLAGS = (*[made.ACK] * 11, made.SYN, made.SYN | made.ACK, made.FIN | made.ACK, made.RST, 0)


def _decode(segments):
    """Saving the decoder on the way must change nothing."""
    whole, first = Decoder(), Decoder()
    middle = segments[len(segments) // 2][0] if segments else 0
    rows = first.feed(segment for segment in segments if segment[0] < middle)
    second = Decoder(first.save())
    rows += (
        second.feed(segment for segment in segments if segment[0] >= middle) + second.finish()[0]
    )
    assert rows == whole.feed(segments) + whole.finish()[0]
    return rows


def capture(octets):
    def read(step):
        xot_filter = XotFilter()
        reader = Capture(xot_filter)
        parts = (octets[at : at + step] for at in range(0, len(octets), step))
        batches = [batch for part in parts for batch in reader.feed(part, 2**52)]
        batches += [reader.finish(2**52), Batch()]
        xot_filter.release(batches[-1])
        return [segment for batch in batches for segment in batch.segments + batch.doubtful]

    with suppress(PsdkError):
        segments = read(2**20)
        assert sorted(read(61)) == sorted(segments)
        frame_of(segments, SEGMENTS)
        frame_of(_decode(sorted(segment[:-1] for segment in segments)), TELEGRAMS)


def stream(octets):
    """Each segment is a control octet, a move of its sequence number, a size, and its data."""
    segments, time, seqs = [], made.T0, [2**32 - 20, 5]
    while len(octets) >= 3:
        control, move, size = octets[0], int.from_bytes(octets[1:2], signed=True), octets[2]
        data, octets = octets[3 : 3 + size % 64], octets[3 + size % 64 :]
        side, flags = control & 1, _FLAGS[control >> 4]
        time += _STEPS_US[control >> 1 & 7]
        seq, sent = (
            (seqs[side] + move * 2 ** (22 * (size > 191))) % 2**32,
            len(data) + (size >> 6 == 2),
        )
        seqs[side] = (seq + sent + (flags & 3 > 0)) % 2**32
        ends = (made.A, made.B)[side], (made.B, made.A)[side]
        segments.append((time, *ends, seq, seqs[1 - side], flags, sent, data))
    _decode(segments)


def packet(octets):
    try:
        read = x25.decode(octets)
    except x25.PacketError:
        return
    assert describe(read).isprintable()
    assert x25.decode(x25.encode(read)) == read


def codebook(octets):
    text, _, payloads = octets.partition(b"\0")
    try:
        codec = Codec(Codebook.parse(text.decode(errors="replace"), "book"))
    except PsdkError:
        return
    codec.channel(made.A, made.B)
    for payload in payloads.split(b"\n"):
        telegram = codec.decode(payload, "sent")
        codec.awaited(telegram), codec.receipt(telegram)
        if telegram.type:
            with suppress(PsdkError):
                codec.encode(telegram.type, **telegram.values)


def _seeds():
    said = [made.CALL, made.data(0, b"ab", True), made.data(1, b"c"), made.RESET, made.CLEAR]
    fragments = [
        (
            segment.time,
            made.ip(segment, made.tcp(segment)[first:last], b"\1\1\1\0", (7, first, last < 200)),
        )
        for segment in (V4[-1], V6[-1])
        for first, last in ((0, 48), (48, 200))
    ]
    return {
        capture: [
            made.pcapng([(1, 6, 0), (1, 9, 5)], FRAMES),
            gzip.compress(made.pcap(FRAMES)),
            made.pcap(fragments, 101),
            made.pcap(made.frames(made.Connection(b="192.0.2.9:5000").say(*said).segments)),
            *(
                made.pcap([(segment.time, wrap(made.ip(segment))) for segment in V6], link)
                for link, wrap in LINKS.values()
            ),
        ],
        stream: [
            start + b"".join(bytes([2, 0, len(packet) + 4]) + made.xot(packet) for packet in said)
            for start in (b"", b"\xb0\0\0\xc1\0\0")
        ],
        packet: [*said, bytes.fromhex(PVC)],
        codebook: [
            BOOK.encode() + b"\0\xa5\2\1\n\xbf\xfd\1",
            SIMULATED.encode() + b"\0\x40\0\1\0\0",
        ],
    }


if __name__ == "__main__":
    [(target, seeds)] = [entry for entry in _seeds().items() if entry[0].__name__ == sys.argv[1]]
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([sys.argv[0], corpus, "-timeout=5", *sys.argv[2:]], target)
        atheris.Fuzz()
