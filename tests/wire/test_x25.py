import json

import pytest

from psdk.wire.x25 import Facility, Packet, PacketError, PvcSetup, decode, encode
from psdk.wire.x25_words import describe
from tests.captures import Connection, save, tshark

_NAMES = {
    "channel": "lcn",
    "called_addr": "called",
    "calling_addr": "calling",
    "diagnostic_code": "diagnostic",
    "send_seq": "send",
    "recv_seq": "receive",
    "qualifier": "qualified",
}
_KINDS = {
    "call_request": "call",
    "call_accept": "call_accepted",
    "clear_request": "clear",
    "clear_confirm": "clear_confirmation",
    "reset_request": "reset",
    "reset_confirm": "reset_confirmation",
}
PVC = "1001f5 81 16 02 0001 03 0102 02 03 07 08" + b"s0s11".hex()


def test_vectors(real_data):
    vectors = json.loads((real_data / "x25" / "vectors.json").read_text())
    assert len(vectors) == 26
    for vector in vectors:
        raw = bytes.fromhex(vector["hex"])
        packet = decode(raw)
        name = vector["name"].split("_with")[0].removeprefix("normal_").removeprefix("extended_")
        assert packet.kind == _KINDS.get(name, name)
        for key, value in vector["expected"].items():
            if key.endswith("user_data"):
                assert packet.user_data.hex() == value
            elif key == "diagnostic_code" and len(raw) == 4:
                # The vectors give 0 for one that is absent.
                assert packet.diagnostic is None
            else:
                assert getattr(packet, _NAMES.get(key, key)) == value, vector
        # One vector leaves out its facility length, which we always write.
        assert encode(packet) == raw + b"\0" * (vector["name"] == "clear_confirm_with_addr")


@pytest.mark.parametrize(
    ("octets", "words"),
    [
        ("2001 82c6 ff", "Data: P(S) 65; P(R) 99; data ff"),
        ("1001 e9", "Reject: P(R) 7"),
        ("2001 05 c6", "Receive not ready: P(R) 99"),
        ("1001 0b 23 007120 00", "Call: called 007; calling 12"),
        (
            "9001 0b 05 04 1312311450 00",
            "Call: called 123 (type 1, plan 3); calling 45 (type 1, plan 1)",
        ),
        (
            "1001 0b 00 06 420708 430203",
            "Call: packet size 128 from the called end and 256 from the calling end; "
            "window 2 from the called end and 3 from the calling end",
        ),
        ("1001 0b 00 02 0181 aa", "Call: reverse charging, fast select; data aa"),
        (
            "1001 0b 00 08 85010203 c6027077",
            "Call: facility 0x85 01 02 03; user identification (not shown)",
        ),
        # After a marker, the same codes mean something else.
        ("1001 0b 00 05 00fe 420707", "Call: facility 0x42 07 07"),
        ("1001 0b 00 06 000f c9020212", "Call: called address extension 02 12"),
        ("1001 13 05", "Clear: cause 0x05 (the network is congested); no diagnostic"),
        (
            "1001 1b 05 00",
            "Reset: cause 0x05 (local procedure error); diagnostic 0 (no more is said)",
        ),
        (
            "1000 fb 07 26",
            "Restart: cause 0x07 (the network is working again); "
            "diagnostic 38 (the packet is too short)",
        ),
        (
            "1001 13 85 f1",
            "Clear: cause 0x85 (from the terminal); "
            "diagnostic 241 (the network's or the terminal's own)",
        ),
        (
            "1001 13 02 0f",
            "Clear: cause 0x02 (not a standard one); diagnostic 15 (not a standard one)",
        ),
        ("1000 ff", "Restart confirmation"),
        ("1001 23 07", "Interrupt: data 07"),
        ("1001 27", "Interrupt confirmation"),
        ("1000 f1 28 300101", "Diagnostic: diagnostic 40 (wrong format bits); data 30 01 01"),
        ("1000 f3 0000", "Registration: data 00 00"),
        ("1000 f7", "Registration confirmation"),
        (
            PVC,
            "PVC set-up: status 0x16 (there is no such PVC); initiator 's0' channel 1; responder "
            "'s11' channel 258; window 2 in and 3 out; packet size 128 in and 256 out",
        ),
    ],
)
def test_packets_in_words(octets, words):
    raw = bytes.fromhex(octets)
    assert describe(decode(raw)) == words
    assert encode(decode(raw)) == raw


@pytest.mark.parametrize(
    ("octets", "why"),
    [
        ("1001", "at least 3"),
        ("3001 00 41", "modulo bits are 11"),
        ("2001 00", "at least 4"),
        ("1001 21 00", "has 3 octets"),
        ("2001 21 00", "type 21"),
        ("1001 13", "too short"),
        ("1001 1b 00 00 00", "too long"),
        ("1001 0b 44 1234", "addresses need 4"),
        ("1001 0b 00 05 4207", "facilities need 5"),
        ("1001 0b 00 02 4207", "facility 42 runs past"),
        ("1001 0b 00 01 c6", "facility C6 runs past"),
        (PVC + "00", "names need 5"),
    ],
)
def test_what_is_no_packet(octets, why):
    with pytest.raises(PacketError, match=why):
        decode(bytes.fromhex(octets))


@pytest.mark.parametrize(
    "packet",
    [
        Packet("data", 1, send=8, receive=0),
        Packet("data", 4096, send=0, receive=0),
        Packet("call", 1, called="1" * 16, calling=""),
        Packet("call", 1, called="", calling="", facilities=(Facility(0x42, b"\7"),)),
        Packet("clear", 1, diagnostic=3),
    ],
)
def test_what_would_be_misread_is_not_encoded(packet):
    with pytest.raises(PacketError):
        encode(packet)


def test_tshark_reads_what_we_encode(tmp_path):
    setup = PvcSetup(0x13, "s0", 5, "s11", 300, 2, 3, 7, 8)
    sizes = (Facility(0x42, bytes([7, 9])),)
    cases = [
        (
            Packet("pvc_setup", 5, pvc=setup),
            {"xot.pvc.status": "0x13", "xot.pvc.resp_lcn": "300", "xot.pvc.resp_itf_name": "s11"}
            | {"xot.pvc.send_out_window": "3", "xot.pvc.send_inc_pkt_size": "7"},
        ),
        (
            Packet("call", 4095, called="00123", calling="4567", facilities=sizes),
            {"x25.lcn": "4095", "x25.called_address": "00123", "x25.calling_address": "4567"}
            | {"x25.facility.packet_size.calling_dte": "9"},
        ),
        (Packet("receive_not_ready", 7, 128, receive=99), {"x25.type": "0x05", "x25.p_r": "99"}),
        (Packet("reject", 7, receive=6), {"x25.type": "0x09", "x25.p_r": "6"}),
        (Packet("restart", 0, cause=7, diagnostic=52), {"x25.restart_cause": "0x07"}),
        (Packet("clear", 7, cause=9, diagnostic=67), {"x25.diagnostic": "67"}),
    ]
    connection = Connection().say(*(encode(packet) for packet, _ in cases))
    fields = sorted({name for _, expected in cases for name in expected})
    rows = tshark(save(tmp_path / "a.pcap", connection.segments), *fields)[3:]
    for (_, expected), row in zip(cases, rows, strict=True):
        assert {name: row[fields.index(name)] for name in expected} == expected
