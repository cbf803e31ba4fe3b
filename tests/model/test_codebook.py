import binascii
import zlib
from decimal import Decimal

import pytest

from psdk.errors import PsdkError
from psdk.model.telegrams.checksum import Checksum
from psdk.model.telegrams.codebook import Codebook
from psdk.model.telegrams.codec import Codec
from tests.support import D70

BOOK = """
[codebook]
id = "test"

[[channel]]
id = "one"
rack = "ODC1"
address = "192.0.2.1"

[enumeration]
point = { 1 = "left", 0x2 = "right" }
signal = { 1 = "stop" }
mode = { 0 = "day", 1 = "night" }

[[object]]
id = "V1"
number = 258
kind = "point"
rack = "R1"

[[object]]
id = "A"
number = 3
kind = "signal"

[[telegram]]
id = "status"
text = "{object} is {state} by {mode}"
fields = [
  { bits = 4, value = 0xA },
  { name = "state", bits = 3, kind = "state" },
  { name = "mode", bits = 1, enumeration = "mode" },
  { name = "object", bits = 16, kind = "object", byte_order = "little" },
]

[[telegram]]
id = "heat"
direction = "sent"
text = "{{{degrees}}} and {more}"
fields = [
  { bits = 4, value = 0xB },
  { name = "degrees", bits = 12, kind = "signed", scale = 0.1 },
  { name = "more", kind = "rest" },
]

[[telegram]]
id = "seen"
direction = "received"
text = "{object} is seen"
acknowledges = ["status"]
matched_by = ["object"]
fields = [{ bits = 8, value = 0xB0 }, { name = "object", bits = 16, kind = "object" }]
"""
CODEC = Codec(Codebook.parse(BOOK, "book"))
SIMULATED = (D70 / "codebook.toml").read_text()


@pytest.mark.parametrize(
    ("octets", "direction", "text"),
    [
        ("a5 0201", None, "V1 is right by night"),
        ("a2 0300", "sent", "A is stop by day"),
        ("a6 0201", None, "V1 is 3 (not in the codebook) by day"),
        ("a2 0900", None, "9 (not in the codebook) is 1 (not in the codebook) by day"),
        ("bffd 0102", None, "{-0.3} and 01 02"),
        ("b0 0102", "sent", "{0.1} and 02"),
        ("b0 0102", "received", "V1 is seen"),
    ],
)
def test_reading_and_writing(octets, direction, text):
    telegram = CODEC.decode(bytes.fromhex(octets), direction)
    assert telegram.text == text
    assert CODEC.encode(telegram.type, **telegram.values) == bytes.fromhex(octets)


def test_what_cannot_be_read_has_no_type():
    for octets in ("", "a5 02", "a5 0201 00", "c0 0000", "b0 0102"):
        assert CODEC.decode(bytes.fromhex(octets)).type is None
    assert CODEC.decode(bytes.fromhex("b0 0102")).text.startswith("Either heat or seen")


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("status", {"object": "A", "state": "left", "mode": "day"}),
        ("status", {"object": "V2", "state": 1, "mode": "day"}),
        ("status", {"object": "V1", "state": 8, "mode": "day"}),
        ("status", {"object": "V1", "state": "left"}),
        ("heat", {"degrees": 204.8, "more": b""}),
        ("heat", {"degrees": Decimal("0.05"), "more": b""}),
        ("cold", {}),
    ],
)
def test_what_does_not_fit_is_not_written(kind, values):
    with pytest.raises(PsdkError):
        CODEC.encode(kind, **values)


def test_acknowledgements():
    seen = CODEC.decode(bytes.fromhex("b0 0102"), "received")
    others = [CODEC.decode(bytes.fromhex(text)) for text in ("a5 0201", "a2 0300", "bffd", "00")]
    answered = [CODEC.receipt(seen) in CODEC.awaited(other) for other in others]
    assert answered == [True, False, False, False]
    assert (CODEC.receipt(others[0]), CODEC.awaited(seen)) == (None, [])


