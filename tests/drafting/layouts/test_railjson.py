"""Sites from RailJSON. Expected values come from the format's definition, or from `zones_of`."""

import gzip
import json
from itertools import combinations, pairwise, permutations

import pytest

from psdk.centre import sites
from psdk.centre.new_site import draft_site
from psdk.dashboards.diagram.plan import plan
from psdk.errors import PsdkError
from psdk.model.site import review
from psdk.model.site.description import Site
from tests.support import run, run_json, write

REAL = ("example_script", "nested_switches", "overlapping_routes", "tiny_infra")
DIRECTIONS = {">": "START_TO_STOP", "<": "STOP_TO_START"}
# The ports that each group connects.
GROUPS = {
    "link": {"STATIC": ["A B"]},
    "point_switch": {"A_B1": ["A B1"], "A_B2": ["A B2"]},
    "crossing": {"STATIC": ["A1 B1", "A2 B2"]},
    "single_slip_switch": {"STATIC": ["A1 B1", "A2 B2"], "A1_B2": ["A1 B2"]},
    "double_slip_switch": {f"{a}_{b}": [f"{a} {b}"] for a in ("A1", "A2") for b in ("B1", "B2")},
}


def railjson(tracks, switches=(), routes=()):
    """A file from rows such as these. Every track section is 1000 m long.

    A track section: "t |stop@0 S>@475 d@500", with a buffer stop, a signal and a detector.
    A switch: "W point_switch A=t:END ...". A route: "r |stop > d W=A_B1".
    """
    file = {"version": "3.4.12", "track_sections": [], "switches": [], "routes": []}
    file |= {"detectors": [], "signals": [], "buffer_stops": []}
    for track, *spots in map(str.split, tracks):
        file["track_sections"].append({"id": track, "length": 1000})
        for name, position in (spot.split("@") for spot in spots):
            spot = {"id": name.strip("|<>"), "track": track, "position": float(position)}
            if name[-1] in DIRECTIONS:
                file["signals"].append(spot | {"direction": DIRECTIONS[name[-1]]})
            else:
                file["buffer_stops" if name[0] == "|" else "detectors"].append(spot)
    for name, kind, *ports in map(str.split, switches):
        ends = (port.replace("=", ":").split(":") for port in ports)
        ports = {port: {"track": track, "endpoint": end} for port, track, end in ends}
        file["switches"].append({"id": name, "switch_type": kind, "ports": ports})
    for name, entry, direction, goal, *groups in map(str.split, routes):
        entry, goal = (
            {"type": "BufferStop" if place[0] == "|" else "Detector", "id": place.strip("|")}
            for place in (entry, goal)
        )
        route = {"id": name, "entry_point": entry, "entry_point_direction": DIRECTIONS[direction]}
        groups = dict(group.split("=") for group in groups)
        file["routes"].append(route | {"exit_point": goal, "switches_directions": groups})
    return file


def fork(*routes):
    tracks = ("t |w@0 A>@875 a@900", "u u1@100 X<@125 |ue@1000", "v v1@100 Y<@125 |ve@1000")
    switch = "W point_switch A=t:END B1=u:BEGIN B2=v:BEGIN"
    return railjson(tracks, [switch], routes or ["in |w > a", "A-u a > |ue W=A_B1"])


def four_ways(kind):
    """Four dead ends that meet at one switch, with every route over it. Two run toward it."""
    ports = ("A1", "A2", "B1", "B2")
    tracks = [f"{port} |e{port}@0 S{port}>@880 d{port}@900" for port in ("A1", "B2")]
    tracks += [f"{port} d{port}@100 S{port}<@120 |e{port}@1000" for port in ("A2", "B1")]
    inward = dict(zip(ports, "><<>", strict=True))
    ends = (f"{port}={port}:{'END' if inward[port] == '>' else 'BEGIN'}" for port in ports)
    routes = [
        f"{start}-{goal} d{start} {inward[start]} |e{goal} X={group}"
        for group, pairs in GROUPS[kind].items()
        for pair in pairs
        for start, goal in permutations(pair.split())
    ]
    return railjson(tracks, [f"X {kind} {' '.join(ends)}"], routes)


