"""The diagram of a site with a route table and no layout. What joins is read off the drawing."""

import re
from itertools import combinations
from math import dist

import pytest

from psdk.dashboards.diagram.plan import plan
from psdk.model.site.description import Site

# Each route is its start, its target, its points, and its approach | sections | overlap.
PLAIN = "S1 S2 - | A B | ; S2 S3 - A B | C | ; S3 LINE - C | D E |"
LOOP = """S1 S3 1N,2N WA | W P1 M | P2 E ; S1 S5 1R,2R WA | W P1 L | P2 E ;
    S3 LINE-E 2N M | P2 E | ; S5 LINE-E 2R L | P2 E | ;
    S2 S4 1N,2N | E P2 M | P1 ; S2 S6 1R,2R | E P2 L | P1 ;
    S4 LINE-W 1N M | P1 W WA | ; S6 LINE-W 1R L | P1 W WA |"""
CROSSOVER = """D1 LINE-D 9N DA | DX DB | ; U1 LINE-U 9N UA | UX UB | ;
    D2 LINE-U 9R DB | DX UX UB |"""
LADDER = """H BUFFER-1 1N A | X T1 | ; H BUFFER-2 1R,2N A | X T2 | ; H BUFFER-3 1R,2R A | X T3 | ;
    BUFFER-1 LINE 1N | T1 X A |"""
ONE_SECTION_CROSSOVER = (
    "D LINE-D 5N DA | X DB | ; D LINE-U 5R DA | X UB | ; U LINE-V 5N UB | X UA |"
)
BOUNDARY = "S1 S2 - | A B | ; S2 S3 - | B C D | ; S3 LINE - | D E |"
RING = "S1 S2 - | A B | ; S2 S3 - | C | ; S3 S1 - | D |"
DOUBLE = """D1 D3 9N,1N,2N DA | DX P1 M | ; D1 D5 9N,1R,2R DA | DX P1 L | ;
    D3 LINE-D 2N M | P2 DB | ; D5 LINE-D 2R L | P2 DB | ; D6 LINE-U 1R,9R L | P1 DX UX UB | ;
    U1 U3 4N UA | J UM | ; B1 U3 4R BR | J UM | ; U3 LINE-U 9N UM | UX UB |"""
DOUBLE_JOINTS = "DA-DX DX-P1 P1-M P1-L M-P2 L-P2 P2-DB DX-UX UX-UB UM-UX J-UM UA-J BR-J"
LOOP_JOINTS = "WA-W W-P1 P1-M P1-L M-P2 L-P2 P2-E"


def drawn(table, **points):
    """Draw a route table. `points` gives the sections of each point, as p1="P1"."""
    routes, ends, sections = [], {}, {}
    for number, row in enumerate(table.split(";")):
        head, own, overlap = (part.split() for part in row.split("|"))
        start, target, lies, *approach = head
        lying = [
            f'"{lie[:-1]}" = "{"left" if lie[-1] == "N" else "right"}"' for lie in lies.split(",")
        ]
        routes.append(
            f'[[route]]\nid = "R{number}"\nstart = "{start}"\ntarget = "{target}"\n'
            f"points = {{ {', '.join(lying) * (lies != '-')} }}\n"
            f"sections = {own}\noverlap = {overlap}\napproach = {approach}"
        )
        ends |= dict.fromkeys([start, target])
        sections |= dict.fromkeys([*approach, *own, *overlap])
    parts = ['[site]\nid = "x"']
    for name in ends:
        kind = {"LINE": "line", "BUFF": "buffer"}.get(name[:4])
        table = "end" if kind else "element"
        parts.append(f'[[{table}]]\nid = "{name}"\nkind = "{kind or "signal"}"')
    parts += [f'[[element]]\nid = "{name}"\nkind = "section"' for name in sections]
    for name, within in points.items():
        place = f"sections = {within.split()}" if within else ""
        parts.append(f'[[element]]\nid = "{name[1:]}"\nkind = "point"\nnormal = "left"\n{place}')
    return Picture(plan(Site.parse("\n".join(parts + routes), "site.toml")))


class Picture:
    def __init__(self, plan):
        self.plan = plan
        self.shapes = {
            element["id"]: element["shape"] for element in plan["elements"] if "shape" in element
        }
        self.corners = {
            name: [corner for stroke in shape["strokes"] for corner in plan["strokes"][stroke]]
            for name, shape in self.shapes.items()
            if "strokes" in shape
        }

    def meeting(self, one, other):
        return [a for a in self.corners[one] for b in self.corners[other] if dist(a, b) < 1]

    def joints(self):
        return {frozenset(pair) for pair in combinations(self.corners, 2) if self.meeting(*pair)}

    def rows(self, *sections):
        return {y for name in sections for _, y in self.corners[name]}

    def stands(self, signal, rear, ahead):
        """Whether a signal stands at that joint, and speaks to a train from `rear`."""
        shape, [(x, y), *_] = self.shapes[signal], self.meeting(rear, ahead)
        eastward = min(self.corners[rear])[0] < x
        near = abs(shape["post"][0] - x) < 40 and shape["post"][1] == pytest.approx(y, abs=1)
        return near and shape["angle"] == (0 if eastward else 180)

    def fixtures(self, kind):
        return sorted(
            fixture.get("name", "") for fixture in self.plan["fixtures"] if fixture["kind"] == kind
        )


