"""The properties of every drawing. The geometry here shares no code with the product's."""

from functools import cache
from itertools import combinations, pairwise
from math import ceil, dist

import pytest

from psdk.dashboards.diagram import plan as planning
from psdk.dashboards.diagram.plan import plan
from psdk.model.site.description import Site
from tests import plans
from tests.dashboards.diagram import layouts
from tests.support import HALT

LOOP = (
    "~w T1:300 A> TA:40 W1.tip",
    "W1.left TA:40 <K1 G1:600 V1> TB:40 W2.right",
    "W1.right TA:40 <K2 G2:600 V2> TB:40 W2.left",
    "W2.tip TB:40 <B T2:300 ~e",
)
SPECIAL = {
    "scissors": (
        *("~w1 T1:300 A> TA:40 W1.tip", "W1.left TA:40 TB:40 W2.left", "W2.tip TB:40 ~e1"),
        *("~w2 T3:300 TC:40 W3.tip", "W3.left TC:40 TD:40 W4.left", "W4.tip TD:40 ~e2"),
        *("W1.right TA:30 diamond=X TD:30 W4.right", "W3.right TC:30 diamond=X TB:30 W2.right"),
    ),
    "slip": (
        *("~w1 T1:300 A> TX:20 Wa.tip", "~w2 T2:300 B> TX:20 Wb.tip"),
        *("Wa.left TX:15 diamond=X TX:15 Wc.left", "Wb.left TX:15 diamond=X TX:15 Wd.left"),
        *("Wa.right Wd.right", "Wb.right Wc.right", "Wc.tip TX:20 ~e1", "Wd.tip TX:20 ~e2"),
    ),
    "balloon": ("~w T1:300 A> TW:40 W.tip", "W.left TW:40 <B T2:900 C> TW:40 W.right"),
}
SAMPLES = ["riijarvi", "szombathely", "d70-etcs"]
RANDOM = [f"{kind} {seed}" for kind in ("station", "tangle") for seed in range(9, 22)]
every_layout = pytest.mark.parametrize("name", [*SAMPLES, *SPECIAL, *RANDOM])


@cache
def drawn(name):
    if name in RANDOM:
        kind, seed = name.split()
        site = getattr(layouts, kind)(int(seed))
    elif name in SPECIAL:
        site = plans.site(*SPECIAL[name])
    else:
        site = Site.load(HALT.parent / name / "site.toml")
    return site, plan(site)


def shapes(found):
    return {element["id"]: element["shape"] for element in found["elements"] if "shape" in element}


def fixtures(found, *kinds):
    return [fixture for fixture in found["fixtures"] if fixture["kind"] in kinds]


def lines(found):
    blades = [
        shape[leg] for shape in shapes(found).values() for leg in ("left", "right") if leg in shape
    ]
    return [*found["strokes"], *blades]


def dots(line, step=3):
    for (x, y), (to_x, to_y) in pairwise(line):
        count = max(ceil(dist((x, y), (to_x, to_y)) / step), 1)
        for part in range(count + 1):
            yield x + (to_x - x) * part / count, y + (to_y - y) * part / count


def away(box, point):
    (left, top, right, bottom), (x, y) = box, point
    return dist((max(left - x, x - right, 0), max(top - y, y - bottom, 0)), (0, 0))


@every_layout
def test_labels_cover_no_other_and_no_track(name):
    _, found = drawn(name)
    boxes = [
        shape["label"]["box"]
        for shape in (*shapes(found).values(), *found["fixtures"])
        if shape.get("label")
    ]
    for first, other in combinations(boxes, 2):
        wide, high = (min(first[n + 2], other[n + 2]) - max(first[n], other[n]) for n in (0, 1))
        assert min(wide, high) < 0.02, (first, other)
    track = [dot for line in lines(found) for dot in dots(line)]
    for left, top, right, bottom in boxes:
        assert not [
            (x, y) for x, y in track if left - 3 < x < right + 3 and top - 3 < y < bottom + 3
        ]