def zones_of(file):
    """For each route, the zones that it runs over. A zone is the set of its pieces of track."""
    cuts = {track["id"]: [0, track["length"]] for track in file["track_sections"]}
    places = {}
    for spot in file["detectors"] + file["buffer_stops"]:
        cuts[spot["track"]] = sorted({*cuts[spot["track"]], spot["position"]})
        places[spot["id"]] = spot["track"], spot["position"]
    zone = {
        (track, *ends): frozenset([(track, *ends)])
        for track in cuts
        for ends in pairwise(cuts[track])
    }
    at_port = {}
    for switch in file["switches"]:
        met = []
        for name, port in switch["ports"].items():
            at_port[port["track"], port["endpoint"]] = switch, name
            own = cuts[port["track"]]
            met.append(zone[port["track"], *(own[:2] if port["endpoint"] == "BEGIN" else own[-2:])])
        zone |= dict.fromkeys(whole := frozenset().union(*met), whole)
    found = {}
    for route in file["routes"]:
        track, position = places[route["entry_point"]["id"]]
        step = 1 if route["entry_point_direction"] == "START_TO_STOP" else -1
        zones = []
        while (track, position) != places[route["exit_point"]["id"]]:
            index = cuts[track].index(position) + step
            if 0 <= index < len(cuts[track]):
                zones.append(zone[track, *sorted((position, cuts[track][index]))])
                position = cuts[track][index]
                continue
            switch, name = at_port[track, "END" if step > 0 else "BEGIN"]
            group = route["switches_directions"].get(switch["id"], "STATIC")
            [pair] = [pair for pair in GROUPS[switch["switch_type"]][group] if name in pair.split()]
            [port] = [switch["ports"][other] for other in pair.split() if other != name]
            track, step = port["track"], 1 if port["endpoint"] == "BEGIN" else -1
            position = cuts[track][0 if step > 0 else -1]
        found[route["id"]] = list(dict.fromkeys(zones))
    return found


@pytest.fixture
def drafted(tmp_path):
    def drafted(file):
        content = json.dumps(file, indent=1) if isinstance(file, dict) else file
        return draft_site([write(tmp_path / "infra.dat", content)], timezone="UTC")

    return drafted


@pytest.fixture
def imported(drafted):
    def imported(file):
        draft = drafted(file)
        assert not draft.has_rejected_rows, draft.summary
        site = Site.parse(draft.text, "site.toml")
        assert list(review.differences(site)) == []
        return site

    return imported


def assert_routes_follow_zones(file, site):
    """Each zone is one section, and two routes conflict if and only if they share a zone."""
    zones, table, named = zones_of(file), site.table, set()
    for name in zones:
        named |= {*zip(zones[name], table.routes[name].sections, strict=True)}
    assert len(named) == len(dict(named)) == len({section for _, section in named})
    for first, other in combinations(zones, 2):
        shared = not set(zones[first]).isdisjoint(zones[other])
        assert (other in table.conflicts[first]) == shared, (first, other)


@pytest.mark.parametrize("name", REAL)
def test_the_real_files_keep_every_route_with_its_switches(name, real_data, imported):
    file = json.loads((real_data / "railjson" / f"{name}.json").read_text())
    site = imported(file)
    legs = {"A_B1": "left", "A_B2": "right"}
    for route in file["routes"]:
        groups = route["switches_directions"].items()
        expected = {switch: legs[group] for switch, group in groups if group != "STATIC"}
        assert site.table.routes[route["id"]].points == expected
    assert_routes_follow_zones(file, site)
    assert set(site.tracks.beyond) == {signal["id"] for signal in file["signals"]}
    buffers = {end.name for end in site.tracks.leaving if end.kind == "buffer"}
    assert buffers == {stop["id"] for stop in file["buffer_stops"]}
    assert all("shape" in element for element in plan(site)["elements"])