def test_checksums():
    def of(**keys):
        return Checksum(**{"kind": "crc"} | keys).of(b"123456789").hex()

    ones = {"initial": 2**32 - 1, "final_xor": 2**32 - 1}
    assert (
        of(bits=32, polynomial=0x04C11DB7, reflected=True, **ones)
        == f"{zlib.crc32(b'123456789'):08x}"
    )
    assert of(bits=16, polynomial=0x1021, skip_octets=2) == f"{binascii.crc_hqx(b'3456789', 0):04x}"
    # The check values of CRC-16/MODBUS, CRC-16/RIELLO and CRC-8/SMBUS.
    assert (
        of(bits=16, polynomial=0x8005, initial=0xFFFF, reflected=True, byte_order="little")
        == "374b"
    )
    assert of(bits=16, polynomial=0x1021, initial=0xB2AA, reflected=True) == "63d0"
    assert of(bits=8, polynomial=7) == "f4"
    assert (of(kind="sum", bits=8), of(kind="sum", bits=16), of(kind="xor", bits=8)) == (
        "dd",
        "01dd",
        "31",
    )


def test_the_simulated_interface():
    codec = Codec(Codebook.parse(SIMULATED, "book"))
    body = bytes.fromhex("21 0007 0191 20a0")
    payload = body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2)
    values = {"sequence": 7, "object": "W0a"}
    assert codec.encode("block_signal_status", **values, state="proceed", speed_kmh=160) == payload
    status = codec.decode(payload, "sent")
    assert status.text == "Status 7: block signal W0a shows proceed, 160 km/h"
    reply = codec.decode(codec.encode("acknowledgement", **values))
    assert codec.awaited(status) == [codec.receipt(reply)]
    damaged = codec.decode(payload[:-3] + b"\xa1" + payload[-2:])
    assert (damaged.type, damaged.object, damaged.text[:14]) == (None, None, "Wrong checksum")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "value = 0xA",
            "value = 0x1A",
            "book:29: telegram 'status', fields: field number 1 has 4 bit",
        ),
        ("bits = 3,", "bits = 4,", "must fill whole octets"),
        ("bits = 12", "bits = 11", "add up to 15 bits"),
        ("value = 0xA", "value = 0xB", "tells it from telegram 'status'"),
        ('direction = "sent"', "", "telegram 'seen', fields: no value, .* from telegram 'heat'"),
        ("{state} by", "{stat} by", "no field 'stat' .did you mean 'state'"),
        ("{state} by", "{state.__class__} by", "no field 'state.__class__'"),
        ("{state} by", "{state:>999999999} by", "only the name of a field"),
        ("by {mode}", "by {mode", "a brace is not matched"),
        ('enumeration = "mode"', 'enumeration = "mod"', "did you mean 'mode'"),
        ('1 = "night"', '2 = "night"', "too few for 2 in the enumeration 'mode'"),
        ('0x2 = "right"', '0x1 = "right"', "has the number 1 twice"),
        ('0x2 = "right"', 'two = "right"', "expected a number"),
        ("number = 3", "number = 258", "cannot tell 'V1' from 'A'"),
        ("number = 3", "number = 65536", "too few for the number 65536"),
        ('kind = "signal"', 'kind = "sign"', "needs the enumeration 'sign'"),
        ('["status"]', '["state"]', "no telegram 'state'"),
        ('matched_by = ["object"]', 'matched_by = ["mode"]', "'seen' has no field 'mode'"),
        ('"192.0.2.1"', '"192.0.2"', "book:8: channel 'one', address: expected an IP address"),
        (
            "[enumeration]",
            '[[channel]]\nid = "two"\naddress = "192.0.2.1:1"\n[enumeration]',
            "'one' too",
        ),
        (
            "[enumeration]",
            '[checksum]\nkind = "crc"\nbits = 8\n[enumeration]',
            "polynomial: is missing",
        ),
        ('kind = "rest"', 'kind = "rest", bits = 8', "has no bits"),
        ("scale = 0.1", "scal = 0.1", "did you mean 'scale'"),
    ],
)
def test_mistakes_are_named(old, new, message):
    assert old in BOOK
    with pytest.raises(PsdkError, match=message):
        Codebook.parse(BOOK.replace(old, new), "book")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('1 = "left"', '1 = "links"', "point: 'links' is no state of the model; say under"),
        ('off = "false"', 'of = "false"', "is not in the enumeration 'block_stop' .did you"),
        ('off = "false"', 'off = ["false", "fals"]', "'fals' is no state of the model .did you"),
        ("block_stop = { off", "block_stp = { off", "no enumeration 'block_stp'"),
        ('role = "life_sign"', 'role = "status"', "a status needs one of the kind state"),
    ],
)
def test_mistakes_in_meanings_are_named(old, new, message):
    assert old in SIMULATED
    with pytest.raises(PsdkError, match=message):
        Codebook.parse(SIMULATED.replace(old, new), "book")
