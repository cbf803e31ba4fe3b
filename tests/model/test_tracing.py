"""Finding routes in a layout."""

import pytest

from psdk.errors import PsdkError
from tests.plans import route, site

#  A> --W1----------W4-- X>
#         \        /
#  B> -----W2----W3----- Y>
CROSSOVERS = (
    "~a TA:100 A> T1:50 W1.tip",
    "W1.left T1:50 U:200 T4:50 W4.left",
    "W4.tip T4:50 TX:300 X> EX:100 |x",
    "W1.right T1:30 T2:30 W2.right",
    "~b TB:100 B> T2:50 W2.left",
    "W2.tip T2:20 L:100 T3:20 W3.tip",
    "W3.right T3:30 T4:30 W4.right",
    "W3.left T3:50 TY:300 Y> EY:100 |y",
)
STRAIGHT = {"W1": "left", "W4": "left"}
ROUND = {"W1": "right", "W2": "right", "W3": "right", "W4": "right"}
ROW = "~w T0:100 A> T1:200 B> T2:300 C> T3:400 |end"
SHUNTING, COMBINED = {"type": "shunting"}, {"type": "combined"}


def test_every_path_is_a_route_and_the_straight_one_is_the_main():
    routes = site(*CROSSOVERS).table.routes
    assert {name: route.points for name, route in routes.items()} == {
        "A-X": STRAIGHT,
        "A-X/2": ROUND,
        "A-Y": {"W1": "right", "W2": "right", "W3": "left"},
        "B-X": {"W2": "left", "W3": "right", "W4": "right"},
        "B-Y": {"W2": "left", "W3": "left"},
        "X-x": {},
        "Y-y": {},
    }
    assert (routes["A-X"].sections, routes["A-X"].length_m) == (("T1", "U", "T4", "TX"), 700)
    assert routes["A-X/2"].sections == ("T1", "T2", "L", "T3", "T4", "TX")


def test_the_main_route_has_the_fewest_diverging_legs_though_more_points():
    bent = {name: {"normal": "right"} for name in ROUND}
    assert site(*CROSSOVERS, **bent).table.routes["A-X"].points == ROUND


@pytest.mark.parametrize(("left_m", "main"), [(99, "L"), (101, "R")])
def test_between_equals_the_shorter_is_the_main_route(left_m, main):
    tracks = ("~w A> W1.tip", f"W1.left :9 L:{left_m} :9 W2.right", "W1.right :9 R:100 :9 W2.left")
    assert site(*tracks, "W2.tip X> |e").table.routes["A-X"].sections == (main,)


def test_detours_can_be_left_out():
    assert "A-X/2" not in site(*CROSSOVERS, layout={"detours": 0}).table.routes


@pytest.mark.parametrize(
    ("keys", "points"),
    [
        ({}, STRAIGHT),
        ({"via": {"W3": "right"}}, ROUND),
        ({"via": {"W1": "right"}}, ROUND),
        ({"sections": ["T1", "T2", "L", "T3", "T4", "TX"]}, ROUND),
    ],
)
def test_a_written_route_picks_its_detour(keys, points):
    assert site(*CROSSOVERS, routes=[route("A-X", **keys)]).table.routes["A-X"].points == points


def test_a_route_takes_in_what_lies_on_its_way():
    track = "~w T0:9 A> T1:9 derailer=D crossing=SR <B :9 key_lock=K T2:9 X> |e"
    found = site(track).table.routes["A-X"]
    assert (found.points, found.crossings) == ({"D": "off"}, ("SR",))
    assert (found.sections, found.needs) == (("T1", "T2"), {"K": "locked"})


@pytest.mark.parametrize(
    "whole", [route("A-end"), {"id": "A-end", "parts": ["A-B", "B-C", "C-end"]}]
)
def test_a_composite_route_is_a_chain(whole):
    parts = [route("A-B"), route("B-C"), route("C-end")]
    found = site(ROW, routes=[whole, *parts]).table.routes["A-end"]
    assert [part.id for part in found.parts] == ["A-B", "B-C", "C-end"]
    assert (found.start, found.target) == ("A", "end")
    assert (found.sections, found.length_m) == (("T1", "T2", "T3"), 900)


def test_a_composite_route_has_the_conflicts_of_its_parts():
    names = ("A-X", "X-x", "B-X", "B-Y", "Y-y", "A-x", "B-x", "B-y")
    conflicts = site(*CROSSOVERS, routes=[route(name) for name in names]).table.conflicts
    assert conflicts["A-x"] == ["B-X", "B-x"]
    # Nothing guards B-X against Y's track, so Y-y runs over a section that it needs clear.
    assert conflicts["B-X"] == ["A-X", "B-Y", "Y-y", "A-x", "B-y"]


def test_no_composite_route_is_its_own_conflict():
    routes = [route("A-B", conflicts=["B-C"]), route("B-C"), route("A-C")]
    assert "A-C" not in site(ROW, routes=routes).table.conflicts["A-C"]


