"""Each supervised condition, as `psdk why` gives it."""

import pytest

from tests.plans import ask, broken, of_kind, route, site

ELEMENTS = {
    **of_kind("section", "T0 T1 T2 TO TF"),
    **of_kind("point", "W F"),
    **of_kind("derailer", "D"),
    **of_kind("signal", "S X"),
    **of_kind("crossing", "SR"),
    **of_kind("key_lock", "K"),
    "A": {"kind": "signal", "wired": "proceed stop distant_lit"},
}
KEYS = {
    "points": {"W": "right"},
    "sections": ["T1", "T2"],
    "overlap": ["TO"],
    "flank": {"F": "left", "D": "on", "S": "stop"},
    "flank_sections": ["TF"],
    "crossings": ["SR"],
    "needs": {"K": "locked"},
}
RIVAL = route("A-S", wired="appointed admitted start_target locked")
READY = "W=right+locked F=left+locked D=on+locked SR=closed+locked"
TIME = "2026-03-02T08:00:0{}.000+00:00".format


def station(keys=None, **elements):
    changed = {name: ELEMENTS[name] | more for name, more in elements.items()}
    return site(routes=[route("A-X", **KEYS | (keys or {})), RIVAL], **ELEMENTS | changed)


STATION = station()


def test_all_that_a_train_route_needs():
    answer = ask(STATION, "A-X", READY)
    assert (answer["satisfied"], answer["not_judged"]) == (True, [])
    keys = ("element", "needs", "is", "ok", "since", "role", "verdict")
    rows = [tuple(condition[key] for key in keys) for condition in answer["conditions"]]
    assert {row[-1] for row in rows} == {"ok"}
    assert sorted(row[:-1] for row in rows) == [
        ("A-S", "not set", "free", True, TIME(0), "conflict"),
        ("D", "locked", "locked", True, TIME(1), "flank"),
        ("D", "on", "on", True, TIME(0), "flank"),
        ("F", "left", "left", True, TIME(0), "flank"),
        ("F", "locked", "locked", True, TIME(1), "flank"),
        ("K", "locked", "locked", True, TIME(0), "other"),
        ("S", "stop", "stop", True, TIME(0), "flank"),
        ("SR", "closed", "closed", True, TIME(1), "crossing"),
        ("SR", "locked", "locked", True, TIME(1), "crossing"),
        ("T1", "clear", "clear", True, TIME(0), "section"),
        ("T2", "clear", "clear", True, TIME(0), "section"),
        ("TF", "clear", "clear", True, TIME(0), "flank"),
        ("TO", "clear", "clear", True, TIME(0), "overlap"),
        ("W", "locked", "locked", True, TIME(1), "point"),
        ("W", "right", "right", True, TIME(1), "point"),
        ("X", "lit", "stop", True, TIME(0), "target"),
    ]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("W=left+locked", ("W", "point", "right", "left")),
        ("W=locked", ("W", "point", "right", "no_position")),
        ("W=left+right+locked", ("W", "point", "right", "invalid")),
        ("W=right", ("W", "point", "locked", "unlocked")),
        ("F=right+locked", ("F", "flank", "left", "right")),
        ("F=left", ("F", "flank", "locked", "unlocked")),
        ("D=off+locked", ("D", "flank", "on", "off")),
        ("D=on", ("D", "flank", "locked", "unlocked")),
        ("S=proceed", ("S", "flank", "stop", "proceed")),
        ("S=stop+shunt", ("S", "flank", "stop", "shunt")),
        ("S=", ("S", "flank", "stop", "dark")),
        ("TF=", ("TF", "flank", "clear", "occupied")),
        ("T2=", ("T2", "section", "clear", "occupied")),
        ("TO=", ("TO", "overlap", "clear", "occupied")),
        ("X=", ("X", "target", "lit", "dark")),
        ("SR=locked", ("SR", "crossing", "closed", "moving")),
        ("SR=closed", ("SR", "crossing", "locked", "unlocked")),
        ("K=", ("K", "other", "locked", "unlocked")),
        ("A-S=admitted", ("A-S", "conflict", "not set", "admitted")),
        ("A-S=start_target", ("A-S", "conflict", "not set", "start_target")),
        ("A-S=locked", ("A-S", "conflict", "not set", "locked")),
    ],
)
def test_one_broken_condition_comes_first_with_its_time(change, expected):
    answer = ask(STATION, "A-X", READY, change, "T0=")
    assert broken(answer) == [expected]
    assert answer["conditions"][0]["since"] == TIME(2)


@pytest.mark.parametrize("change", ["X=proceed", "X=shunt", "A-S=appointed", "T0="])
def test_what_breaks_nothing(change):
    assert broken(ask(STATION, "A-X", READY, change)) == []


