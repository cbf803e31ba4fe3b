"""Riijärvi's locking table, worked out from its track plan and its description."""

import pytest

from psdk.model.site.description import Site
from tests.plans import flank
from tests.support import ROOT

TEXT = (ROOT / "sample_logs" / "riijarvi" / "site.toml").read_text("utf-8")

# The points, the sections, and the exit signal of the other track, which guards the flank.
ROUTES = {
    "A-N1": ({"V001": "left"}, "TA TV001 001", "P2"),
    "A-N2": ({"V001": "right"}, "TA TV001 002", "P1"),
    "B-P1": ({"V002": "right"}, "TB TV002 001", "N2"),
    "B-P2": ({"V002": "left"}, "TB TV002 002", "N1"),
    "P1-LS": ({"V001": "left"}, "TV001 TA", "P2"),
    "P2-LS": ({"V001": "right"}, "TV001 TA", "P1"),
    "N1-LN": ({"V002": "right"}, "TV002 TB", "N2"),
    "N2-LN": ({"V002": "left"}, "TV002 TB", "N1"),
}
# The routes of one end exclude each other, and so do opposing entries to the same track.
CONFLICTS = {
    "A-N1": "A-N2 P1-LS P2-LS B-P1",
    "A-N2": "A-N1 P1-LS P2-LS B-P2",
    "B-P1": "B-P2 N1-LN N2-LN A-N1",
    "B-P2": "B-P1 N1-LN N2-LN A-N2",
    "P1-LS": "A-N1 A-N2 P2-LS",
    "P2-LS": "A-N1 A-N2 P1-LS",
    "N1-LN": "B-P1 B-P2 N2-LN",
    "N2-LN": "B-P1 B-P2 N1-LN",
}


def table_of(text):
    return Site.parse(text, "site.toml").table


@pytest.fixture(scope="module", params=["as written", "from the layout alone"])
def table(request):
    return table_of(TEXT if request.param == "as written" else TEXT.partition("[[route]]")[0])


def test_the_eight_routes(table):
    assert {
        name: (route.kind, f"{route.start}-{route.target}", route.points, route.sections)
        for name, route in table.routes.items()
    } == {
        name: ("train", name, points, tuple(sections.split()))
        for name, (points, sections, _) in ROUTES.items()
    }


def test_their_conflicts(table):
    assert {name: sorted(others) for name, others in table.conflicts.items()} == {
        name: sorted(others.split()) for name, others in CONFLICTS.items()
    }


def test_their_flank_protection(table):
    assert {name: flank(route.flank) for name, route in table.routes.items()} == {
        name: {signal: "stop"} for name, (*_, signal) in ROUTES.items()
    }


def test_entries_have_60_m_which_leave_the_far_point_free(table):
    assert {name: (route.overlap_m, route.overlap) for name, route in table.routes.items()} == {
        name: (60 if name[0] in "AB" else 0, ()) for name in ROUTES
    }


def test_an_exit_needs_the_line_and_its_start_signal(table):
    assert table.routes["N2-LN"].needs.items() >= {
        *(("north", "up"), ("K2", "clear"), ("LN", "proceed"))
    }
    assert table.routes["P1-LS"].needs.items() >= {
        *(("south", "down"), ("J2", "clear"), ("LS", "proceed"))
    }


def test_one_more_metre_of_overlap_forbids_parallel_movements():
    table = table_of(TEXT.replace("overlap_m = 60", "overlap_m = 61"))
    assert table.routes["A-N1"].overlap == ("TV002",)
    assert set(table.routes) - set(table.conflicts["A-N1"]) == {"A-N1", "N1-LN"}