def test_from_the_file_to_the_route_table(tmp_path):
    path, site = write(tmp_path / "yard", json.dumps(fork())), tmp_path / "site.toml"
    done = run("init", path, "--out", site)
    assert done.returncode == 0, done.stderr
    for words in (
        "4 section(s)",
        "2 of 2 route(s)",
        "guessed: port B1",
        "left out:",
        "inputs.clear",
    ):
        assert words in done.stderr
    assert run("check", site).returncode == 0
    keys = ("id", "start", "target", "points", "sections", "conflicts")
    assert [[route[key] for key in keys] for route in run_json("routes", site)] == [
        ["in", "w", "A", {}, ["t"], []],
        ["A-u", "A", "ue", {"W": "left"}, ["W/T", "u"], []],
    ]
    joints = {row["section"]: row["neighbours"] for row in sites.neighbours(str(site))}
    assert joints == {"t": ["W/T"], "W/T": ["t", "u", "v"], "u": ["W/T"], "v": ["W/T"]}


@pytest.mark.parametrize("kind", ["crossing", "single_slip_switch", "double_slip_switch"])
def test_slips_and_crossings_allow_their_own_moves_and_no_others(kind, imported):
    file = four_ways(kind)
    site = imported(file)
    assert_routes_follow_zones(file, site)
    moves = {(route.start[1:], route.target[1:]) for route in site.table.traced_routes.values()}
    assert moves == {tuple(route["id"].split("-")) for route in file["routes"]}
    assert "remark" not in plan(site)


def test_links_join_track_sections_that_run_against_each_other(imported):
    tracks = ("b B<@525 m@500", "a |w@0 A>@475 s@500", "c |e@0")
    switches = ("L1 link A=a:END B=b:END", "L2 link A=c:END B=b:BEGIN")
    file = railjson(tracks, switches, ["1 |w > s", "2 s > m L1=STATIC", "3 m < |e", "4 |e > |w"])
    site = imported(file)
    assert_routes_follow_zones(file, site)
    assert [
        (route.start, route.target, route.length_m) for route in site.table.routes.values()
    ] == [
        ("w", "A", None),
        ("A", "B", 1000),
        ("B", "e", 1500),
        ("e", "w", None),
    ]


def test_a_route_past_a_signal_is_made_of_parts(imported):
    file = railjson(
        ["t |w@0 A>@90 a@100 B>@490 b@500 |e@1000"], routes=["long a > |e", "on b > |e"]
    )
    file["signals"][1]["logical_signals"] = [{"settings": {"Nf": "false"}}]
    site = imported(file)
    parts = site.table.routes["long"].parts
    assert [(part.id, part.sections) for part in parts] == [("A-B", ("t/2",)), ("on", ("t/3",))]
    assert [site.tracks.elements[name].type for name in "AB"] == ["main", "automatic"]


def test_routes_between_detectors_with_no_signal(imported):
    file = railjson(["t |w@0 A>@90 a@100 b@500 c@700"], routes=["1 a > b", "2 b > c", "3 c < a"])
    assert_routes_follow_zones(file, imported(file))


def test_detectors_right_at_a_switch_leave_it_a_section(imported):
    tracks = ("t |w@0 A>@1000 a@1000", "u b@0 |ue@1000", "v c@0 |ve@1000")
    switch = "W point_switch A=t:END B1=u:BEGIN B2=v:BEGIN"
    site = imported(railjson(tracks, [switch], ["r a > |ve W=A_B2"]))
    assert site.table.routes["r"].sections == ("W/T", "v")


def test_a_ring_and_buffer_stops_in_the_middle_of_a_track(imported):
    tracks = ("ring r1@100 r2@600", "t d1@100 |mid@500 d2@900")
    routes = ("1 r1 > r2", "2 d1 > |mid", "3 d2 < |mid", "4 |mid > d2")
    table = imported(railjson(tracks, ["L link A=ring:END B=ring:BEGIN"], routes)).table
    assert table.conflicts == {"1": [], "2": [], "3": ["4"], "4": ["3"]}


def test_a_route_round_a_ring_to_its_own_signal_is_rejected(drafted):
    switch = "W point_switch A=ring:END B1=ring:BEGIN B2=spur:BEGIN"
    draft = drafted(railjson(["ring S>@90 d@100", "spur"], [switch], ["r d > d W=A_B1"]))
    assert "infra.dat: route 'r' is rejected: it comes back to its own start" in draft.summary