def pairs(text):
    return {frozenset(pair.split("-")) for pair in text.split()}


def test_a_plain_line_is_one_row_that_runs_to_the_right():
    line = drawn(PLAIN)
    assert line.joints() == pairs("A-B B-C C-D D-E")
    assert len(line.rows(*"ABCDE")) == 1
    assert sorted(line.corners, key=lambda name: min(line.corners[name])) == [*"ABCDE"]
    assert line.stands("S2", "B", "C")
    assert line.stands("S3", "C", "D")
    assert line.fixtures("edge") == ["", "LINE"]


def test_a_loop_lies_beside_its_main_line():
    loop = drawn(LOOP, p1="P1", p2="P2")
    assert loop.joints() == pairs(LOOP_JOINTS)
    assert len(loop.rows("WA", "W", "M", "E")) == 1
    assert loop.rows("L").isdisjoint(loop.rows("M"))
    for signal in ("S1 WA W", "S3 M P2", "S5 L P2", "S4 M P1", "S6 L P1"):
        assert loop.stands(*signal.split()), signal
    assert loop.fixtures("edge") == ["LINE-E", "LINE-W"]
    for point in "12":
        shape = loop.shapes[point]
        assert shape["left"][-1][1] == shape["at"][1] != shape["right"][-1][1]


@pytest.mark.parametrize("has_points", [True, False])
def test_a_double_line_stays_together_with_its_loop_and_branch_outside(has_points):
    if has_points:
        station = drawn(DOUBLE, p9="DX UX", p1="P1", p2="P2", p4="J")
    else:
        station = drawn(re.sub(r"\d[NR](,\d[NR])*", "-", DOUBLE))
    assert station.joints() == pairs(DOUBLE_JOINTS)
    [down], [up] = station.rows("DA", "M", "DB"), station.rows("UA", "UM", "UB")
    assert not any(min(down, up) <= row <= max(down, up) for row in station.rows("L", "BR"))


def test_a_band_covers_its_route_and_neither_its_approach_nor_its_overlap():
    loop = drawn(LOOP, p1="P1", p2="P2")
    band = set(loop.plan["routes"]["R1"]["strokes"])
    touched = {name for name, shape in loop.shapes.items() if band & {*shape.get("strokes", ())}}
    assert touched == {"W", "P1", "L"}
    lines = [loop.plan["strokes"][stroke] for stroke in band]
    blades = [
        (point, leg)
        for point in "12"
        for leg in ("left", "right")
        if loop.shapes[point][leg] in lines
    ]
    assert blades == [("1", "right")]


def test_a_crossover_is_one_element_with_an_end_on_each_line():
    lines = drawn(CROSSOVER, p9="DX UX")
    assert lines.joints() == pairs("DA-DX DX-DB UA-UX UX-UB DX-UX")
    assert len(lines.rows("DA", "DB")) == len(lines.rows("UA", "UB")) == 1
    ends = [lines.shapes["9"], *lines.shapes["9"]["other_ends"]]
    assert {end["section"]: {end["at"][1]} for end in ends} == {
        "DX": lines.rows("DA"),
        "UX": lines.rows("UA"),
    }
    assert [end["label"]["text"] for end in ends] == ["9", "9"]
    assert lines.stands("D2", "DB", "DX")


def test_a_crossover_within_one_section_keeps_both_lines_level():
    lines = drawn(ONE_SECTION_CROSSOVER, p5="X")
    assert lines.joints() == pairs("DA-X X-DB UA-X X-UB")
    assert len(lines.rows("DA", "DB")) == len(lines.rows("UA", "UB")) == 1
    assert len(lines.shapes["5"]["other_ends"]) == 1


def test_the_points_of_one_section_come_in_the_order_that_their_routes_need():
    fan = drawn(LADDER, p1="X", p2="X")
    assert fan.joints() == pairs("A-X X-T1 X-T2 X-T3")
    assert fan.shapes["1"]["at"][0] < fan.shapes["2"]["at"][0]
    assert fan.rows("T1") == fan.rows("A")
    assert fan.rows("T2") == {fan.shapes["2"]["at"][1]}
    assert fan.fixtures("buffer") == ["BUFFER-1", "BUFFER-2", "BUFFER-3"]


def test_a_point_that_the_site_does_not_place_stays_a_tile():
    loop = drawn(LOOP, p1="", p2="P2")
    assert loop.joints() == pairs(LOOP_JOINTS)
    assert ("1" in loop.shapes, "2" in loop.shapes) == (False, True)


def test_following_routes_may_share_their_boundary_section():
    line = drawn(BOUNDARY)
    assert line.joints() == pairs("A-B B-C C-D D-E")
    assert len(line.rows(*"ABCDE")) == 1
    assert line.stands("S2", "B", "C")


def test_a_ring_is_cut_open_and_each_end_names_what_follows():
    ring = drawn(RING)
    [cut] = pairs("A-B B-C C-D D-A") - ring.joints()
    assert ring.fixtures("edge") == sorted(cut)


def test_routes_that_contradict_each_other_leave_tiles_and_say_why():
    muddle = drawn("S1 LINE-1 - | A X B | ; S2 LINE-2 - | B X C | ; S3 LINE-3 - | C X A |")
    assert muddle.shapes == {}
    assert "disagree on which sections lie at each end of X" in muddle.plan["remark"]
