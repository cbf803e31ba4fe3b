"""The source against c104, with no centre around it."""

from datetime import timedelta

import pytest

from psdk.ingest.live.iec104_source import Iec104Source
from psdk.records import STATE_NAMES
from psdk.times import SteadyClock, now
from tests.support import moment, until

POINTS = (
    (1, "M_SP_NA_1", True),
    (2, "M_SP_TB_1", False),
    (3, "M_DP_NA_1", "ON"),
    (16_777_215, "M_DP_TB_1", "OFF"),
)
KEYS = {
    "single_points": {"1": "plain", "2": "tagged"},
    "double_points": {"3": {"on": "a", "off": "b"}, "16777215": {"on": "c", "off": "d"}},
}
START = {"plain": "A", "tagged": "P", "a": "A", "b": "P", "c": "P", "d": "A"}


class Reading:
    def __init__(self, port, keys):
        table = {"id": "rtu", "kind": "iec104", "host": "127.0.0.1", "port": port} | KEYS | keys
        self.source = Iec104Source.model_validate(table).opened(SteadyClock(0), now())
        self.rows, self._events, self.complete = [], [], 0
        self.source.start()

    def states(self, line):
        """The first letters of the states that a line has had."""
        records, complete, _ = self.source.report()
        assert all(self.complete < time <= complete for time in records["time"])
        self.source.stored(complete)
        self.rows, self.complete = self.rows + records.to_dicts(), complete
        return "".join(STATE_NAMES[row["state"]][0] for row in self.rows if row["line"] == line)

    def now(self):
        return {line: self.states(line)[-1:] for line in START}

    def logged(self, kind):
        self.now()
        self._events += self.source.health.take()
        return [text for _, _, found, text in self._events if found == kind]

    def remarks(self):
        self.now()
        return self.source.health.remarks


@pytest.fixture
def read(station):
    readings = []

    def read(device, **keys):
        readings.append(Reading(device.port, keys))
        return readings[-1]

    yield read
    for reading in readings:
        reading.source.stop()


def connected(station, read, **keys):
    device = station(*POINTS)
    reading = read(device, **keys)
    until(lambda: reading.now() == START)
    device.settle()
    return device, reading


def test_tagged_points_at_adjacent_addresses(station, read):
    """c104 answers an interrogation with these as sequences."""
    device = station(
        (1, "M_SP_TB_1", True),
        (2, "M_SP_TB_1", False),
        (3, "M_DP_TB_1", "ON"),
        (4, "M_DP_TB_1", "OFF"),
    )
    doubles = {"3": {"on": "a", "off": "b"}, "4": {"on": "c", "off": "d"}}
    reading = read(device, double_points=doubles)
    until(lambda: reading.now() == START)


def test_values_and_quality(station, read):
    device, reading = connected(station, read)
    for value in ("INTERMEDIATE", "OFF", "INDETERMINATE"):
        device.put(3, value)
    device.put(3, "ON", flaw="Invalid")
    for flaw in ("Invalid", "NonTopical", "Blocked", "Substituted"):
        device.put(1, False)
        device.put(1, True, flaw=flaw)
    until(lambda: reading.states("plain") == "APIPIPUPU")
    assert (reading.states("a"), reading.states("b")) == ("APAI", "PAI")
    assert reading.remarks() == ["has points that are substituted: 1 (plain)"]
    assert {row["received"] for row in reading.rows} == {None}

    # A restart that leaves the connection standing.
    device.put(1, True, send=False)
    device.ask("restarted")
    until(lambda: reading.states("tagged") == "PUP" and reading.now()["plain"] == "A")
    assert reading.remarks() == []
    assert set(device.types_heard()) == {100}


def test_tags(station, read):
    # A generous latency, so that a busy machine changes nothing.
    device = station(*POINTS)
    reading = read(device, timezone="Asia/Kathmandu", latency_ms=1000)
    until(lambda: reading.now() == START)

    def written(micros):
        return (moment(micros) + timedelta(hours=5, minutes=45)).replace(tzinfo=None).isoformat()

    until(lambda: now() > reading.complete)
    tag = now()
    device.put(16_777_215, "ON", tag=written(tag + 7000))
    device.put(2, True, tag=written(tag))
    device.put(2, False, tag="2020-02-03T04:05:06.789")
    until(lambda: reading.states("tagged") == "PAUP")
    tagged = [row for row in reading.rows if row["received"]]
    assert [(row["line"], row["time"] - tag) for row in tagged] == [
        ("tagged", 0),
        ("c", 7000),
        ("d", 7000),
    ]
    assert all(row["received"] >= tag for row in tagged)
    assert reading.logged("untimely") == [
        "tagged PASSIVE at 2020-02-03T04:05:06.789+05:45 by its clock"
    ]
    assert reading.logged("clock")


def test_what_was_kept_over_an_outage_is_no_state(station, read):
    device = station(*POINTS)
    # The cable puts a change from long ago among the station's first frames.
    old = bytes([30, 1, 3, 0, 1, 0, 2, 0, 0, 1, 0, 0, 5, 4, 3, 2, 20])

    def instead_of_the_confirmation(frame):
        if frame[6:9] != bytes([100, 1, 7]):
            return frame
        device.spoil = lambda frame: frame
        return bytes([0x68, 4 + len(old)]) + frame[2:6] + old

    device.spoil = instead_of_the_confirmation
    reading = read(device)
    until(lambda: reading.now() == START and len(device.types_heard()) > 1)
    assert "A" not in reading.states("tagged")
    assert reading.logged("untimely") == [
        "tagged ACTIVE at 2020-02-03T04:05:00.000+00:00 by its clock"
    ]


def test_interrogation_finds_what_was_not_sent_and_what_is_not_there(station, read):
    device = station(*POINTS)
    points = {"1": "plain", "3": "twin", "9": "ghost"}
    reading = read(device, interrogation_s=1, single_points=points, double_points={})
    until(lambda: reading.states("ghost") == "U" and reading.states("plain") == "A")
    assert reading.states("twin") == "U"
    assert reading.remarks() == [
        "has points that are sent as double points: 3 (twin)",
        "has points that are not reported: 9 (ghost)",
    ]
    device.put(1, False, send=False)
    until(lambda: reading.states("plain") == "AP")
    assert reading.source.trouble is None


def test_a_refused_interrogation(station, read):
    device = station(*POINTS)
    reading = read(device, common_address=2)
    why = f"127.0.0.1:{device.port} refuses the interrogation (negative confirmation)"
    until(lambda: reading.now() and reading.source.trouble == why)
    until(lambda: set(reading.now().values()) == {"U"})
    assert reading.logged("answers") == []


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (
            lambda frame: bytes([0x68, frame[1] - 1]) + frame[2:-1],
            "whose length does not fit its contents",
        ),
        (
            lambda frame: frame[:2] + bytes([frame[2] ^ 2]) + frame[3:],
            "sent a frame out of sequence",
        ),
        (lambda frame: b"HTTP/1.1 400", "does not speak IEC 104"),
    ],
    ids=["short", "out of sequence", "noise"],
)
def test_a_bad_frame_is_no_state(station, read, spoil, why):
    device, reading = connected(station, read)
    device.spoil = lambda frame: spoil(frame) if len(frame) > 6 else frame
    device.put(1, False)
    until(lambda: reading.states("plain") == "AU" and why in (reading.source.trouble or ""))
    device.spoil = lambda frame: frame
    until(lambda: reading.states("plain") == "AUP" and not reading.source.trouble)
