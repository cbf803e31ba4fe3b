"""A relay station that is described by its control table alone.

AT  A  1T  PT (P normal)  MT  B  BT  the open line
              (P reverse) ST  a buffer stop, from which C leads back to the line in the west
"""

import pytest

from psdk.model.document import DocumentError
from psdk.model.site.description import Site
from psdk.model.site.review import remarks
from tests.plans import moment, of_kind, route, site, site_text

ELEMENTS = {
    **of_kind("section", "AT 1T MT BT ST"),
    **of_kind("signal", "B C"),
    "PT": {"kind": "section", "wired": "clear locked"},
    "P": {"kind": "point", "section": "PT", "wired": "left right called_left called_right"},
    "A": {"kind": "signal", "wired": "proceed stop locked timer", "approach_locking_s": 120},
}
MAIN = route("A-B", points={"P": "left"}, sections=["1T", "PT", "MT"], approach=["AT"])
BAY = route("A-bay", points={"P": "right"}, sections=["1T", "PT", "ST"], approach=["AT"])
ONWARD = route("B-east", sections=["BT"], approach=["MT"])
BACK = route("C-west", points={"P": "right"}, sections=["PT", "1T", "AT"], approach=["ST"])
ENDS = """
[[end]]
id = "east"
[[end]]
id = "west"
[[end]]
id = "bay"
kind = "buffer"
"""


def text(routes=(MAIN, BAY, ONWARD, BACK), **elements):
    return site_text(routes=routes, **ELEMENTS | elements) + ENDS


def station(*routes, **elements):
    return Site.parse(text(*[routes] * bool(routes), **elements), "site.toml")


STATION = station()


def states(railway, names, *changes):
    picture = moment(railway, *changes).picture
    return [picture.state(name) for name in names.split()]


def test_the_station_gets_no_remark():
    assert list(remarks(STATION)) == []


def test_a_point_that_is_called_lies_where_it_is_detected():
    point = moment(STATION, "P=left+called_right").elements()["P"]
    assert point["state"] == "left"
    assert point["information"] == {
        "left": "true",
        "right": "false",
        "called_left": "false",
        "called_right": "true",
    }
    assert states(STATION, "P", "P=right", "P.called_left=UNKNOWN") == ["right"]


def test_positions_are_normal_and_reverse_only_where_there_is_no_layout():
    words = [STATION.position_word("P", state) for state in ("left", "right", "no_position")]
    assert words == ["normal", "reverse", "no_position"]
    laid_out = site("~w T:9 W.tip", "W.left T:9 |a", "W.right T:9 |b")
    assert laid_out.position_word("W", "right") == "right"


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("A=stop P=left", ["free", "free"]),
        ("A=stop+locked P=left", ["locked", "free"]),
        ("A=stop+locked P=right", ["free", "locked"]),
        ("A.locked=UNKNOWN", ["unknown", "unknown"]),
    ],
)
def test_a_signals_lock_holds_the_route_for_which_the_points_lie(change, expected):
    assert states(STATION, "A-B A-bay", change) == expected


def test_routes_that_nothing_tells_apart_take_nothing_from_their_signals_lock():
    railway = station(MAIN, BAY, P={"kind": "point", "section": "PT", "wired": ""})
    assert states(railway, "A-B A-bay", "A=stop+locked") == [None, None]


def test_their_own_relays_tell_routes_over_the_same_points_apart():
    calling_on = MAIN | {"id": "A-B/2", "wired": "normal"}
    railway = station(MAIN | {"wired": "normal"}, calling_on)
    assert states(railway, "A-B A-B/2", "A=stop+locked A-B=normal") == ["free", "locked"]


def test_a_routes_own_lock_wins_over_its_signals():
    railway = station(MAIN | {"wired": "locked"}, BAY)
    assert states(railway, "A-B", "A=stop+locked") == ["free"]
    assert states(railway, "A-B", "A-B=locked") == ["locked"]


def test_a_section_stays_locked_under_its_train_after_the_route_has_released():
    changes = "A=stop+locked PT=clear+locked", "1T=", "PT=locked", "1T=clear A=stop"
    elements = moment(STATION, *changes).elements()
    assert elements["A-B"]["state"] == "free"
    assert elements["PT"]["state"] == "occupied"
    assert elements["PT"]["information"]["locked"] == "true"


def test_a_timer_does_not_release_a_route_before_its_lock_does():
    assert states(STATION, "A A-B", "AT= A=stop+locked", "A=stop+locked+timer") == [
        "stop",
        "locked",
    ]


def test_an_approach_that_is_given_empty_still_says_that_there_is_approach_locking():
    plain = {key: value for key, value in BAY.items() if key != "approach"}
    routes = station(MAIN, plain, ONWARD | {"approach": []}).table.routes
    assert [found.approach for found in routes.values()] == [("AT",), None, ()]


def test_neighbours_follow_from_the_routes_and_their_approaches():
    around = station(MAIN, BAY, ONWARD).neighbourhood
    assert {name: sorted(around.neighbours[name]) for name in ("AT", "PT", "MT", "ST")} == {
        "AT": ["1T"],
        "PT": ["1T", "MT", "ST"],
        "MT": ["BT", "PT"],
        "ST": ["PT"],
    }
    assert around.ways_between("PT", "ST") == [(("P", "right"),)]