def test_ids_that_only_differ_by_kind_and_odd_ids(drafted):
    text = json.dumps(fork("W a > |ue W=A_B1")).replace('"X"', r'"X\"]\\ő"')
    draft = drafted(text)
    site = Site.parse(draft.text, "site.toml")
    assert site.table.routes["W"].points == {"W (2)": "left"}
    assert 'X"]\\ő' in site.tracks.beyond
    assert any("switch 'W' is 'W (2)'" in row for row in draft.summary)


@pytest.mark.parametrize(
    ("route", "why"),
    [
        ("r a > |ue", "expected A_B1 or A_B2 for 'W', found none"),
        ("r a > |ue W=LEFT", "found 'LEFT'"),
        ("r a > |ue W=A_B2", "it ends at 've' and never reaches 'ue'"),
        ("r u1 < |w W=A_B2", "by a port that A_B2 does not connect"),
        ("r nowhere > |ue", "there is no detector 'nowhere'"),
        ("r |w < a", "no track leaves a buffer stop 'w'"),
        ("r |w > a W=A_B1", "it sets 'W', which is not on its way"),
        ("r |w > a V=A_B1", "there is no switch 'V'"),
    ],
)
def test_a_route_that_cannot_be_followed_is_rejected_and_the_rest_kept(route, why, drafted):
    draft = drafted(fork("in |w > a", route))
    assert draft.has_rejected_rows
    assert any("route 'r' is rejected" in row and why in row for row in draft.summary)
    assert list(Site.parse(draft.text, "site.toml").table.routes) == ["in"]


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('"length": 1000', '"length": -1', r"track_sections\[0\].length: .* than 0; found -1"),
        ('"length": 1000', '"length": NaN', r"track_sections\[0\].length: .* finite"),
        ('"length": 1000', '"length": 10', "'a': lies at 900 m, and 't' is only 10 m long"),
        ('"id": "u"', '"id": "t"', "track_sections: 't' is listed twice"),
        ('"track": "v"', '"track": "z"', "'W': there is no track section 'z'"),
        ('"track": "v"', '"track": "u"', "the BEGIN of 'u' is already at 'W'"),
        ("point_switch", "three_way", "has the type 'three_way'; these are read: link, "),
        ('"B2"', '"B3"', "expected the ports A, B1, B2"),
        ('"exit_point"', '"exit"', r"routes\[0\].exit_point: is missing"),
        ('"id": "A"', '"id": "A\\n"', r"signals\[0\].id: .* control character"),
        ("}]}", "", "Invalid JSON: .* line 1 column"),
        ('"3.4.12"', "[" * 5000, "Invalid JSON: recursion limit"),
    ],
)
def test_a_broken_file_is_refused_with_the_place(old, new, why, drafted):
    with pytest.raises(PsdkError, match=f"infra.dat: .*{why}"):
        drafted(json.dumps(fork()).replace(old, new, 1))


def test_the_limits_are_stated(drafted):
    with pytest.raises(PsdkError, match="has 5,001 entries, and at most 5,000 are read"):
        drafted(railjson([f"t{number}" for number in range(5001)]))
    with pytest.raises(PsdkError, match="is RailJSON of more than 32 MB"):
        drafted(gzip.compress(json.dumps(fork()).encode() + b" " * 2**25, 1))


def test_packed_and_saved_by_windows(drafted):
    text = json.dumps(fork(), indent=1).replace('"X"', '"Ä"')
    windows = text.replace("\n", "\r\n")
    saved = [gzip.compress(text.encode()), *map(windows.encode, ("utf-16", "utf-8-sig", "cp1252"))]
    assert {drafted(content).text for content in saved} == {drafted(text).text}


def test_no_other_file_goes_with_it(tmp_path):
    path = write(tmp_path / "infra.json", json.dumps(fork()))
    for files, options in (([path, path], {}), ([path], {"routes": [path]})):
        with pytest.raises(PsdkError, match="is RailJSON, which is a draft by itself"):
            draft_site(files, **options)
