"""Importing captures, and listing their telegrams."""

import gzip
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given

import psdk
from psdk.analysis.exchanges import exchanges
from psdk.service.connection import connect
from psdk.sim.capture import Call, Tap
from psdk.store import captures
from tests.captures import (
    ACK,
    CLEAR,
    RST,
    SYN,
    T0,
    A,
    B,
    Connection,
    data,
    epoch_micros,
    ethernet,
    frames,
    ip,
    packets,
    pcap,
    save,
    tshark,
    xot,
)
from tests.model.test_codebook import BOOK, SIMULATED
from tests.strategies import RANDOMS, unshrunk
from tests.support import D70, ingest, micros, run, run_json, write

MESSAGES = [b"one", b"x" * 300, b"three"]


def listed(db, **filters):
    with psdk.open(db) as centre:
        return centre.telegrams(**filters)


def messages(db):
    return [bytes.fromhex(payload) for payload in listed(db, kind="data")["payload"]]


@pytest.mark.slow
def test_a_capture_with_no_site_or_codebook(db, tmp_path):
    connection = Connection().call().say(*packets(MESSAGES))
    path = write(tmp_path / "a.gz", gzip.compress(pcap(frames(connection.segments))))
    assert run_json("ingest", path, "--db", db) == {"added": 6, "duplicates": 0, "rejected": 0}
    rows = run_json("telegrams", "--db", db)
    assert [row["kind"] for row in rows] == ["connect", "call", "call_accepted", *["data"] * 3]
    assert rows[3] == {
        "time": "2026-03-02T07:00:00.060+00:00",
        "rack": None,
        "channel": f"{A}-{B}",
        "direction": f"{A} > {B}",
        "kind": "data",
        "object": None,
        "text": "Data: 6f 6e 65",
        "payload": "6f6e65",
    }
    assert (rows[4]["time"][-12:-6], rows[4]["payload"]) == ("00.090", "78" * 300)
    again = ingest(db, path)
    assert (again["added"], again["duplicates"], messages(db)) == (0, 6, MESSAGES)


@pytest.mark.parametrize("pause_s", [0, 200, 400])
@unshrunk(1)
@given(RANDOMS)
@pytest.mark.slow
def test_overlapping_pieces_in_any_order_give_the_whole(
    tmp_path_factory, monkeypatch, pause_s, chance
):
    monkeypatch.setattr(captures, "CHUNK", 16)
    monkeypatch.setattr(captures, "CHECKPOINT_SEGMENTS", 8)
    folder = tmp_path_factory.mktemp("pieces")
    sent = [chance.randbytes(chance.choice([5, 300])) for _ in range(20)]
    connection, stream = Connection().call(), xot(*packets(sent))
    for at in range(0, len(stream), 50):
        # Slow enough for the decoder to forget how the connection began.
        connection.time += pause_s * 1_000_000
        connection.send(A, stream[at : at + 50])
    cuts = [0, *sorted(chance.sample(range(1, len(connection.segments)), 4)), None]
    spans = [(max(0, a - chance.choice([0, 5])), b) for a, b in pairwise(cuts)]
    chance.shuffle(spans)
    db, whole = folder / "pieces.duckdb", folder / "whole.duckdb"
    for start, end in spans:
        ingest(db, save(folder / "piece.pcap", connection.segments[start:end]))
    path = save(folder / "whole.pcap", connection.segments)
    ingest(whole, path)
    assert messages(db) == sent
    assert listed(db).equals(listed(whole))
    assert ingest(db, path)["added"] == 0


def test_a_second_tap_fills_a_gap(db, tmp_path):
    segments = Connection().call().say(*packets(MESSAGES)).segments
    first = ingest(db, save(tmp_path / "a.pcap", segments[:7] + segments[8:]))
    assert any("1 gap(s) in the capture" in remark for remark in first["remarks"])
    assert messages(db) == [b"one", b"three"]
    second = [replace(segment, time=segment.time + 40_000) for segment in segments]
    assert ingest(db, save(tmp_path / "b.pcap", second))["added"] == 1
    assert (messages(db), listed(db).height) == (MESSAGES, 6)


def test_any_port_among_other_traffic(db, tmp_path):
    server = "[2001:db8::9]:5000"
    connection = Connection("[2001:db8::1]:40001", server, handshake=False)
    for octet in xot(*packets(MESSAGES))[2:]:
        connection.send(connection.a, bytes([octet]))
    refused = Connection("[2001:db8::1]:40002", server, handshake=False)
    refused.send(refused.a, flags=SYN)
    refused.send(server, flags=RST | ACK)
    # With this unit, all but the first two octets of a request look like an XOT record.
    modbus = Connection("192.0.2.1:40003", "192.0.2.7:502")
    for number in range(20):
        modbus.send(modbus.a, number.to_bytes(2) + bytes.fromhex("0000 0006 11 02 0000 0008"))
    path = save(tmp_path / "a.pcap", connection.segments + refused.segments + modbus.segments)
    remarks = ingest(db, path)["remarks"]
    assert messages(db) == MESSAGES[1:]
    assert sorted(listed(db)["kind"]) == ["connect", "connection_refused", "data", "data", "gap"]
    assert "a.pcap: passed over: TCP on port 502 (23)" in remarks