@every_layout
def test_tracks_meet_only_where_the_site_says(name):
    site, found = drawn(name)
    assert "remark" not in found
    crossings = [fixture["at"] for fixture in fixtures(found, "diamond", "bridge")]
    toes = [shape["at"] for shape in shapes(found).values() if "left" in shape]
    cells, drawn_lines = {}, lines(found)
    for number, line in enumerate(drawn_lines):
        for x, y in dots(line, 2):
            cells.setdefault((x // 4, y // 4), {})[number] = x, y
    for cell in cells.values():
        for (first, place), (other, _) in combinations(cell.items(), 2):
            ends = [end for n in (first, other) for end in (drawn_lines[n][0], drawn_lines[n][-1])]
            assert min(dist(place, point) for point in (*crossings, *toes, *ends)) < 18, place
    # Every line goes on into another, but at the site's own ends.
    ends = [end for line in drawn_lines for end in (line[0], line[-1])]
    loose = [end for end in ends if sum(dist(end, other) < 0.1 for other in ends) == 1]
    own = [end for track in site.track for end in (track.start, track.end)]
    assert len(loose) == sum(end.kind in ("buffer", "edge") for end in own)
    if not name.startswith("tangle"):
        assert fixtures(found, "bridge") == []


@every_layout
def test_a_sections_name_is_nearest_its_own_track(name):
    _, found = drawn(name)
    strokes = [list(dots(line)) for line in found["strokes"]]
    for section, shape in shapes(found).items():
        if "strokes" in shape:
            own, label = [point for n in shape["strokes"] for point in strokes[n]], shape["label"]
            if "leader" in label:
                assert min(dist(label["leader"][1], point) for point in own) < 2, section
            else:
                assert min(away(label["box"], point) for point in own) < 12, section


@pytest.mark.parametrize("name", [*SAMPLES, "scissors", "slip"])
def test_a_route_is_one_line_from_its_signal_the_way_that_it_faces(name):
    site, found = drawn(name)
    placed = shapes(found)
    assert found["routes"].keys() == site.table.routes.keys() != set()
    for route in found["routes"].values():
        parts = [found["strokes"][stroke] for stroke in route["strokes"]]
        parts += [
            placed[point][lie] for point, lie in route["points"].items() if lie in placed[point]
        ]
        spans = sorted(sorted((part[0], part[-1])) for part in parts)
        assert all(dist(first[1], other[0]) < 0.1 for first, other in pairwise(spans)), route
        signal = placed[route["ends"][0]]
        start = spans[0][0] if signal["angle"] == 0 else spans[-1][1]
        assert dist(signal["post"], start) < 60, route


@pytest.mark.parametrize("name", SAMPLES)
def test_the_samples_need_no_line_to_any_name(name):
    assert [
        key for key, shape in shapes(drawn(name)[1]).items() if "leader" in shape["label"]
    ] == []


def test_a_points_left_leg_is_drawn_to_the_left():
    placed = shapes(plan(plans.site(*LOOP, W2={"normal": "right"})))
    # W1 faces east and W2 west, and y grows downward.
    assert placed["W1"]["at"][0] < placed["W2"]["at"][0]
    assert placed["W1"]["left"][-1][1] < placed["W1"]["right"][-1][1]
    assert placed["W2"]["left"][-1][1] > placed["W2"]["right"][-1][1]


def test_given_positions_keep_their_proportions():
    positions = {"e": [0, 0], "W2": [10, 0], "W1": [40, 0], "w": [60, 0]}
    text = plans.site_text(*LOOP, layout={"positions": positions})
    bent = text.replace('from = "W1.right"', 'bends = [[37, 2], [13, 2]]\nfrom = "W1.right"')
    found = plan(Site.parse(bent, "site.toml"))
    placed = shapes(found) | {fixture["name"]: fixture for fixture in fixtures(found, "edge")}
    xs = [placed[name]["at"][0] - placed["e"]["at"][0] for name in positions]
    assert [60 * x / xs[-1] for x in xs] == pytest.approx([0, 10, 40, 60], abs=0.01)
    assert placed["K2"]["post"][1] > placed["K1"]["post"][1] == placed["W1"]["at"][1]


@pytest.mark.parametrize(
    ("positions", "why"),
    [
        ({"W1": [0, 0], "W2": [0, 0]}, "would touch"),
        ({"W1": [0, 0], "W2": [0, 9]}, "tracks number 2 and 3 would touch"),
        ({"w": [0, 0], "W1": [1, 0], "W2": [2, 0], "e": [1e9, 0]}, "too far"),
    ],
)
def test_positions_that_would_mislead_are_set_aside(positions, why):
    found = plan(plans.site(*LOOP, layout={"positions": positions}))
    remark = found.pop("remark")
    assert "positions and bends are not used" in remark and why in remark
    assert found == plan(plans.site(*LOOP))


def test_what_has_no_place_gets_no_shape():
    found = plan(plans.site(*LOOP, far={"kind": "signal"}, B1={"kind": "button"}))
    assert [element["id"] for element in found["elements"] if "shape" not in element] == [
        "far",
        "B1",
    ]
    # With no layout and no route table, nothing says where the tracks lie.
    text = (HALT / "site.toml").read_text("utf-8").partition("[[route]]")[0]
    halt = plan(Site.parse(text, "site.toml"))
    assert halt["elements"] and halt.keys() == {"elements", "routes"}


def test_an_error_leaves_tiles_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr(planning, "folds", lambda drawing: 1 / 0)
    found = plan(plans.site(*LOOP))
    assert len(found["elements"]) == 14 and shapes(found) == {}
    assert "could not be drawn" in found["remark"]
    assert "ZeroDivisionError" in caplog.text


def test_a_long_plain_line_is_never_cut_into_sheets():
    line = " ".join(f"T{number}:900 :900" for number in range(40))
    plain = plan(plans.site(f"~w {line} ~e"))
    forked = plan(plans.site(f"~w {line} TW:9 W.tip", "W.left TW:9 |x", "W.right TW:9 |y"))
    assert len(plain["folds"]) == 1 < len(forked["folds"])
