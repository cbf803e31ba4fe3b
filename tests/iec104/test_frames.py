"""Frames written out by the standard's layout, for what c104 cannot be made to send."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from psdk.wire.iec104 import Point, Tag
from psdk.wire.iec104_frames import Reply, answers, read
from psdk.wire.modbus import LinkError
from tests.support import micros


def tagged(month, day, hour, minute, year=26):
    """The frame of a spontaneous single point that is ON, at 59.999 s."""
    return bytes([30, 1, 3, 0, 1, 0, 5, 0, 0, 1, 0x5F, 0xEA, minute, hour, day, month, year])


@pytest.mark.parametrize(
    ("frame", "utc"),
    [
        (tagged(1, 5, 12, 0), "01-05 11:00"),
        (tagged(1, 0x20 | 5, 12, 0), "01-05 11:00"),
        (tagged(7, 5, 0x80 | 12, 0), "07-05 10:00"),
        (tagged(7, 5, 12, 0), "07-05 10:00"),
        (tagged(10, 25, 0x80 | 2, 30), "10-25 00:30"),
        (tagged(10, 25, 2, 30), "10-25 01:30"),
        (tagged(3, 29, 2, 30), None),
        (tagged(1, 5, 12, 0x80), None),
        (tagged(2, 30, 12, 0), None),
        (tagged(0, 0, 0, 0, 0), None),
    ],
    ids=[
        *("winter", "weekday", "summer", "summer with no bit", "first of twice", "second of twice"),
        *("skipped", "invalid", "no date", "zeros"),
    ],
)
def test_tags(frame, utc):
    [point] = read(frame, 1)
    assert (point.address, point.bits, point.flaws) == (5, (True,), ())
    expected = utc and micros(datetime.fromisoformat(f"2026-{utc}:59.999Z"))
    assert (point.tag and point.tag.micros(ZoneInfo("Europe/Budapest"))) == expected


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (
            "01 82 14 00 0100 ffff00 01 80",
            [Point(65535, (True,)), Point(65536, (False,), ("invalid",))],
        ),
        ("01 01 83 00 0100 050000 01", None),
        ("01 01 03 00 0200 050000 01", None),
        ("87 01 03 00 0100 0102", None),
        ("64 01 6e 00 0100 000000 14", Reply(False, "unknown common address")),
    ],
    ids=["sequence", "test bit", "another station", "private type", "refusal"],
)
def test_frames(frame, expected):
    assert read(bytes.fromhex(frame), 1) == expected


@pytest.mark.parametrize(
    ("frame", "why"),
    [
        ("01 01 03", "cut short"),
        ("01 01 03 00 0100 050000 01 00", "length does not fit"),
        ("02 01 03 00 0100 050000 01 000000", "short time tag"),
        ("1e 82 14 00 0100 ffffff" + " 01 0000000c05011a" * 2, "past the last object address"),
    ],
)
def test_frames_that_could_hide_a_change(frame, why):
    with pytest.raises(LinkError, match=why):
        read(bytes.fromhex(frame), 1)


def test_each_point_of_a_tagged_sequence_has_its_own_tag():
    frame = "1e 82 03 00 0100 ffff00 01 e803000c05011a 80 d007010c05011a"
    assert read(bytes.fromhex(frame), 1) == [
        Point(65535, (True,), (), True, Tag(datetime(2026, 1, 5, 12, 0, 1), False)),
        Point(65536, (False,), ("invalid",), True, Tag(datetime(2026, 1, 5, 12, 1, 2), False)),
    ]


def test_only_interrogated_data_keeps_an_interrogation_going():
    measured, cyclic = "09 01 14 00 0100 050000 000000", "01 01 02 00 0100 050000 01"
    assert [answers(bytes.fromhex(text), 1) for text in (measured, cyclic)] == [True, False]
