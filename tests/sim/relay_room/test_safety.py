"""A healthy relay station is safe, whatever its staff do, and its trains get through."""

import pytest

from psdk.sim.relay_room.normal_events import NORMAL_EVENTS
from tests.sim.relay_room import inspector
from tests.sim.relay_room.running import HOUR_MS, PLANS, SIX_MS, run_into, station_of
from tests.support import write

# Services that are due from 06:00 until 11:30, counted in each plan.
DUE_IN_THE_MORNING = {"relay-station": 31, "main-line": 28, "terminus": 23}


@pytest.mark.parametrize("name", PLANS)
@pytest.mark.parametrize(("practice", "calls"), [("british", "held"), ("indian", "pulsed")])
@pytest.mark.slow
def test_no_signal_is_off_unsafely_and_no_point_moves_under_a_train(
    name, practice, calls, tmp_path
):
    station = station_of(name, practice=practice, point_calls=calls)
    station.request_at_random(3)
    truth = run_into(tmp_path, station, hours=6)
    # From a gap's start until the restart has written every relay, the log shows no real state.
    gaps = [(row["start"], row["end"]) for row in truth["events"] if row["kind"] == "logger-gap"]
    unsafe = [
        (time, text)
        for time, text in inspector.unsafe_states(tmp_path)
        if not any(start - inspector.GRACE_S <= time <= end for start, end in gaps)
    ]
    assert unsafe == []
    tracks = {point.id: point.tracks for point in station.plan.point}
    assert inspector.throws_under_trains(tmp_path, tracks) == []
    assert truth["events"]
    assert truth["faults"] == []


@pytest.mark.parametrize("name", PLANS)
def test_the_timetable_is_kept_and_every_signal_clears(name, tmp_path):
    station = station_of(name)
    truth = run_into(tmp_path, station, hours=6)
    assert truth["trains"] >= DUE_IN_THE_MORNING[name]
    assert station.signaller.cancelled == 0
    picked = {relay for _, relay, up in inspector.read_log(tmp_path) if up}
    assert [signal for signal in station.plan.signals if f"{signal} HR" not in picked] == []


@pytest.mark.parametrize(
    ("fault", "breach"),
    [
        ("fails-to-replace", "S3 is off with no clear route"),
        ("proceed-without-route", "S3 is off with its route not locked"),
    ],
)
def test_the_inspector_sees_a_wrong_side_signal(fault, breach, tmp_path):
    station = station_of()
    station.inject(fault, "S3", SIX_MS + 1000, 30_000)
    run_into(tmp_path, station, hours=1)
    assert breach in [text for _, text in inspector.unsafe_states(tmp_path)]


def test_the_inspector_sees_a_throw_under_a_train(tmp_path):
    rows = ("00,1 RWR,DOWN", "00,1T TPR,DOWN", "05,1 RWR,UP")
    text = "".join(f"1970-01-01,00:00:{row}\n" for row in rows)
    write(tmp_path / "log.csv", f"Date,Time,Relay,Status\n{text}")
    assert inspector.throws_under_trains(tmp_path, {"1": ["1T"]}) == [(5, "1")]


def play(kind, subject, folder, for_s=None):
    station = station_of()
    station.request(kind, subject, SIX_MS + HOUR_MS // 4, for_s and 1000 * for_s)
    [event] = run_into(folder, station, hours=3)["events"]
    return event, inspector.read_log(folder)


@pytest.mark.parametrize(("kind", "waits_s"), [("cancellation", 0), ("timed-release", 120)])
def test_a_cancelled_route_waits_for_its_timer_only_before_a_train(kind, waits_s, tmp_path):
    event, log = play(kind, "S2", tmp_path)
    put_back, released = (
        next(time for time, *change in log if time > event["start"] and change == wanted)
        for wanted in (["S2 HR", False], ["S2 ASR", True])
    )
    assert waits_s <= released - put_back < waits_s + 3


def test_a_logger_that_comes_back_writes_every_relay(tmp_path):
    event, log = play("logger-gap", "LOGGER", tmp_path, for_s=600)
    later = [(time, relay) for time, relay, _ in log if time > event["start"]]
    assert later[0][0] == event["start"] + 600
    assert {relay for time, relay in later if time <= event["end"]} == {row[1] for row in log}


@pytest.mark.slow
def test_every_oddity_comes_at_random(tmp_path):
    station = station_of()
    station.request_at_random(10)
    events = run_into(tmp_path, station, hours=24)["events"]
    assert {event["kind"] for event in events} == set(NORMAL_EVENTS)
