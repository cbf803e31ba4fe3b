"""Where a written table differs from the traced one, and the remarks of `psdk check`."""

import pytest

from psdk.model.site.review import differences, remarks
from tests.plans import route, site

TRACKS = (
    "~w TA:100 A> TW:20 W.tip",
    "W.left TW:40 crossing=SR T1:400 X> TX:100 |x",
    "W.right TW:40 F:50 <S T2:300 Y> TY:100 |y",
)
AS_TRACED = {
    "points": {"W": "left"},
    "sections": ["TW", "T1"],
    "crossings": ["SR"],
    "overlap": ["TX"],
    "flank": {"S": "stop"},
    "flank_sections": ["F"],
}


def found(judge, built):
    return [(where[-1], why) for where, why in judge(built)]


def written(name="A-X", **keys):
    return site(*TRACKS, layout={"overlap_m": 50}, routes=[route(name, **AS_TRACED | keys)])


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("points", {"W": "left"}, []),
        ("points", {"W": "right"}, ["'W' is written right, and the layout has it left"]),
        ("points", {}, ["the layout also has 'W' left"]),
        ("sections", ["TW"], ["the layout also has 'T1'"]),
        ("sections", ["TA", "TW", "T1"], ["the layout does not call for 'TA'"]),
        ("sections", ["T1", "TW"], ["the layout has the order TW, T1"]),
        ("crossings", [], ["the layout also has 'SR'"]),
        ("overlap", [], ["the layout also has 'TX'"]),
        (
            "flank",
            {"Y": "stop"},
            ["the layout does not call for 'Y'", "the layout also has 'S' stop"],
        ),
        ("flank_sections", [], ["the layout also has 'F'"]),
    ],
)
def test_a_difference(key, value, expected):
    assert found(differences, written(**{key: value})) == [(key, why) for why in expected]


def test_what_is_written_wins():
    ours = written(sections=["TW"], overlap=[], flank={}, flank_sections=[]).table.routes["A-X"]
    assert (ours.sections, ours.overlap, ours.flank) == (("TW",), (), ())


def test_a_route_that_the_layout_does_not_have():
    assert found(differences, written("X-Y")) == [
        ("target", "the layout has no train route to 'Y'")
    ]


@pytest.mark.parametrize(
    ("instead", "expected"),
    [
        ({"TD": "clear", "S": "stop"}, []),
        ({"TD": "clear"}, [("D", "the layout also has 'S' stop")]),
    ],
)
def test_written_transfers_are_compared(instead, expected):
    built = site(
        *("~w A> TW:20 W.tip", "W.left TW:40 X> |x", "W.right TW:40 TD:40 D.left"),
        *("~v B> TV:20 V.tip", "V.left TV:40 Y> |y", "V.right TV:40 TD:40 D.right"),
        "D.tip TD:20 <S G:100 ~e",
        routes=[route("A-X", transfers={"D": instead}), route("B-Y")],
    )
    assert found(differences, built) == expected


def test_a_sound_layout_has_no_remarks():
    assert found(remarks, site(*TRACKS)) == []


@pytest.mark.parametrize(
    ("track", "keys", "expected"),
    [
        (
            "~w T0:9 A> T1:9 |e",
            {"T1": {"wired": ""}},
            "has no inputs, so nothing about it is judged",
        ),
        ("~w T0:9 A> T1:9 |e", {"T9": {"kind": "section"}}, "is not in the layout"),
        ("~w T0:9 A> T1:9 T0:9 |e", {}, "is in 2 pieces that do not touch"),
        (
            "~w T0:9 A> T0:9 T1:9 |e",
            {},
            "stands within 'T0', so its routes cannot prove that clear",
        ),
        ("~w T0:9 A> :9 |e", {}, "route 'A-e': has no sections"),
        ("~w A> T1:9 B> T2:9 |e", {"routes": [route("A-B")]}, "the table has no train route to e"),
        (
            "~w A> T1:9 B> T2:9 |e",
            {"routes": [route("A-B", conflicts=["B-e"]), route("B-e"), route("A-e")]},
            "can never be set, since its parts 'A-B' and 'B-e' conflict",
        ),
    ],
)
def test_a_remark(track, keys, expected):
    assert [why for _, why in remarks(site(track, **keys))] == [expected]


@pytest.mark.parametrize("kind", ["block", "line_start"])
def test_a_virtual_signal_needs_no_inputs(kind):
    built = site("~w U> L:900,block=b ~e", U={"type": kind, "wired": ""}, b={"line_speed_kmh": 80})
    assert found(remarks, built) == []