def test_trains_come_and_go_at_the_open_line_and_not_at_a_buffer_stop():
    around = station(MAIN, BAY, ONWARD).neighbourhood
    assert {name for name, ways in around.open_ends.items() if ways} == {"AT", "BT"}


def test_a_route_may_start_at_a_buffer_stop_or_on_the_open_line():
    arriving, leaving = route("west-A", sections=["AT"]), route("bay-C", sections=["ST"])
    railway = station(arriving, leaving, MAIN, BACK)
    assert sorted(railway.neighbourhood.neighbours["AT"]) == ["1T"]
    assert railway.neighbourhood.open_ends["AT"]
    assert not railway.neighbourhood.open_ends["ST"]
    assert sorted(railway.table.conflicts["west-A"]) == ["C-west"]


def test_routes_to_and_from_one_end_of_the_line_are_not_joined_beyond_it():
    railway = station(route("B-east", sections=["BT"]), route("east-C", sections=["ST"]))
    assert railway.neighbourhood.neighbours["BT"] == []


@pytest.mark.parametrize(
    ("onward", "conflicts"),
    [
        (route("B-east", sections=["MT", "BT"]), []),
        (route("B-east", sections=["PT", "MT", "BT"]), []),
        # It does not follow, or shares more than the boundary, or runs back over the same track.
        (route("C-east", sections=["MT", "BT"]), ["C-east"]),
        (route("B-east", sections=["MT", "BT", "1T"]), ["B-east"]),
        (route("B-west", sections=["MT", "PT", "1T"]), ["B-west"]),
    ],
)
def test_following_routes_may_share_their_boundary_and_nothing_else(onward, conflicts):
    assert sorted(station(MAIN, onward).table.conflicts["A-B"]) == conflicts


def test_following_routes_still_conflict_over_a_point():
    onward = route("B-east", sections=["MT", "BT"], points={"P": "right"})
    assert sorted(station(MAIN, onward).table.conflicts["A-B"]) == ["B-east"]


def test_two_routes_between_the_same_signals_are_opposed_and_do_not_follow():
    railway = station(MAIN, route("B-A", sections=["MT", "PT", "1T"]))
    assert railway.table.conflicts["A-B"] == ["B-A"]


def test_routes_to_and_from_one_end_of_the_line_are_opposed_and_do_not_follow():
    railway = station(route("B-east", sections=["BT"]), route("east-C", sections=["BT", "ST"]))
    assert sorted(railway.table.conflicts["B-east"]) == ["east-C"]


def test_a_crossover_with_one_detection_pair_joins_its_sections_only_when_reversed():
    railway = site(
        routes=[
            route("A-B", points={"X": "left"}, sections=["U1", "U2", "U3"]),
            route("A-D", points={"X": "right"}, sections=["U1", "U2", "D2", "D3"]),
            route("C-D", points={"X": "left"}, sections=["D1", "D2", "D3"]),
        ],
        X={"kind": "point", "sections": ["U2", "D2"]},
        **of_kind("section", "U1 U2 U3 D1 D2 D3"),
        **of_kind("signal", "A B C D"),
    )
    around = railway.neighbourhood
    assert {lie for way in around.ways_between("U2", "D2") for lie in way} == {("X", "right")}
    assert around.ways_between("D1", "D2") == [(("X", "left"),)]
    assert sorted(railway.table.conflicts["C-D"]) == ["A-D"]
    assert list(remarks(railway)) == []


def test_an_automatic_signal_starts_and_ends_traced_routes():
    railway = site("~w T0:900 A> T1:900 B> T2:900 C> T3:900 ~e", B={"type": "automatic"})
    ways = {(route.start, route.target): route.sections for route in railway.table.routes.values()}
    assert ways == {("A", "B"): ("T1",), ("B", "C"): ("T2",), ("C", "e"): ("T3",)}


@pytest.mark.parametrize(
    ("old", "new", "place", "why"),
    [
        ('["ST"]', '["SR"]', "route 'C-west', approach", "no element 'SR'"),
        ('["ST"]', '["P"]', "route 'C-west', approach", "'P' is a point; expected a section"),
        ('target = "east"', 'target = "eats"', "route 'B-east', target", "did you mean 'east'"),
        ('start = "B"', 'start = "BT"', "route 'B-east', start", "expected a signal"),
        ('"buffer"', '"bufer"', "end 'bay', kind", "did you mean 'buffer'"),
        ('"buffer"', '"buffer"\n[[end]]\nid = "bay"', "end 'bay', id", "has the same id"),
        ('"buffer"', '"buffer"\n[[end]]\nid = "ST"', "end 'ST', id", "an element has the same id"),
        ("_s = 120", "_s = 0", "element 'A', approach_locking_s", "greater than 0"),
        ('section = "PT"', 'sections = ["PT", "QT"]', "element 'P', sections", "no element 'QT'"),
        ('normal = "left"', 'sections = ["PT"]', "element 'P', sections", "give only one of them"),
        ('normal = "left"', "aspects = []", "element 'P', aspects", "a point has no aspects"),
        ("inputs.timer", "inputs.timmer", "element 'A', inputs.timmer", "did you mean 'timer'"),
    ],
)
def test_a_mistake_is_named_and_nothing_follows_from_it(old, new, place, why):
    assert text().count(old) == 1
    with pytest.raises(DocumentError) as caught:
        Site.parse(text().replace(old, new), "site.toml")
    [mistake] = caught.value.mistakes
    assert mistake.place == place
    assert why in mistake.why
