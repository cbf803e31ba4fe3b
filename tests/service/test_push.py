"""Pushed batches: late, ahead, twice and malformed."""

import json

import pytest

from psdk.analysis.questions import GetState, ListEvents, ListFindings
from psdk.errors import OutOfTurnError, PsdkError
from psdk.service.config import Config
from tests.bench import at, seconds
from tests.support import HALT, ingest

TOKEN = "a-secret-of-some-length"
ANY = f'[[source]]\nid = "gw"\nkind = "push"\ntoken = "{TOKEN}"\n'
NAMED = ANY + 'lines = ["T2.a", "T2.b"]\n'
BOTH = ["T2.a", "T2.b"]
UNKNOWN = dict.fromkeys(BOTH, "UNKNOWN")


def push(bench, second, number, *records, stream="a", source="gw", **times):
    bench.second = second
    rows = [{"time": at(time), "line": line, "state": state} for time, line, state in records]
    times = {key: at(time) for key, time in times.items()}
    body = json.dumps({"stream": stream, "number": number, "records": rows} | times)
    return bench.recording.push(source, body.encode(), bench.clock())


def pair(second, a, b):
    return (second, "T2.a", a), (second, "T2.b", b)


def t2(bench, second=None):
    lines = bench.lines(second)
    return {line: lines[line] for line in BOTH}


def test_a_batch_counts_once_and_only_in_its_turn(bench):
    bench.start(NAMED)
    first, second = pair(0.5, 1, 0), [(1.5, "T2.a", 0), (1.5, "T2.a", 1), (1.5, "T2.a", 0)]
    assert push(bench, 1, 1, *first) == {"added": 2, "duplicates": 0, "resend": []}
    with pytest.raises(OutOfTurnError, match="is number 2, not 3"):
        push(bench, 2, 3, *second)
    assert push(bench, 2, 2, *second)["added"] == 3
    assert push(bench, 2, 2, *second) == {"added": 0, "duplicates": 3, "resend": []}
    bench.start(NAMED, 10)
    assert push(bench, 11, 1, *first) == {"added": 0, "duplicates": 2, "resend": BOTH}
    with pytest.raises(OutOfTurnError, match="stored with other records"):
        push(bench, 11, 1, *pair(11, 1, 0))
    assert [state[0] for *_, state in bench.given()] == list("APPAP")


def test_delays_run_out_only_as_far_as_it_is_complete(bench, db):
    ingest(db, site=HALT / "site.toml")
    bench.start(NAMED)
    push(bench, 1.2, 1, *pair(1, 0, 0))
    push(bench, 2, 2, complete_until=1.499)
    assert bench.alarms() == []
    push(bench, 2.1, 3, complete_until=1.5)
    assert bench.alarms() == [("T2", 1, None)]


@pytest.mark.parametrize("config", [NAMED, ANY], ids=["named", "any"])
def test_silence_a_new_stream_and_a_restart_ask_for_all_states(bench, config):
    bench.start(config)
    push(bench, 1, 1, *pair(1, 1, 0))
    push(bench, 3, 2)
    bench.turn(6)
    assert (t2(bench)["T2.a"], bench.recording.troubles()) == ("ACTIVE", [])
    bench.turn(6.1)
    assert (t2(bench), t2(bench, 3.001), t2(bench, 3)["T2.a"]) == (UNKNOWN, UNKNOWN, "ACTIVE")
    assert bench.recording.troubles() == ["Source gw is silent: nothing has been pushed"]
    assert push(bench, 7, 3)["resend"] == BOTH
    assert (t2(bench), bench.recording.troubles()) == (UNKNOWN, [])
    # A state may be sent with the time at which it came about.
    assert push(bench, 8, 4, (1, "T2.a", 1))["resend"] == ["T2.b"]
    assert t2(bench) == {"T2.a": "ACTIVE", "T2.b": "UNKNOWN"}
    assert push(bench, 9, 1, (9, "T2.b", 0), stream="b")["resend"] == ["T2.a"]
    assert t2(bench) == {"T2.a": "UNKNOWN", "T2.b": "PASSIVE"}
    bench.start(config, 20)
    assert (push(bench, 21, 2, stream="b")["resend"], t2(bench)) == (BOTH, UNKNOWN)


def test_a_backlog_is_history_but_neither_current_nor_an_alarm(bench, db):
    ingest(db, site=HALT / "site.toml")
    bench.start(NAMED)
    push(bench, 1, 1, *pair(1, 1, 0))
    bench.turn(50)
    old = *pair(10, 0, 0), *pair(20, 1, 0)
    assert push(bench, 50, 2, *old, complete_until=30)["resend"] == BOTH
    assert (t2(bench), t2(bench, 30)["T2.a"], t2(bench, 31)) == (UNKNOWN, "ACTIVE", UNKNOWN)
    assert seconds(bench.connection.ask(ListEvents({}, "T2.a", False))["received"][2]) == 50
    assert bench.connection.ask(GetState(None, None))["at"] == "2026-03-02T09:00:50.000+01:00"
    assert "what it pushes is old" in bench.recording.troubles()[0]
    found = bench.connection.ask(ListFindings({})).filter(rule="plug-removed")
    assert [tuple(map(seconds, row)) for row in found["start", "end"].rows()] == [(10, 20)]
    assert bench.alarms() == []


