"""The conflicts in a written table, with no layout."""

import pytest

from tests.plans import of_kind, route, site

ELEMENTS = {
    **of_kind("signal", "A B X Y S"),
    **of_kind("section", "T1 T2 T3"),
    **of_kind("point", "W"),
    **of_kind("key_lock", "K"),
    **of_kind("block", "line"),
}
LEFT, RIGHT = {"W": "left"}, {"W": "right"}
BEYOND = {"W": {"S": "stop"}}


@pytest.mark.parametrize(
    ("one", "name", "other", "conflict"),
    [
        ({}, "B-Y", {}, False),
        ({}, "A-Y", {}, True),
        ({}, "B-Y", {"sections": ["T2", "T1"]}, True),
        ({"points": LEFT}, "B-Y", {"points": RIGHT}, True),
        ({"points": LEFT}, "B-Y", {"flank": RIGHT}, True),
        ({"points": LEFT}, "B-Y", {"flank": LEFT}, False),
        ({"flank": LEFT}, "B-Y", {"flank": RIGHT}, True),
        ({"flank": LEFT, "transfers": BEYOND}, "B-Y", {"flank": RIGHT}, False),
        ({"flank": LEFT, "transfers": BEYOND}, "S-Y", {"flank": RIGHT}, True),
        ({"flank": LEFT, "transfers": BEYOND}, "B-Y", {"points": RIGHT}, True),
        ({"flank": {"B": "stop"}}, "B-Y", {}, True),
        ({"flank": {"S": "stop"}}, "B-Y", {"flank": {"S": "stop"}}, False),
        ({"flank_sections": ["T2"]}, "B-Y", {}, True),
        ({"overlap": ["T2"]}, "B-Y", {}, True),
        ({"overlap": ["T2"]}, "X-Y", {}, False),
        ({"overlap": ["T3"]}, "B-Y", {"overlap": ["T3"]}, False),
        ({"needs": {"line": "up"}}, "B-Y", {"needs": {"line": "down"}}, True),
        ({"needs": {"line": "up"}}, "B-Y", {"needs": {"line": "up"}}, False),
        ({"needs": {"T2": "clear"}}, "B-Y", {}, True),
        ({"needs": {"B": "stop"}}, "B-Y", {}, True),
        ({"needs": LEFT}, "B-Y", {"flank": RIGHT}, True),
        ({"needs": {"K": "unlocked"}}, "B-Y", {"flank": {"K": "locked"}}, True),
        ({"needs": {"S": "proceed"}}, "B-Y", {"flank": {"S": "stop"}}, True),
        ({"conflicts": ["B-Y"]}, "B-Y", {}, True),
        ({"compatible": ["A-Y"]}, "A-Y", {}, False),
    ],
)
def test_two_routes(one, name, other, conflict):
    routes = [route("A-X", sections=["T1"], **one), route(name, **{"sections": ["T2"], **other})]
    expected = {"A-X": [name] * conflict, name: ["A-X"] * conflict}
    for order in (routes, routes[::-1]):
        assert site(routes=order, **ELEMENTS).table.conflicts == expected


def test_undetected_track_is_shared_all_the_same():
    table = site("~w A> :50 <P :300 N> :50 <B ~e").table
    assert set(table.conflicts["A-N"]) == {"B-P", "P-w"}