def test_a_capture_with_no_x25_says_what_it_holds(db, tmp_path):
    web = Connection(b="192.0.2.9:80")
    web.send(A, b"GET / HTTP/1.1\r\n\r\n")
    others = [
        (T0, ethernet(ip(web.segments[0], bytes(8), protocol=17))),
        (T0, bytes(12) + b"\x08\x06" + bytes(46)),
    ]
    path = write(tmp_path / "web.pcap", pcap(frames(web.segments) + others))
    done = run("ingest", path, "--db", db)
    assert (done.returncode, db.exists()) == (1, False)
    assert (
        "no X.25 over TCP. Its 6 frame(s) hold TCP on port 80 (4), UDP (1), ARP (1)" in done.stderr
    )
    # Beside one that has some, it is a quiet file of a rotation.
    assert ingest(db, path, save(tmp_path / "a.pcap", Connection().call().segments))["added"] == 3


def test_real_captures_are_not_taken_for_x25(db, real_data):
    for name, holds in (("modbus.pcap", r"port 502 \(102\)"), ("IEC104.pcap", r"port 2404 \(15\)")):
        with pytest.raises(psdk.PsdkError, match=holds):
            ingest(db, real_data / "captures" / name)


def test_a_cut_capture_gives_what_it_has(db, tmp_path):
    made = frames(Connection().call().say(*packets(MESSAGES)).segments)
    done = run("ingest", write(tmp_path / "cut.pcap", pcap(made)[:-5]), "--db", db)
    assert done.returncode == 3
    assert (
        f"frame 10 is rejected: at octet {len(pcap(made[:-1])):,}: the capture is cut"
        in done.stderr
    )
    assert messages(db) == MESSAGES[:2]


def test_a_short_snap_length_makes_gaps_and_no_short_messages(db, tmp_path):
    made = frames(Connection().call().say(*packets(MESSAGES)).segments)
    assert ingest(db, write(tmp_path / "a.pcap", pcap(made, snap=120)))["rejected"] == 2
    assert list(listed(db)["kind"][3:]) == ["data", "gap", "gap", "fragment", "data"]
    ingest(db, write(tmp_path / "b.pcap", pcap(made)))
    assert messages(db) == MESSAGES


def test_a_codebook_applies_to_old_telegrams_also_through_a_centre(db, tmp_path, start):
    connection = (
        Connection()
        .call()
        .say(data(0, b"\xa5\2\1"), data(1, b"\xee"), data(2, b"\xa5\2\1", q=True))
    )
    connection.say(data(0, b"\xb0\0\3"), sender=B).say(data(3, b"\xa5\2\1"))
    centre = start("serve", "--db", db, "--codebook", write(tmp_path / "a.toml", BOOK))
    assert (
        run_json("ingest", save(tmp_path / "a.pcap", connection.segments), "--db", db)["added"] == 8
    )
    assert listed(db, kind="data").select(
        "rack", "channel", "direction", "object", "text"
    ).rows() == [
        ("R1", "one", "sent", "V1", "V1 is right by night"),
        ("ODC1", "one", "sent", None, "Unknown telegram: ee"),
        ("ODC1", "one", "sent", None, "Qualified data: a5 02 01"),
        ("ODC1", "one", "received", "A", "A is seen"),
        ("R1", "one", "sent", "V1", "V1 is right by night"),
    ]
    everything = centre.get("/api/v1/telegrams")
    assert centre.get("/api/v1/telegrams?offset=2&limit=3") == everything[2:5]
    assert centre.get("/api/v1/telegrams?object=A&channel=one") == everything[6:7]
    assert centre.get("/api/v1/telegrams?kind=status&to=2026-03-02T07:00:00.060") == everything[3:4]
    asked = ("--text", "RIGHT", "--channel", "192.0.2.9", "--from", "2026-03-02 07:00:00.061")
    assert run_json("telegrams", "--db", db, *asked) == everything[7:]
    for query, hint in (("object=V", "'V1'"), ("kind=Data", "'data'"), ("channel=on", "'one'")):
        status, body, _ = centre.request(f"/api/v1/telegrams?{query}")
        assert (status, f"did you mean {hint}" in body["detail"]) == (400, True)

    ingest(db, codebook=str(write(tmp_path / "b.toml", BOOK.replace('"V1"', '"V2"'))))
    rebuilt = str(write(tmp_path / "c.toml", BOOK.replace('"V1"', '"V3"')))
    ingest(db, codebook=rebuilt, effective_from="2026-03-02 07:00:00.100")
    assert list(listed(db, kind="status")["object"]) == ["V2", "V3"]


