"""The block controller. At 0.5 m/s², a train stops within d metres from 3.6 · √d km/h."""

import pytest

from tests.plans import moment, site

VIRTUAL = {"type": "block", "wired": ""}
LINE = (
    "~w TW:100 0a> L1:1600,block=line <D1 U1> L2:500,block=line <D2 U2> L3:400,block=line <0b"
    " E> TE:700 |e"
)
UP, DOWN = ("0a", "U1", "U2"), ("0b", "D2", "D1")
BLOCK = {"wired": "up down all_stop", "line_speed_kmh": 160, "deceleration_m_s2": 0.5}


def permitted(change, signals, **block):
    built = site(LINE, line=BLOCK | block, **dict.fromkeys(UP + DOWN, VIRTUAL))
    elements = moment(built, change).elements()
    assert all(elements[name]["state"] == elements[name]["block"]["aspect"] for name in signals)
    return [tuple(elements[name]["block"].values()) for name in signals]


def go(*speeds):
    return [("proceed", speed) for speed in speeds]


STOP = ("stop", 0)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        # 2500, 900 and 400 m to the entry signal E. The first would allow 180 km/h.
        ("E=stop", go(160, 108, 72)),
        ("E=", go(160, 108, 72)),
        ("E=INVALID", go(160, 108, 72)),
        # 700 m more, to the end of the track: 1600 and 1100 m, which is 119.4 km/h.
        ("E=proceed", go(160, 144, 119)),
        # 2100 and 500 m, which are 164.97 and 80.5 km/h.
        ("L3=", [*go(160, 80), STOP]),
        ("L2=", [*go(144), STOP, *go(72)]),
        ("L1=", [STOP, *go(108, 72)]),
        ("L2=INVALID", [*go(144), ("invalid", None), *go(72)]),
        ("L2=UNKNOWN", [*go(144), ("unknown", None), *go(72)]),
        ("line=up+all_stop", [STOP] * 3),
        ("line=", [STOP] * 3),
        ("line=down", [STOP] * 3),
        ("line=up+down", [("invalid", None)] * 3),
        ("line.all_stop=UNKNOWN L2=", [("unknown", None), STOP, ("unknown", None)]),
    ],
)
def test_aspects_and_speeds(change, expected):
    assert permitted(change, UP) == expected


def test_the_other_direction():
    assert permitted("line=up", DOWN) == [STOP] * 3
    # 900 and 500 m to D1.
    assert permitted("line=down L1=", DOWN) == [*go(108, 80), STOP]


def test_against_the_direction_the_limit_is_lower():
    assert permitted("L1=", DOWN, against_kmh=100) == [*go(100, 80), STOP]
    assert permitted("line=", DOWN, against_kmh=100) == [STOP] * 3


def test_a_signal_is_permissive_only_with_the_direction_and_without_the_command():
    keys = {"permissive_kmh": 15, "against_kmh": 100}
    assert permitted("L2=", ("U1", "D2"), **keys) == [("stop", 15), STOP]
    assert permitted("L2= line=up+all_stop", ("U1",), **keys) == [STOP]
    assert permitted("L2= line=", ("U1",), **keys) == [STOP]


def test_a_line_with_no_direction_wired_is_worked_up():
    assert permitted("", ("U2", "D1"), wired="") == [*go(72), STOP]


def test_a_slow_stretch_limits_the_signal_that_guards_it():
    track = "~w U1> L1:900,block=line L2:100,block=line,speed_kmh=60 U2> L3:9000,block=line ~e"
    elements = moment(site(track, line=BLOCK, U1=VIRTUAL, U2=VIRTUAL)).elements()
    assert [elements[name]["block"]["speed_kmh"] for name in ("U1", "U2")] == [60, 160]


@pytest.mark.parametrize(("change", "speed_kmh"), [("W=left", 108), ("W=right", 144), ("W=", 72)])
def test_the_distance_runs_as_the_points_lie(change, speed_kmh):
    tracks = ("~w U> L:300,block=line E> :100 W.tip", "W.left :500 X> |x", "W.right :1200 Y> |y")
    elements = moment(site(*tracks, line=BLOCK, U=VIRTUAL), "E=proceed", change).elements()
    assert elements["U"]["block"] == {"aspect": "proceed", "speed_kmh": speed_kmh}


def test_a_real_signal_shows_its_lamps_beside_what_is_permitted():
    built = site("~w U> L:400,block=line ~e", line=BLOCK, U={"type": "block"})
    found = moment(built, "U=proceed L=").elements()["U"]
    assert (found["state"], found["block"]) == ("proceed", {"aspect": "stop", "speed_kmh": 0})


@pytest.mark.parametrize(("wired", "speed_kmh"), [("", 108), ("proceed stop", 72)])
def test_a_line_start_signal_is_clear_by_its_lamps_unless_it_is_virtual(wired, speed_kmh):
    track = "~w U> L1:400,block=line LS> L2:500,block=line ~e"
    built = site(track, line=BLOCK, U=VIRTUAL, LS={"type": "line_start", "wired": wired})
    assert moment(built).elements()["U"]["block"]["speed_kmh"] == speed_kmh