@pytest.mark.parametrize(
    ("whole", "expected"),
    [
        ({"parts": ["A-B", "C-end"]}, "'A-B' ends at 'B', but 'C-end' starts at 'C'"),
        ({"parts": ["A-B", "all"]}, "'all' is itself composite"),
        ({"parts": ["A-B", "A-BB"]}, "there is no route 'A-BB' (did you mean 'A-B'?)"),
        ({"parts": ["A-B"], "target": "C"}, "by its parts, this is 'B'"),
        ({"parts": ["A-B"], "sections": ["T1"]}, "takes this from its parts"),
    ],
)
def test_parts_must_make_a_chain(whole, expected):
    with pytest.raises(PsdkError) as caught:
        site(ROW, routes=[route("A-B"), route("C-end"), {"id": "all", **whole}])
    assert expected in str(caught.value)


def test_trains_pass_shunting_signals_and_limits_and_shunting_stops_at_them():
    track = "~w T0:9 A> T1:9 S> T2:9 B> T3:9 shunt_limit=L> T4:9 |end"
    routes = site(track, A=COMBINED, S=SHUNTING, B=COMBINED).table.routes
    assert {name: (route.kind, route.sections) for name, route in routes.items()} == {
        "A-B": ("train", ("T1", "T2")),
        "B-end": ("train", ("T3", "T4")),
        "A-S/s": ("shunting", ("T1",)),
        "S-B/s": ("shunting", ("T2",)),
        "B-L/s": ("shunting", ("T3",)),
    }


def test_shunting_has_detours_and_tracks_of_its_own():
    assert site(*CROSSOVERS, A=SHUNTING).table.routes["A-X/s2"].points == ROUND
    tracks = [track + " shunting_only" * (" L:" in track) for track in CROSSOVERS]
    routes = site(*tracks, A=COMBINED).table.routes
    assert {name for name in routes if name[0] in "AB"} == {"A-X", "A-X/s", "A-X/s2", "A-Y/s"}


def test_shunting_never_goes_onto_the_line():
    routes = site("|w T0:9 A> T1:9 L1:900,block=line ~e", A=COMBINED).table.routes
    assert {name: route.needs for name, route in routes.items()} == {"A-e": {"line": "up"}}


def test_a_balloon_track_ends_the_search():
    """The way back to B would need the point both ways."""
    stem = "~w T0:100 <B A> TW:30 W.tip"
    assert list(site(stem, "W.left TW:30 R:900 TW:30 W.right").table.routes) == ["B-w"]
    routes = site(stem, "W.left TW:30 R1:450 C> R2:450 TW:30 W.right").table.routes
    assert {name: route.points for name, route in routes.items()} == {
        "A-C": {"W": "left"},
        "C-B": {"W": "right"},
        "B-w": {},
    }


def test_a_ring_ends_every_search():
    tracks = ("~w T0:100 A> T1:30 W1.right", "W1.tip T1:30 T2:300 W2.tip")
    tracks += ("W2.left T2:30 R:300 T1:30 W1.left", "W2.right T2:30 T3:100 X> |e")
    endless = {"flank_limit_m": 1_000_000, "overlap_m": 1_000_000}
    routes = site(*tracks, layout=endless).table.routes
    assert [(name, route.points) for name, route in routes.items() if route.start == "A"] == [
        ("A-X", {"W1": "right", "W2": "right"})
    ]
    # This overlap goes round the ring.
    before = site("~w T9:9 Z> " + tracks[0][3:], *tracks[1:], layout=endless).table.routes["Z-A"]
    assert set(before.overlap) == {"T1", "T2", "T3", "R"}


def test_a_long_ladder_gives_only_the_best_detours():
    """Two tracks with 60 crossovers, down and up by turns, have over 10**12 paths."""
    tracks, upper, lower = [], "~a TA:9 A>", "~b TB:9 B>"
    for n in range(60):
        legs = ("left", "tip") if n % 2 else ("tip", "left")
        tracks += [f"{upper} :50 U{n}.{legs[0]}", f"{lower} :50 L{n}.{legs[1]}"]
        tracks.append(f"U{n}.right :20 L{n}.right")
        upper, lower = f"U{n}.{legs[1]}", f"L{n}.{legs[0]}"
    table = site(*tracks, f"{upper} :50 TX:9 X> |x", f"{lower} :50 TY:9 Y> |y").table
    assert [name for name in table.routes if name.startswith("A-X")] == [
        *("A-X", "A-X/2", "A-X/3", "A-X/4")
    ]
    assert table.routes["A-X"].points == {f"U{n}": "left" for n in range(60)}
    assert list(table.routes["A-X/4"].points.values()).count("right") == 4
    assert "B-Y" not in table.conflicts["A-X"]
    assert "B-Y" in table.conflicts["A-X/2"]