def test_objects_that_the_site_lacks_are_named(db, tmp_path):
    book = SIMULATED.replace('id = "K1",', 'id = "K11",').replace('"all_stop"', '"allstop"', 1)
    book = book.replace('element = "W0b"', 'element = "W1b"')
    ingest(db, codebook=str(write(tmp_path / "a.toml", book)))
    assert ingest(db, site=D70 / "site.toml")["remarks"][1:] == [
        "Codebook d70-etcs: object 'K11': the site has no element 'K11' (did you mean 'K1'?)",
        "Codebook d70-etcs: object 'W0b.target': no route of the site ends at 'W1b' "
        "(did you mean 'W0b'?)",
        "Codebook d70-etcs: object 'LW.all_stop': 'LW' has no input 'allstop' "
        "(did you mean 'all_stop'?)",
    ]


def test_exchanges_are_in_the_models_words(db, tmp_path):
    book = BOOK.replace('id = "status"', 'id = "status"\nrole = "status"').replace("right", "minus")
    book += '[meaning]\npoint.minus = ["right", "no_position"]\n[checksum]\nkind = "xor"\nbits = 8'
    v1, a, odd, damaged = map(bytes.fromhex, ("a50201a6", "a20300a1", "a60201a5", "a5020100"))
    v1_seen = bytes.fromhex("b00102b3")
    connection = Connection().call().say(data(0, v1), data(1, a), data(2, damaged))
    connection.say(data(0, v1_seen), bytes.fromhex("100161"), sender=B).say(data(4, odd), CLEAR)
    path = save(tmp_path / "a.pcap", connection.segments)
    ingest(db, path, codebook=str(write(tmp_path / "a.toml", book)))
    with closing(connect(db)) as connection, connection.store.reading() as history:
        rows = exchanges(history, T0 + 60_000, T0 + 120_000)
        last = exchanges(history, T0 + 120_001, T0 + 10**6)
    columns = ("kind", "corrupt", "ends_call", "role", "object", "states")
    assert rows.select(columns).rows() == [
        ("data", False, False, "status", "V1", ["right", "no_position"]),
        ("data", False, False, "status", "A", ["stop"]),
        ("data", True, False, None, None, None),
        ("data", False, False, None, "V1", None),
        ("out_of_sequence", True, False, None, None, None),
        ("data", False, False, "status", "V1", []),
        ("clear", False, True, None, None, None),
    ]
    assert rows["receipt"][3] in rows["awaits"][0] and rows["receipt"][3] not in rows["awaits"][1]
    assert last.select("time", "kind").rows() == [(T0 + 120_001, "silence")]


def test_long_messages_and_a_clear_read_as_in_tshark(db, tmp_path):
    tap = Tap()
    call = Call(tap, T0, (A, B), calling="0012", called="345")
    sent = [bytes([200 + n]) * (n * 40 + 1) for n in range(10)]
    for number, message in enumerate(sent):
        call.send(T0 + 10_000 * number, number % 3 // 2, message)
    call.clear(T0 + 10**6, 0, 9, 67)
    path = write(tmp_path / "a.pcap", tap.take())
    ingest(db, path)
    assert messages(db) == sent
    _compare_with_tshark(path, listed(db))


def test_the_sample_capture_reads_as_in_tshark(db):
    ingest(db, D70 / "capture.pcap")
    assert _compare_with_tshark(D70 / "capture.pcap", listed(db)) > 3000


def _compare_with_tshark(path, ours):
    """Gives the number of packets and whole messages."""
    checks = ("-o", "tcp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE")
    fields = ("tcp.checksum.status", "ip.checksum.status", "tcp.analysis.flags", "_ws.malformed")
    fields += ("frame.time_epoch", "ip.src", "x25.type", "x25.m", "data.data", "x25.p_r")
    fields += ("x25.called_address", "x25.calling_address", "x25.diagnostic")
    rows = tshark(path, *fields, options=checks)
    assert {tuple(row[:4]) for row in rows} == {("1", "1", "", "")}
    kinds = {"0x00": "data", "0x01": "receive_ready", "0x0b": "call", "0x0f": "call_accepted"}
    kinds |= {"0x13": "clear", "0x17": "clear_confirmation"}
    theirs = [row[4:] for row in rows if row[6] and row[7] != "1"]
    ours = ours.filter(ours["kind"].is_in(list(kinds.values()))).to_dicts()
    for row, (time, host, kind, _, payload, receive, called, calling, code) in zip(
        ours, theirs, strict=True
    ):
        assert (micros(row["time"]), row["kind"]) == (epoch_micros(time), kinds[kind])
        assert row["direction"].startswith(host + ":")
        if kind == "0x00":
            assert row["payload"] == payload
            continue
        for name, value in (
            ("P(R)", receive),
            ("called", called),
            ("calling", calling),
            ("diagnostic", code),
        ):
            assert not value or f"{name} {value}" in row["text"]
    return len(ours)
