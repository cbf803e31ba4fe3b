"""When automatic through working can be switched on, at a passing loop like Riijärvi."""

import pytest

from tests.plans import ask, broken, of_kind, route, site

RUNS = [
    {"block": "south", "direction": "up", "approach": ["J"], "routes": ["A-N1", "N1-LN"]},
    {"block": "north", "direction": "down", "approach": ["K"], "routes": ["B-P1", "P1-LS"]},
]
SITE = site(
    "~s J:2000,block=south <LS A> TA:300 TV1:30 V1.tip",
    "V1.left TV1:150 <P1 001:780 N1> TV2:150 V2.left",
    "V1.right TV1:150 <P2 002:780 N2> TV2:150 V2.right",
    "V2.tip TV2:30 TB:300 <B LN> K:2000,block=north ~n",
    routes=[route(name, wired="locked") for name in ("A-N1", "A-N2", "N1-LN", "B-P1", "P1-LS")],
    automatics=[{"id": "SSB", "needs": {"OB": "on", "FB": "off", "NB": "off"}, "runs": RUNS}],
    **{name: {"type": "line_start"} for name in ("LS", "LN")},
    **{name: {"wired": "up down at_rest"} for name in ("south", "north")},
    **of_kind("indication", "OB FB NB"),
    **of_kind("route_relay", "PU"),
)
DOWN = "south=down+at_rest north=down+at_rest"


@pytest.mark.parametrize("change", ["", DOWN, "002=", "north=up", f"{DOWN} south=down"])
def test_the_loop_track_and_the_line_that_leads_away_do_not_count(change):
    assert broken(ask(SITE, "SSB", "OB=on", change)) == []


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("OB=", ("OB", "on", "off")),
        ("FB=on", ("FB", "off", "on")),
        ("NB=on", ("NB", "off", "on")),
        ("NB=UNKNOWN", ("NB", "off", "unknown")),
        ("north=down+at_rest", ("north", "up", "down")),
        ("south=up", ("south", "at rest", "not at rest")),
        (f"{DOWN} north=down", ("north", "at rest", "not at rest")),
        ("J=", ("J", "clear", "occupied")),
        *((f"{name}=", (name, "clear", "occupied")) for name in ("TA", "TV1", "001", "TV2", "TB")),
        ("V1=right", ("V1", "left", "right")),
        ("V2=", ("V2", "left", "no_position")),
        ("A-N2=locked", ("A-N2", "not set", "locked")),
        ("PU=off_rest", ("PU", "at_rest", "off_rest")),
    ],
)
def test_each_condition(change, expected):
    [(element, _, needs, found)] = broken(ask(SITE, "SSB", "OB=on", change))
    assert (element, needs, found) == expected