@pytest.mark.parametrize("state", ["INVALID", "UNKNOWN"])
def test_invalid_and_unknown_satisfy_nothing(state):
    everything = " ".join(f"{name}={state}" for name in (*ELEMENTS, "A-S"))
    answer = ask(STATION, "A-X", READY, everything)
    assert [row[3] for row in broken(answer)] == [state.lower()] * 16
    assert len(answer["conditions"]) == 16
    answer = ask(STATION, "A-X", READY, f"W.locked={state}")
    assert ("W", "point", "locked", state.lower()) in broken(answer)


def test_the_distant_signal_counts_once_the_main_one_shows_proceed():
    assert broken(ask(STATION, "A-X", READY, "A=stop")) == []
    assert broken(ask(STATION, "A-X", READY, "A=proceed+distant_lit")) == []
    assert broken(ask(STATION, "A-X", READY, "A=proceed")) == [
        ("A", "start", "distant lit", "distant dark")
    ]


def test_what_is_not_wired_is_not_judged():
    sparse = station(W={"wired": "left right"}, TO={"wired": ""})
    answer = ask(sparse, "A-X", READY.replace("W=right+locked", "W=right"))
    assert broken(answer) == []
    assert answer["not_judged"] == [
        {"element": "W", "needs": "locked", "role": "point"},
        {"element": "TO", "needs": "clear", "role": "overlap"},
    ]


def test_with_nothing_to_judge_a_route_is_not_satisfied():
    bare = site("~w A> T1:9 X> |e", T1={"wired": ""}, X={"wired": ""})
    answer = ask(bare, "A-X")
    assert (answer["satisfied"], answer["conditions"]) == (False, [])


def test_the_one_wired_position_is_judged():
    """Nothing says where such an element is, but its input says where it is not."""
    sparse = station(W={"wired": "right locked"}, SR={"wired": "closed locked"})
    assert broken(ask(sparse, "A-X", READY)) == []
    assert broken(ask(sparse, "A-X", READY, "W=locked SR=locked")) == [
        ("W", "point", "right", "unknown"),
        ("SR", "crossing", "closed", "unknown"),
    ]


def test_the_position_that_is_not_wired_is_judged_only_by_the_other():
    sparse, ready = station(W={"wired": "left locked"}), READY.replace("right+", "")
    answer = ask(sparse, "A-X", ready)
    assert (broken(answer), [row["needs"] for row in answer["not_judged"]]) == ([], ["right"])
    assert broken(ask(sparse, "A-X", ready, "W=left+locked")) == [("W", "point", "right", "left")]


OPEN = [("SR", "crossing", "closed", "open"), ("SR", "crossing", "locked", "unlocked")]


@pytest.mark.parametrize(
    ("kind", "change", "expected"),
    [
        ("train", "SR=open", []),
        ("train", "SR=open T0=", OPEN),
        ("train", "SR=open T0=UNKNOWN", OPEN),
        ("train", "SR=open T0=INVALID", OPEN),
        ("train", "T0=", []),
        ("train", "SR=INVALID", [("SR", "crossing", "closed once a train strikes in", "invalid")]),
        ("shunting", "SR=open", OPEN),
    ],
)
def test_a_crossing_with_a_strike_in(kind, change, expected):
    built = station({"kind": kind}, SR={"strike_in": ["T0"]})
    assert broken(ask(built, "A-X", READY, change)) == expected


def test_shunting_needs_its_sections_clear_only_where_planned():
    shunting = {"kind": "shunting", "overlap": []}
    between = ("TF", "flank", "clear", "occupied")
    assert broken(ask(station(shunting), "A-X", READY, "T2= TO= TF=")) == [between]
    planned = station(shunting | {"clear_sections": True})
    assert broken(ask(planned, "A-X", READY, "T2=")) == [("T2", "section", "clear", "occupied")]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("L2=", []),
        ("L1=", [("L1", "block", "clear", "occupied")]),
        ("line=down", [("line", "block", "up", "down")]),
        ("line=", [("line", "block", "up", "changing")]),
        ("line=up+all_stop", [("line", "block", "signals free", "signals held at stop")]),
        ("LS=stop", [("LS", "other", "proceed", "stop")]),
    ],
)
def test_an_exit_needs_the_block(change, expected):
    built = site(
        "|w T1:500 N> TB:200 LS> L1:2000,block=line B> L2:2000,block=line ~e",
        LS={"type": "line_start"},
        B={"type": "block"},
        line={"wired": "up down all_stop"},
    )
    assert broken(ask(built, "N-LS", "LS=proceed", change)) == expected


def test_a_composite_route_has_its_parts_conditions_and_the_last_overlap():
    routes = [route("A-B", overlap=["TO"]), route("B-C"), route("A-C")]
    track = "~w T0:9 A> T1:99 B> T2:99 C> T3:99 |e"
    built = site(track, layout={"overlap_m": 50}, routes=routes, TO={"kind": "section"})
    assert broken(ask(built, "A-C", "T1= T2= T3= TO= B=")) == [
        ("T1", "section", "clear", "occupied"),
        ("B", "target", "lit", "dark"),
        ("T2", "section", "clear", "occupied"),
        ("T3", "overlap", "clear", "occupied"),
    ]
