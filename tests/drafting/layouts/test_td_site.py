"""Sites from the bit tables of the TD feed."""

import json

import pytest

from psdk.centre.new_site import draft_site
from psdk.errors import PsdkError
from psdk.model.site.description import Site
from tests.support import ingest, run_json, write

BITS = [
    {"type": "SIG", "berth": "0001", "set_state": "OFF"},
    {"type": "SIG", "berth": "0003", "set_state": "ON"},
    {"type": "RTE", "from_berth": "A001", "to_berth": "0003", "route_type": "M"},
    {"type": "RTE", "from_berth": "0001", "to_berth": "YARD", "route_type": "S"},
    {"type": "TRK", "code": "AB"},
    {"type": "PTS", "code": "21", "set_state": "NORMAL"},
    {"type": "PTS", "code": "21", "set_state": "REVERSE"},
    {"type": "TRS", "berth": "0001", "platform": "2"},
    {"type": "LXG", "code": "MILL", "indication": "DOWN"},
    {"type": "LXG", "code": "MILL", "indication": "UP"},
    {"type": "LXG", "code": "MILL", "indication": "FAILED"},
]


def table(folder, bits, area="Q7"):
    mappings = {}
    for number, bit in enumerate(bits):
        mappings.setdefault(f"{number // 8:02X}", {})[number % 8] = bit
    return write(folder / f"{area}.json", json.dumps({"id": area, "mappings": mappings}))


def recorded(folder, tables, feed):
    site, db = write(folder / "site.toml", draft_site(tables).text), folder / "td.duckdb"
    ingest(db, feed, site=site)
    return db


def test_each_type_of_bit_has_its_polarity(tmp_path):
    def message(second, address, byte):
        body = {"time": f"{1772438400 + second}000", "area_id": "Q7", "msg_type": "SF"}
        return json.dumps({"SF_MSG": body | {"address": address, "data": f"{byte:02X}"}})

    # The signal stays at stop over a route, then clears with none, and then has two.
    sent = [(0, "00", 0b0100_0100), (0, "01", 0b010), (600, "00", 0b0010_0001)]
    sent += [(900, "00", 0b0010_1101), (1200, "00", 0b1011_0111), (1200, "01", 0b101)]
    feed = write(tmp_path / "feed.jsonl", "\n".join(message(*row) for row in sent))
    db = recorded(tmp_path, [table(tmp_path, BITS)], feed)
    first, last = (
        run_json("state", "--db", db, *at)["elements"] for at in (["--at", "2026-03-02 08:00Z"], [])
    )
    assert {name: (first[name]["state"], last[name]["state"]) for name in last} == {
        "0001": ("stop", "proceed"),
        "0003": ("proceed", "stop"),
        "A001-0003(M)": ("locked", "locked"),
        "0001-YARD(S)": ("free", "free"),
        "AB": ("clear", "occupied"),
        "21": ("right", "left"),
        "TRS 0001": ("off", "on"),
        "MILL": ("open", "closed"),
        "LXG MILL FAILED": ("off", "on"),
    }
    [remark] = run_json("why", "A001-0003(M)", "--db", db)["remarks"]
    assert "its track is not judged" in remark
    assert run_json("analyse", "--db", db) == []


def test_routes_join_the_signals_of_their_berths_and_guesses_are_marked(tmp_path):
    text = draft_site([table(tmp_path, BITS)]).text
    routes = Site.parse(text, "site.toml").route
    assert [(route.start, route.target, route.kind) for route in routes] == [
        ("0001", "0003", "train"),
        ("0001", "YARD", "shunting"),
    ]
    assert "# GUESS: berth A001 is at signal 0001" in text
    assert "# GUESS: the bit is set while the track is occupied" in text


def test_bits_that_cannot_be_placed_are_listed(tmp_path):
    odd = [{"type": "SIG", "berth": "0005"}, {"type": "RTE", "from_berth": "0001"}, {"berth": []}]
    draft = draft_site([table(tmp_path, [BITS[0], BITS[0], *odd])])
    assert Site.parse(draft.text, "site.toml").line_names() == ["Q7:00:0"]
    for row in (
        '"Q7:00:1": Q7:00:0 means the same',
        '"Q7:00:2": expected a set bit to mean OFF or ON',
        '"Q7:00:3": the table gives no from_berth, or no to_berth',
        '"Q7:00:4": the table gives no type',
    ):
        assert row in draft.text
    assert draft.summary[-1].startswith("Not placed: 4 line(s)")


def test_tables_that_are_refused(tmp_path):
    good, log = table(tmp_path, BITS), write(tmp_path / "log.csv", "time,line,state\n")
    for files, why in (
        ([good, good], "a second table of area Q7"),
        ([log, good], "give no other file but more such tables"),
        ([table(tmp_path, [], "Q8")], "names no bits"),
        ([table(tmp_path, ["SIG"], "Q9")], "mappings.00.0: expected a bit"),
    ):
        with pytest.raises(PsdkError, match=why):
            draft_site(files)


def test_the_real_tables_on_the_real_feed(tmp_path, td_data):
    tables = [td_data / "M1.json", td_data / "CE.json"]
    db = recorded(tmp_path, tables, td_data / "all-areas-2026-03-17.jsonl")
    site, state = Site.load(tmp_path / "site.toml"), run_json("state", "--db", db)
    owners = {
        wired.lines[0]: owner.id
        for owner in (*site.element, *site.route)
        for wired in owner.inputs.values()
    }
    states = {"SIG": ("stop", "proceed"), "RTE": ("free", "locked"), "TRS": ("off", "on")}
    for area in (json.loads(path.read_text()) for path in tables):
        for address, bits in area["mappings"].items():
            for bit, meaning in bits.items():
                line = f"{area['id']}:{address}:{bit}"
                shown = dict(zip(("PASSIVE", "ACTIVE"), states[meaning["type"]], strict=True))
                expected = shown.get(state["lines"].get(line), "unknown")
                assert state["elements"][owners[line]]["state"] == expected
    assert run_json("analyse", "--db", db) == []
