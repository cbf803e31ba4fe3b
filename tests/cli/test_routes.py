"""`psdk routes`, `psdk neighbours`, `psdk check` and `psdk why`."""

import csv
import json

import pytest

from tests.plans import route, site_text
from tests.support import HALT, call, call_json, ingest, write

TRACKS = ("~w TA:100 A> TW:20 W.tip", "W.left TW:40 T1:400 |x", "W.right TW:40 <S T2:300 |y")


@pytest.fixture
def site_file(tmp_path):
    return lambda *tracks, **keys: write(tmp_path / "site.toml", site_text(*tracks, **keys))


def test_routes_of_a_written_table():
    keys = ("id", "kind", "start", "target", "points", "sections", "conflicts")
    assert [[route[key] for key in keys] for route in call_json("routes", HALT / "site.toml")] == [
        ["A-1", "train", "A", "X1", {"W1": "left"}, ["TW1", "T1"], ["A-2"]],
        ["A-2", "train", "A", "X2", {"W1": "right"}, ["TW1", "T2"], ["A-1"]],
    ]
    done = call("routes", HALT, "--traced")
    assert (done.returncode, done.stdout) == (1, "")
    assert "has no layout" in done.stderr


def test_neighbours_from_a_layout_and_from_a_table(site_file):
    listed = json.loads(call("neighbours", site_file(*TRACKS), "--format", "json").stdout)
    assert {row["section"]: set(row["neighbours"]) for row in listed} == {
        "TA": {"TW"},
        "TW": {"TA", "T1", "T2"},
        "T1": {"TW"},
        "T2": {"TW"},
    }
    rows = list(csv.reader(call("neighbours", HALT, "--format", "csv").stdout.splitlines()))
    assert rows[0] == ["section", "neighbours"]
    assert ["TW1", "T1, T2"] in rows
    assert ["T2", "TW1"] in map(str.split, call("neighbours", HALT).stdout.splitlines())


def test_traced_routes_whatever_is_written(site_file):
    path = site_file(*TRACKS, routes=[route("A-x", sections=["T1"])])
    done = call("routes", path, "--traced", "--format", "csv")
    rows = csv.DictReader(done.stdout.splitlines())
    assert [(row["id"], row["sections"], row["flank"], row["conflicts"]) for row in rows] == [
        ("A-x", "TW, T1", "S=stop", "A-y, S-w"),
        ("A-y", "TW, T2", "", "A-x, S-w"),
        ("S-w", "TW, TA", "", "A-x, A-y"),
    ]


def test_tracing_names_a_signal_outside_the_overlap_table(site_file):
    keys = {"layout": {"practice": "SBB", "speed_kmh": 250}, "routes": [route("X-e")]}
    done = call("routes", site_file("~w A> T1:9 X> T2:9 |e", **keys), "--traced")
    assert done.returncode == 1
    assert "element 'X', overlap_m: is missing" in done.stderr


def test_check_passes_a_sample_by_its_name():
    done = call("check", "riijarvi", "--format", "json")
    assert (done.returncode, json.loads(done.stdout)) == (0, [])
    assert "8 routes" in done.stderr


@pytest.mark.parametrize(("sections", "code"), [(["TW", "T1"], 0), (["TW"], 1)])
def test_check_fails_for_a_difference_and_not_for_a_remark(site_file, sections, code):
    path = site_file(*TRACKS, routes=[route("A-x", sections=sections)])
    done = call("check", path, "--format", "json")
    found = json.loads(done.stdout)
    difference = {
        "kind": "difference",
        "line": len(path.read_text().splitlines()),
        "place": "route 'A-x', sections",
        "message": "the layout also has 'T1'",
    }
    assert (done.returncode, found[:code]) == (code, [difference] * code)
    assert {row["kind"] for row in found[code:]} == {"remark"}


def test_mistakes_are_listed_together_and_refuse_other_commands_too(site_file):
    path = site_file(*TRACKS, W={"foulng_m": 5}, routes=[route("A-x", sections=["TWW"])])
    checked, listed = call("check", path, "--format", "json"), call("routes", path)
    assert (checked.returncode, listed.returncode, listed.stdout) == (1, 1, "")
    found = json.loads(checked.stdout)
    assert [(row["kind"], row["place"], row["message"]) for row in found] == [
        ("mistake", "element 'W', foulng_m", "is not a known key (did you mean 'fouling_m'?)"),
        ("mistake", "route 'A-x', sections", "there is no element 'TWW' (did you mean 'TW'?)"),
    ]
    for row in found:
        assert f"{path}:{row['line']}: {row['place']}: {row['message']}\n" in listed.stderr


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    db = tmp_path_factory.mktemp("why") / "store.duckdb"
    ingest(db, HALT / "log.csv", site=HALT / "site.toml")
    return db


def test_why_as_json(store):
    answer = call_json("why", "A-1", "--db", store, "--at", "2026-03-02 08:01:02")
    assert (answer["route"], answer["satisfied"]) == ("A-1", False)
    first = {"element": "W1", "needs": "left", "is": "no_position", "ok": False, "role": "point"}
    assert answer["conditions"][0] == first | {
        "since": "2026-03-02T08:01:00.020+01:00",
        "verdict": "broken",
        "lines": ["W1.left.a", "W1.left.b", "W1.right.a", "W1.right.b"],
    }


def test_why_as_a_table(store):
    done = call("why", "A-1", "--db", store, "--at", "2026-03-02 08:02:05")
    heading, table, went_back = done.stdout.split("\n\n")
    _, first, *others = table.splitlines()
    assert done.returncode == 0
    assert "NOT satisfied, 1 broken; signal A is stop" in heading
    assert first.split()[:5] == ["BROKEN", "TW1", "section", "clear", "occupied"]
    assert [row.split()[0] for row in others] == ["ok"] * 4
    assert "Not wired, so not judged: A-2 not set" in done.stderr
    assert went_back.startswith("A last went back at 2026-03-02T08:02:00")


def test_why_takes_a_signal(store):
    answer = call_json("why", "A", "--db", store, "--at", "2026-03-02 08:01:30")
    assert (answer["signal"], answer["route"], answer["satisfied"]) == ("A", "A-1", True)
    assert [(other["route"], other["broken"]) for other in answer["other_routes"]] == [
        ("A-2", ["W1"])
    ]


@pytest.mark.parametrize(
    ("names", "code", "expected"),
    [
        (["a-1"], 1, "no route 'a-1' (did you mean 'A-1'?)"),
        (["TW1"], 1, "no signal and no route 'TW1'"),
        ([], 2, "Missing argument"),
    ],
)
def test_why_needs_a_route(store, names, code, expected):
    done = call("why", *names, "--db", store)
    assert (done.returncode, done.stdout) == (code, "")
    assert expected in done.stderr
