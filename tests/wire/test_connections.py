"""From TCP segments to messages."""

from dataclasses import replace
from itertools import accumulate, groupby, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psdk.wire.circuit import LONGEST_MESSAGE
from psdk.wire.connections import Decoder
from tests.captures import (
    ACK,
    CLEAR,
    FIN,
    RESET,
    RESET_DONE,
    RST,
    SYN,
    T0,
    A,
    B,
    Connection,
    Segment,
    data,
    packets,
    xot,
)
from tests.strategies import RANDOMS

HOUR = 3_600_000_000


def decoded(segments):
    decoder = Decoder()
    rows = decoder.feed(seg.row for seg in sorted(segments, key=lambda seg: seg.time))
    return sorted(rows + decoder.finish()[0], key=lambda row: (row[0], *row[7:]))


def outline(segments):
    """Each whole message, and the kind of everything else after the set-up."""
    setup = ("connect", "call", "call_accepted")
    return [
        row[5] if row[3] == "data" else row[3] for row in decoded(segments) if row[3] not in setup
    ]


def without(connection, *indexes):
    lost = [connection.segments[index] for index in indexes]
    return [seg for seg in connection.segments if seg not in lost]


def scrambled(chance, handshake=True):
    """Two streams, cut, repeated and reordered. Also each message, with when it became complete."""
    modulo = chance.choice([8, 128])
    connection = Connection(
        seqs=[chance.choice([2**32 - 200, 2**31 - 200, 5]) for _ in "ab"], handshake=handshake
    )
    pieces, ends = [], []
    for sender, receiver in ((A, B), (B, A)):
        sizes = chance.choices([1, 2, 31, 32, 33, 64, 100], k=12)
        messages = [bytes(chance.choices(b"\0\0\1\3\x10\x20\xff", k=size)) for size in sizes]
        sent = packets(messages, 32, modulo)
        counts = accumulate(-(-size // 32) for size in sizes)
        ends += [
            (sender, len(xot(*sent[:n])), message)
            for n, message in zip(counts, messages, strict=True)
        ]
        whole = Segment(
            0, sender, receiver, connection.seqs[sender], connection.seqs[receiver], ACK, xot(*sent)
        )
        size = len(whole.data)
        cuts = sorted({0, size, *chance.sample(range(size), chance.choice([3, 30, size]))})
        spans = [*pairwise(cuts)]
        spans += [(at, at + chance.randint(2, 80)) for at in chance.sample(range(size - 2), 10)]
        pieces += [(start + chance.uniform(0, 150), whole.part(start, end)) for start, end in spans]
    pieces.sort(key=lambda piece: piece[0])
    segments = [
        replace(seg, time=connection.time + 1000 * (n // 2 + 1))
        for n, (_, seg) in enumerate(pieces)
    ]
    came = {A: {}, B: {}}
    for seg in segments:
        for at in range(len(seg.data)):
            came[seg.sender].setdefault(seg.seq - connection.seqs[seg.sender] + at, seg.time)
    expected = [
        (who, max(came[who][at] for at in range(end)), message) for who, end, message in ends
    ]
    return connection.segments + segments, expected


@pytest.mark.parametrize("handshake", [True, False])
@given(RANDOMS)
@pytest.mark.slow
def test_cut_repeated_and_reordered_segments_give_the_same_messages(handshake, chance):
    segments, expected = scrambled(chance, handshake)
    rows = [row for row in decoded(segments) if row[3] != "connect"]
    assert {row[3] for row in rows} == {"data"}
    found = sorted(((row[1], row[0], row[5]) for row in rows), key=lambda row: row[0])
    assert found == expected


@settings(max_examples=10)
@given(RANDOMS, st.booleans())
@pytest.mark.slow
def test_the_decoder_can_be_saved_after_any_timestamp(chance, handshake):
    segments = scrambled(chance, handshake)[0]
    # Slow enough for waits to run out, and with gaps.
    segments = [
        replace(segment, time=T0 + (segment.time - T0) * 2000)
        for segment in segments
        if segment.seq % 17
    ]
    saved, rows = None, []
    for _, group in groupby(segments, key=lambda segment: segment.time):
        decoder = Decoder(saved)
        rows += decoder.feed(segment.row for segment in group)
        saved = decoder.save()
    assert sorted(rows + Decoder(saved).finish()[0]) == sorted(decoded(segments))


@given(RANDOMS)
def test_whatever_is_lost_no_false_message_is_given_as_sure(chance):
    messages = [chance.randbytes(chance.choice([3, 9, 128, 200, 300])) for _ in range(20)]
    connection, stream, at = Connection().call(), xot(*packets(messages)), 0
    while at < len(stream):
        at += len(connection.send(A, stream[at : at + chance.choice([5, 60, 135, 400])]).data)
    connection.send(B)
    rows = decoded(without(connection, *chance.sample(range(5, len(connection.segments) - 1), 2)))
    sure = [row[5] for row in rows if row[3] == "data" and not row[4]]
    assert sure == [message for message in messages if message in sure]
    assert len(sure) >= 3
    assert (
        {"gap"}
        <= {row[3] for row in rows}
        <= {*["connect", "call", "call_accepted", "data", "gap", "fragment"]}
    )


def test_a_start_at_any_octet():
    # The first holds what looks like a header, and then like a whole record of another circuit.
    decoy = bytes.fromhex("00000100 100100 00000004 1007 00 41")
    stream = xot(*packets([b"ab" + decoy, b"two", b"three", b"four"]))
    for start in range(1, 25):
        connection = Connection(handshake=False)
        connection.send(A, stream[start:])
        assert outline(connection.segments) == ["gap"] * (start < 24) + [
            b"two",
            b"three",
            b"four",
        ], start
    assert "the capture starts here" in decoded(connection.segments)[0][4]


def test_a_gap_is_a_gap_and_no_fault_of_the_line():
    connection = Connection().call().say(*packets([b"one", b"two", b"three"]))
    assert outline(without(connection, 6)) == [b"one", "gap", b"three"]
    gap, three = decoded(without(connection, 6))[-2:]
    assert gap[4] == "Gap in the capture: 10 octet(s) missing"
    assert gap[0] == three[0] == connection.segments[7].time
    # Only the other end's acknowledgement shows this one.
    connection.send(B)
    assert outline(without(connection, 7)) == [b"one", b"two", "gap"]


@pytest.mark.parametrize(
    ("lost", "told"),
    [(5, ["gap", "fragment"]), (6, ["fragment", "gap", "fragment"]), (7, ["fragment", "gap"])],
)
def test_a_message_that_lost_a_packet_is_not_given_as_whole(lost, told):
    connection = Connection().call().say(*packets([b"x" * 300, b"next"]))
    assert outline(without(connection, lost)) == [*told, b"next"]


def test_a_segment_that_comes_after_its_gap_was_given_up_is_still_read():
    connection = Connection().call().say(*packets([b"one", b"two", b"three"]))
    late = replace(connection.segments[6], time=T0 + HOUR)
    again = replace(late, time=late.time + 1)
    assert outline([*without(connection, 6), late, again]) == [b"one", "gap", b"three", b"two"]


def test_nothing_is_joined_across_a_reset_a_clear_or_a_change_of_q():
    first = data(0, b"x" * 128, more=True)
    own = Connection().call().say(first, RESET).say(RESET_DONE, sender=B).say(data(0, b"new"))
    assert outline(own.segments) == ["fragment", "reset", "reset_confirmation", b"new"]
    crossing = Connection().call().say(first).say(RESET, sender=B)
    crossing.say(data(1, b"rest"), RESET_DONE, data(0, b"new"))
    assert outline(crossing.segments) == [
        "fragment",
        "reset",
        "fragment",
        "reset_confirmation",
        b"new",
    ]
    unconfirmed = Connection().call().say(first).say(RESET, sender=B).say(data(0, b"new"))
    assert outline(unconfirmed.segments) == ["fragment", "reset", b"new"]
    assert outline(Connection().call().say(first, CLEAR).segments) == ["fragment", "clear"]
    assert (
        outline(Connection().call().say(first, data(1, b"q", q=True)).segments) == ["fragment"] * 2
    )
    interrupted = Connection().call().say(first, bytes.fromhex("10012301"), data(1, b"y"))
    assert outline(interrupted.segments) == ["interrupt", b"x" * 128 + b"y"]


def test_out_of_sequence():
    connection = Connection().call().say(data(0, b"a"), data(2, b"b"), data(3, b"c"))
    assert outline(connection.segments) == [b"a", "out_of_sequence", b"b", b"c"]


def test_limits():
    count = 2 * LONGEST_MESSAGE // 4096 + 5
    connection = Connection().call().say(*packets([bytes(4096 * count), b"next"], 4096))
    assert outline(connection.segments) == ["fragment"] * 3 + [b"next"]
    assert "limit of 1,048,576 octets" in decoded(connection.segments)[3][4]

    connection = Connection().call()
    connection.send(A, b"\0\0\xff\xff\x10\x01\x00")
    connection.say(data(0, b"a"), b"\x30\x01\x00", data(1, b"b"))
    assert outline(connection.segments) == ["undecodable", b"a", "undecodable", b"b"]
    assert (
        "length is 65,535, outside the limits of 1 to 4,103" in decoded(connection.segments)[3][4]
    )


def test_how_connections_end():
    def ending(connection, flags):
        connection.send(B, flags=flags | ACK)
        connection.send(A, flags=flags | ACK)
        return outline(connection.segments)

    assert (
        ending(Connection().call(), FIN) == ending(Connection().call(), RST) == ["connection_lost"]
    )
    assert ending(Connection().call().say(CLEAR), FIN) == ["clear", "disconnect"]
    assert ending(Connection(), FIN) == ["disconnect"]
    refused = Connection(handshake=False)
    refused.send(A, flags=SYN)
    assert ending(refused, RST) == ["connection_refused"]
    hidden = Connection().call().say(CLEAR)
    hidden.send(A, flags=FIN | ACK)
    assert outline(without(hidden, 5)) == ["gap", "disconnect"]


def test_keep_alive_probes_and_mirrored_copies_add_nothing():
    connection = Connection().call().say(data(0, b"a"))
    connection.time += HOUR
    probe = Segment(connection.time, A, B, connection.seqs[A] - 1, connection.seqs[B], ACK, b"\xee")
    connection.say(data(1, b"b"), CLEAR).send(A, b"", FIN | ACK)
    copies = [replace(seg, time=seg.time + 25_000) for seg in connection.segments]
    assert decoded([*connection.segments, probe, *copies])[0][3] == "connect"
    assert outline([*connection.segments, probe, *copies]) == [b"a", b"b", "clear", "disconnect"]


@pytest.mark.parametrize("seqs", [(990, 699_000), (3 * 10**9, 10**9), (1000, 700_000)])
def test_ports_are_used_again(seqs):
    old = Connection().call().say(data(0, b"old"), data(1, b"x" * 128, more=True))
    old.send(A, flags=RST)
    new = Connection(seqs=seqs, time=T0 + 5_000_000).call().say(data(0, b"new"))
    assert outline(old.segments + new.segments) == [b"old", "fragment", "connection_lost", b"new"]


def test_ports_are_used_again_with_no_syn_in_the_capture():
    old = Connection().call().say(data(0, b"old"))
    for seqs, later in (((3 * 10**9, 10**9), 1_000_000), ((1001, 700_001), 3 * HOUR)):
        new = Connection(seqs=seqs, time=T0 + later, handshake=False).say(data(0, b"new"))
        assert outline(old.segments + new.segments) == [b"old", "gap", b"new"]


def test_a_stray_segment_hides_nothing_and_repeats_nothing():
    old = Connection(seqs=(3 * 10**9, 10**9)).call().say(data(0, b"old"), CLEAR)
    new = Connection(time=T0 + 5_000_000).call().say(*packets([b"one", b"two", b"three"]))
    copy = replace(old.segments[5], time=new.segments[6].time + 1)
    told = [b"old", "clear", b"one", b"two", b"three"]
    assert outline([*old.segments, *new.segments, copy]) == told
    wild = replace(copy, seq=2 * 10**9, data=b"?")
    assert [entry for entry in outline([*new.segments, wild]) if entry != "gap"] == told[2:]
