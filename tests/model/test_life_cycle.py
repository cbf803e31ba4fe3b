"""The stages of a route, and what a set route holds."""

import pytest

from tests.plans import ask, moment, of_kind, route, site

ELEMENTS = {
    **of_kind("signal", "A B X Y"),
    **of_kind("point", "W F"),
    **of_kind("route_relay", "west east one two"),
}


def test_the_furthest_stage_is_the_state():
    stages = "appointed admitted start_target locked checked aux_release"
    built, log = site(routes=[route("A-X", wired=stages)], **ELEMENTS), []
    for change, expected in (
        ("A-X=", "free"),
        ("A-X.appointed=ACTIVE", "appointed"),
        ("A-X.admitted=ACTIVE", "admitted"),
        ("A-X.start_target=ACTIVE", "start_target"),
        ("A-X.locked=ACTIVE", "locked"),
        ("A-X=locked+checked", "locked"),
        ("A-X=locked+aux_release", "locked"),
        ("A-X=aux_release", "free"),
        ("A-X.checked=UNKNOWN", "free"),
        ("A-X.locked=UNKNOWN", "unknown"),
        ("A-X.checked=INVALID", "invalid"),
    ):
        log.append(change)
        assert ask(built, "A-X", *log)["state"] == expected, change


def test_a_route_with_no_inputs_has_no_state():
    built = site(routes=[route("A-X")], **ELEMENTS)
    assert ask(built, "A-X")["state"] is None
    assert "A-X" not in moment(built).elements()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("west=off_rest", "free free free free"),
        ("west=off_rest two=off_rest", "free appointed free free"),
        ("west=off_rest two=off_rest A-Y=locked", "free locked free free"),
        ("west=off_rest two=INVALID", "free unknown free free"),
        ("west=off_rest east=off_rest one=off_rest two=off_rest", "unknown " * 4),
        (
            "west=off_rest east=off_rest one=off_rest two=off_rest A-X=locked",
            "locked free free appointed",
        ),
    ],
)
def test_a_direction_relay_and_a_track_relay_appoint_together(change, expected):
    relays = {"A-X": "west one", "A-Y": "west two", "B-X": "east one", "B-Y": "east two"}
    routes = [route(name, appointed_by=relays[name].split(), wired="locked") for name in relays]
    elements = moment(site(routes=routes, **ELEMENTS), change).elements()
    assert [elements[name]["state"] for name in relays] == expected.split()


def test_the_set_routes_tell_route_locking_from_flank_locking():
    routes = [
        route("A-X", points={"W": "left"}, flank={"F": "left"}, wired="appointed locked"),
        route("B-Y", points={"F": "left"}, wired="locked"),
    ]
    built = site(routes=routes, **ELEMENTS)

    def held(change):
        elements = moment(built, "W=left+locked F=left+locked", change).elements()
        return elements["W"].get("held_by"), elements["F"].get("held_by")

    assert held("A-X=appointed") == (None, None)
    assert held("A-X=locked") == ({"A-X": "route"}, {"A-X": "flank"})
    assert held("A-X=locked B-Y=locked") == ({"A-X": "route"}, {"A-X": "flank", "B-Y": "route"})
