"""The MÁV and SBB overlap tables, and the movements that overlaps keep apart."""

import pytest

from psdk.errors import PsdkError
from tests.plans import route, site

MAV = {"practice": "MAV"}
COMBINED = {"type": "combined"}


def sbb(speed_kmh):
    return {"practice": "SBB", "speed_kmh": speed_kmh}


def overlap_m(layout, name, fall, usable_m=600, **signal):
    track = f"~w T0:9 A> TW:700 T1:{usable_m},gradient_permille={-fall} X> T2:900 |e"
    return site(track, layout=layout, A=COMBINED, X=signal).table.routes[name].overlap_m


@pytest.mark.parametrize(
    ("fall", "usable_m", "expected"),
    [
        *((0, 300, 0), (0, 299, 50), (2.5, 300, 0), (2.5, 299, 50), (-20, 300, 0)),
        *((2.6, 500, 0), (2.6, 499, 100), (2.6, 299, 100), (25, 500, 0)),
    ],
)
def test_mav_shunting(fall, usable_m, expected):
    assert overlap_m(MAV, "A-X/s", fall, usable_m) == expected


@pytest.mark.parametrize(("fall", "expected"), [(-20, 50), (0, 50), (10, 50), (10.1, 300)])
def test_mav_train(fall, expected):
    assert overlap_m(MAV, "A-X", fall) == expected


@pytest.mark.parametrize(
    ("speed_kmh", "row"),
    [
        (30, (40, 45, 50, 55)),
        (40, (40, 45, 50, 55)),
        (50, (45, 50, 55, 60)),
        # Half way from 50 to 200 km/h.
        (125, (82.5, 87.5, 92.5, 97.5)),
        (200, (120, 125, 130, 135)),
    ],
)
def test_sbb_train(speed_kmh, row):
    for falls in ((0, 5.1, 10.1, 15.1), (5, 10, 15, 20)):
        assert tuple(overlap_m(sbb(speed_kmh), "A-X", fall) for fall in falls) == row
    assert overlap_m(sbb(speed_kmh), "A-X", -12) == row[0]


@pytest.mark.parametrize(("speed_kmh", "fall"), [(201, 0), (40, 20.1)])
def test_outside_the_sbb_table_a_signal_needs_its_own(speed_kmh, fall):
    with pytest.raises(PsdkError, match="element 'X', overlap_m: is missing, and the SBB table"):
        overlap_m(sbb(speed_kmh), "A-X", fall)
    assert overlap_m(sbb(speed_kmh), "A-X", fall, overlap_m=222) == 222


def test_every_signal_outside_the_table_is_named_at_once():
    with pytest.raises(PsdkError) as caught:
        site("~w A> T1:9 X> T2:9 Y> T3:9 |e", layout=sbb(250))
    assert [row.split(": ")[1] for row in str(caught.value).splitlines()] == [
        *("element 'X', overlap_m", "element 'Y', overlap_m")
    ]


def test_what_falls_one_way_rises_the_other():
    routes = site(
        "~w A> T0:9 <P T1:600,gradient_permille=-12 N> T2:9 <B ~e", layout=MAV
    ).table.routes
    assert (routes["A-N"].overlap_m, routes["B-P"].overlap_m) == (300, 50)


def test_the_sbb_speed_is_the_lowest_on_the_route():
    tracks = ("~w A> TW:9 W.tip", "W.left TW:9 T1:500 X> |x", "W.right TW:9 T2:500 Y> |y")
    routes = site(*tracks, layout=sbb(200), W={"diverging_kmh": 50}).table.routes
    assert (routes["A-X"].overlap_m, routes["A-Y"].overlap_m) == (120, 45)


def test_an_overlap_takes_both_legs_of_a_facing_point():
    tracks = ("~w A> T1:100 X> TW:10 W.tip", "W.left TW:20 L:9 |l", "W.right TW:40 R:9 |r")
    routes = site(*tracks, layout=MAV, A=COMBINED).table.routes
    assert (routes["A-X"].overlap, routes["A-X"].points) == (("TW", "L"), {})
    assert routes["A-X/s"].overlap == ()
    planned = MAV | {"clear_overlap": ["train", "shunting"]}
    assert site(*tracks, layout=planned, A=COMBINED).table.routes["A-X/s"].overlap == ("TW", "L")


#  A> -- T1 -- X> --\
#  B> ---------------W-- Z>      X is `clear_m` short of the fouling point.
def merging(layout, clear_m):
    return site(
        f"~a TA:9 A> T1:600 X> TW:{clear_m + 40} W.right",
        "~b TB:9 B> TW:200 W.left",
        "W.tip TW:20 T3:600 Z> |z",
        layout=layout,
        W={"fouling_m": 40},
        A=COMBINED,
        B=COMBINED,
    ).table.conflicts


@pytest.mark.parametrize(
    ("layout", "overrunning", "endangered", "clear_m", "conflict"),
    [
        (sbb(40), "A-X", "B-Z", 40, False),
        (sbb(40), "A-X", "B-Z", 39, True),
        (sbb(200), "A-X", "B-Z/s", 20, False),
        (sbb(200), "A-X", "B-Z/s", 19, True),
        (sbb(125), "A-X/s", "B-Z", 0, False),
        (sbb(126), "A-X/s", "B-Z", 100, True),
        (sbb(200), "A-X/s", "B-Z/s", 0, False),
        (MAV, "A-X", "B-Z/s", 50, False),
        (MAV, "A-X", "B-Z/s", 49, True),
        (MAV, "A-X/s", "B-Z", 0, False),
    ],
)
def test_which_movements_may_be_simultaneous(layout, overrunning, endangered, clear_m, conflict):
    assert (endangered in merging(layout, clear_m)[overrunning]) == conflict


def test_a_route_that_continues_another_is_no_conflict():
    assert "X-Z" not in merging(MAV, 0)["A-X"]


@pytest.mark.parametrize(
    ("layout", "conflict"),
    [
        (MAV, True),
        (MAV | {"overruns": 1}, False),
        (sbb(60), False),
        (sbb(60) | {"overruns": 2}, True),
    ],
)
def test_mav_reckons_with_two_overruns_at_once(layout, conflict):
    """Two overlaps of 50 m, toward each other, in 80 m."""
    track = "~w A> T1:600 X> T2:80 <Y T3:600 <B ~e"
    table = site(track, layout=layout, routes=[route("A-X"), route("B-Y")]).table
    assert table.conflicts["A-X"] == ["B-Y"] * conflict