def test_a_late_record_takes_its_place_in_time(bench, db):
    ingest(db, site=HALT / "site.toml")
    bench.start(NAMED.replace("token", "period_ms = 60000\ntoken"))
    push(bench, 1, 1, *pair(1, 1, 0))
    push(bench, 9, 2, (8, "T2.a", 1), complete_until=9)
    assert bench.alarms() == []
    push(bench, 10, 3, (5, "T2.a", 0))
    assert (bench.alarms(), t2(bench)["T2.a"]) == ([("T2", 5, 8)], "ACTIVE")
    # One that is too old for the rules to go back to still tells them the line's state.
    push(bench, 100, 4, (20, "T2.a", 0), complete_until=100)
    push(bench, 101, 5)
    assert bench.alarms() == [("T2", 5, 8), ("T2", 100, None)]
    assert bench.connection.ask(ListEvents({}, "T2.a", False)).height == 4


def test_a_clock_that_is_ahead(bench):
    bench.start(NAMED)
    push(bench, 1, 1, (3600.5, "T2.a", 0), (3600.56, "T2.a", 1), now=3601, complete_until=3601)
    push(bench, 2.05, 2, (3601.5, "T2.a", 0), now=3602)
    rows = bench.connection.ask(ListEvents({}, "T2.a", False))["time", "stamped", "received"].rows()
    expected = [(0.6, 3600.5, 1), (0.66, 3600.56, 1), (1.6, 3601.5, 2.05)]
    assert [tuple(map(seconds, row)) for row in rows] == expected
    assert bench.heard("gw", "clock")[0] == "It is +3600.000 s from the centre's"
    bench.turn(10)
    assert t2(bench) == t2(bench, 3700) == UNKNOWN


def test_a_clock_that_is_behind_holds_up_nothing(bench):
    bench.start(NAMED + ANY.replace('"gw"', '"other"'))
    for second in (1, 2, 3, 4):
        push(bench, second, second, *pair(second - 600, 1, 0), now=second - 600)
        push(bench, second, second, (second, "M", second % 2), source="other")
    assert bench.lines() == UNKNOWN | {"M": "PASSIVE"}
    assert bench.heard("gw", "clock")[0] == "It is -600.000 s from the centre's"
    with pytest.raises(PsdkError, match=r"'T2\.a' belongs to another source"):
        push(bench, 5, 5, (5, "T2.a", 1), source="other")


def test_nothing_of_a_malformed_batch_is_taken(bench, db):
    ingest(db, site=HALT / "site.toml")
    bench.start(NAMED)
    good = {"time": at(0), "line": "T2.a", "state": "ACTIVE"}

    def body(change=None, **more):
        records = [good, good | (change or {})]
        return json.dumps({"stream": "a", "number": 1, "records": records} | more).encode()

    for text, why in [
        (b"", "the batch is not as expected: Invalid JSON"),
        (body()[:-5], "Invalid JSON"),
        (b"[]", "the batch is not as expected"),
        (body(number=0), "number is not as expected"),
        (body(complete="x"), "complete is not as expected"),
        (body(complete_until="soon"), "complete_until: 'soon' is not a time"),
        (body(now="2999-01-01"), "now: '2999-01-01' is more than a year ahead"),
        (body({"state": "on"}), r"records\[1\]: state 'on' is not ACTIVE"),
        (body({"state": True}), r"records\[1\].state is not as expected"),
        (body({"time": 1772438400}), r"records\[1\].time is not as expected"),
        (body({"time": "1970-01-01 00:00:05Z"}), "is before 1971"),
        (body({"time": "2025-10-26 02:30:00"}), "came twice in Europe/Budapest"),
        (body({"channel": 4}), "channel '4' is not 1, 2, 3"),
        (body({"line": "T9.a"}), "'T9.a' is not among this source's lines"),
    ]:
        with pytest.raises(PsdkError, match=why):
            bench.recording.push("gw", text, bench.clock())
    assert bench.given() == []
    bench.recording.push("gw", body({"time": "2026-03-02 09:00:00.05"}), bench.clock())
    assert bench.given() == [(0, "T2.a", "ACTIVE"), (0.05, "T2.a", "ACTIVE")]


@pytest.mark.parametrize(
    "written", ['"secret-12345"', "1234512345123451234", '["secret-12345"]', "secret-12345"]
)
def test_no_message_shows_a_token(written):
    with pytest.raises(PsdkError) as caught:
        Config.parse(NAMED.replace(f'"{TOKEN}"', written), "centre.toml")
    assert "token" in str(caught.value) and "12345" not in str(caught.value)
    assert TOKEN not in repr(Config.parse(NAMED, "centre.toml"))
