"""Which time a record gets. The link is played by the test, and all times are in milliseconds."""

from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psdk.ingest.live.health import SourceHealth
from psdk.ingest.live.iec104_lines import PointLines
from psdk.records import STATE_NAMES
from psdk.wire.iec104 import Alive, Interrogated, Lost, Point, Points, Started, Tag
from tests.strategies import long_lists
from tests.support import micros

ZERO = datetime(2026, 3, 2, 8)
ZERO_US = micros(ZERO.replace(tzinfo=UTC))
HOUR = 3_600_000


class ScriptedLink:
    """A scripted link, from 1000 with a latency of 100. Lines a and b are PASSIVE from 0."""

    def __init__(self):
        self.now, self.complete, self.rows = 0, ZERO_US - 1000, []
        self.health = SourceHealth("rtu", 2_000_000, self.complete)
        points = {1: ["a"], 2: ["b"]}
        self.lines = PointLines(
            points, ZoneInfo("UTC"), 100_000, 2_000_000, self.health, self.complete
        )
        self.connect(False, False)
        self.run(1000)
        self.rows.clear()

    def tell(self, news):
        self.lines.take(news, ZERO_US + self.now * 1000)

    def connect(self, a, b):
        self.tell(Started())
        self.tell(Alive(0))
        self.answer(a, b)

    def answer(self, a, b):
        self.lines.in_doubt = False
        self.tell(Points([Point(1, (a,)), Point(2, (b,))]))
        self.tell(Interrogated(frozenset({1, 2})))

    def change(self, line, value, tag=None, early=False):
        tag = None if tag is None else Tag(ZERO + timedelta(milliseconds=tag), False)
        self.tell(Points([Point(" ab".index(line), (value,), (), True, tag)], early))

    def run(self, ms, alive=True):
        for _ in range(ms // 50):
            self.now += 50
            if alive:
                self.tell(Alive(0))
            self.store()

    def store(self):
        records, complete, _ = self.lines.report(ZERO_US + self.now * 1000)
        assert complete >= self.complete and records["time"].is_sorted()
        assert all(self.complete < time <= complete for time in records["time"])
        self.lines.stored(complete)
        self.complete = complete
        self.rows += records.to_dicts()

    def records(self):
        self.run(300)
        return [
            (round((row["time"] - ZERO_US) / 1000), row["line"], STATE_NAMES[row["state"]][0])
            for row in self.rows
        ]

    def logged(self, *kinds):
        return [text for _, _, kind, text in self.health.take() if kind in kinds]


@pytest.fixture
def play():
    return ScriptedLink()


def test_a_quiet_line_is_complete_but_for_the_latency(play):
    assert play.complete == ZERO_US + 900_000
    play.run(2000, alive=False)
    assert play.complete == ZERO_US + 900_000
    play.run(50, alive=False)
    assert play.complete == ZERO_US + 3_050_000
    assert play.records() == [(900, "a", "U"), (900, "b", "U")]
    assert play.lines.in_doubt


def test_tags_within_the_latency_are_kept_even_if_ahead(play):
    play.change("a", True, 1080)
    play.change("b", True, 910)
    play.change("b", False, 910)
    play.change("a", False)
    assert play.records() == [(910, "b", "A"), (910, "b", "P"), (1080, "a", "A"), (1080, "a", "P")]
    assert [row["received"] for row in play.rows] == [ZERO_US + 1_000_000] * 3 + [None]
    assert play.logged("retimed", "untimely") == []


def test_a_late_pulse_keeps_its_order_and_its_tags_but_blames_no_clock(play):
    play.change("a", True, 300)
    play.change("a", False, 200)
    assert play.records() == [(900, "a", "A"), (900, "a", "P")]
    assert play.rows[0]["time"] < play.rows[1]["time"]
    assert play.logged("retimed", "clock") == [
        "a ACTIVE at 2026-03-02T08:00:00.300+00:00 by its clock",
        "a PASSIVE at 2026-03-02T08:00:00.200+00:00 by its clock",
    ]


def test_a_test_frame_that_overtakes_a_backlog_does_not_part_a_pair(play):
    play.run(1500, alive=False)
    play.change("a", True, 1100)
    play.run(50)
    play.change("b", True, 1110)
    assert play.records() == [(1100, "a", "A"), (1110, "b", "A")]


def test_changes_kept_over_an_outage_are_logged_and_are_no_states(play):
    play.tell(Lost("is gone"))
    play.run(500, alive=False)
    play.connect(False, True)
    play.run(50)
    play.change("a", True, 1200)
    play.change("a", False, 1300)
    play.change("b", True, 1400)
    play.change("a", True, early=True)
    assert play.lines.in_doubt
    play.run(200)
    play.answer(False, True)
    assert play.records() == [
        *((900, line, "U") for line in "ab"),
        (1500, "a", "P"),
        (1500, "b", "A"),
        (1550, "a", "U"),
        (1750, "a", "P"),
    ]
    assert len(play.logged("untimely", "clock")) == 4


@pytest.mark.parametrize("offset", [-HOUR, -5000, 5000, HOUR])
def test_a_wrong_clock_is_learnt_and_allowed_for(play, offset):
    play.change("a", True, 1000 + offset)
    play.run(250)
    play.answer(True, False)
    play.run(750)
    # A pulse of 40 ms, which comes in one piece.
    play.change("b", True, 1960 + offset)
    play.change("b", False, 2000 + offset)
    assert play.records() == [
        (1000, "a", "U"),
        (1250, "a", "A"),
        (1960, "b", "A"),
        (2000, "b", "P"),
    ]
    assert set(play.logged("clock")) == {f"It is {offset / 1000:+.3f} s from the centre's"}

    # Old news is still old, and a clock that is put right is believed at once.
    play.rows.clear()
    play.change("a", True, 2300 + offset - 60_000)
    play.change("b", True, 2290)
    assert play.records() == [(2290, "b", "A")]
    assert play.logged("clock")[-1] == "It is -0.010 s from the centre's"


def test_a_long_replay_is_not_taken_for_a_slow_clock(play):
    # An old burst, and then old changes ten seconds apart.
    for tag in (*range(60), *range(10_000, 600_000, 10_000)):
        play.change("a", True, tag - HOUR)
        play.run(50)
    assert play.records() == [(1000, "a", "U")]
    assert play.logged("clock") == []


def test_nothing_is_held_back_at_the_end(play):
    play.change("a", True, 1090)
    play.lines.finish()
    play.store()
    assert [row["time"] for row in play.rows] == [ZERO_US + 1_090_000]


OFFSETS = [0, 0, 150, -150, -1500, 1500, -HOUR, HOUR]
CHANGES = st.tuples(
    # The sender's clock is sometimes set anew.
    st.sampled_from([None] * 45 + OFFSETS),
    # The age of the tag, if there is one, and the pause after the change.
    st.sampled_from([None] * 15 + list(range(0, 200, 3))),
    st.sampled_from([0, 0, 50, 200]),
)


@settings(max_examples=20)
@given(long_lists(CHANGES, 80))
def test_no_tag_reorders_a_line_or_stalls_the_rules(changes):
    play, value, said, offset = ScriptedLink(), False, [], 0
    for new_offset, age, pause in changes:
        offset = offset if new_offset is None else new_offset
        value = not value
        play.change("a", value, None if age is None else play.now + offset - age)
        if play.lines.in_doubt:
            play.answer(value, False)
        said.append("A" if value else "P")
        play.run(pause)
        assert ZERO_US + play.now * 1000 - play.complete <= 2_100_000
    known = [state for _, _, state in play.records() if state != "U"]
    assert [state for state, _ in groupby(known)] == said
