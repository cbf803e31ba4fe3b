"""Sites that are learned from a log alone. The simulated station's control table is the answer."""

import csv
import gzip
import json
import random
from contextlib import closing
from datetime import datetime
from itertools import pairwise

import pytest

import psdk
from psdk.analysis.rule_runs import engine_for
from psdk.centre.new_site import draft_site
from psdk.evidence.opening import unpack
from psdk.model.site.description import Site
from psdk.rules.language.pack import built_in
from psdk.store.store import Store
from tests.support import ROOT, ingest, log, run, run_json, until, write

SAMPLE = ROOT / "sample_logs" / "relay-station"
TABLE = list(csv.DictReader((SAMPLE / "routes.csv").read_text().splitlines()))
FAULTS = json.loads((SAMPLE / "truth.json").read_text())["faults"]


def listed(row, heading):
    return [name.strip() for name in row[heading].split(",") if name]


JOINTS = {
    frozenset(joint)
    for row in TABLE
    for joint in pairwise([*listed(row, "Approach tracks"), *listed(row, "Tracks clear")])
}


def joints(site, name=lambda section: section):
    around = site.neighbourhood.neighbours
    return {frozenset((name(one), name(other))) for one in around for other in around[one]}


def numbered(text, column, path):
    """The log with a random number for each line, and the lines' names by their numbers."""
    heading, *rows = (row.split(",") for row in text.splitlines())
    place = heading.index(column)
    names = sorted({row[place] for row in rows})
    numbers = dict(zip(names, random.Random(1).sample(range(1000, 9999), len(names)), strict=True))
    rows = [[*row[:place], str(numbers[row[place]]), *row[place + 1 :]] for row in rows]
    write(path, "".join(",".join(row) + "\n" for row in (heading, *rows)))
    return {str(number): name for name, number in numbers.items()}


def learned(path):
    return Site.parse(draft_site(path).text, "draft")


def test_each_learned_route_is_one_of_the_table_with_its_points():
    site = learned(SAMPLE / "log.csv")
    assert joints(site) == JOINTS
    tabled = {(row["Entry signal"], *listed(row, "Tracks clear")): row for row in TABLE}
    assert {(route.start, *route.sections) for route in site.route} == tabled.keys()
    for route in site.route:
        row = tabled[route.start, *route.sections]
        lies = dict.fromkeys(listed(row, "Points normal"), "left")
        lies |= dict.fromkeys(listed(row, "Points reverse"), "right")
        # The table also has the points of the overlap. Point 11 lies in 11T.
        assert route.points == {name: lies[name] for name in lies if f"{name}T" in route.sections}


def test_too_little_traffic_is_said_and_gives_no_routes(tmp_path):
    rows = (SAMPLE / "log.csv").read_text().splitlines(keepends=True)
    drafted = draft_site(write(tmp_path / "log.csv", "".join(rows[:600])))
    assert any("too little traffic" in row for row in drafted.summary)
    assert Site.parse(drafted.text, "draft").route == []


def test_the_summary_says_where_the_table_and_the_log_disagree(tmp_path):
    def disagreements(table):
        summary = draft_site(SAMPLE / "log.csv", routes=[write(tmp_path / "t.csv", table)]).summary
        return [row for row in summary if row.startswith("The log and the table disagree")]

    table = (SAMPLE / "routes.csv").read_text()
    assert disagreements(table) == []
    [found] = disagreements(table.replace('"1T, 11T, MT"', '"1T, MT"'))
    assert "no route from S1 has 1T, 11T, MT" in found


def test_a_store_with_no_site_finds_the_faults_and_marks_them_until_it_is_adopted(db):
    assert any("draft is learned" in row for row in ingest(db, SAMPLE / "log.csv")["remarks"])
    with psdk.open(db) as centre:
        findings = centre.findings().to_dicts()
    alarms = [row for row in findings if row["severity"] != "note" and not row["caused_by"]]
    assert [row["subject"] for row in alarms] == [fault["object"] for fault in FAULTS]
    assert all(row["learned"] for row in alarms)
    assert [row["learned"] for row in findings if row["rule"] == "recording-gap"] == [False]
    with closing(Store(db, write=False)) as store, store.reading() as history:
        assert not engine_for(history.catalog, built_in(), "live").model.wirings[-1].elements

    ingest(db, adopt=True)
    with psdk.open(db) as centre:
        assert centre.findings().to_dicts() == [row | {"learned": False} for row in findings]
    with pytest.raises(psdk.PsdkError, match="no learned draft"):
        ingest(db, adopt=True)


def test_a_draft_drives_no_relay_until_it_is_adopted(db, start, panel, config):
    """The live rack shows point 11 both normal and reverse."""
    ingest(db, SAMPLE / "log.csv")
    text = config.read_text()
    for line, relay in {"T1.a": "11 NWKR", "T2.a": "11 RWKR"}.items():
        text = text.replace(f'"{line}"', f'"{relay}"')
    centre = start("serve", "--db", db, "--config", write(config, text))

    def invalid(rows):
        return [row for row in rows if (row["rule"], row["subject"]) == ("element-invalid", "11")]

    assert until(lambda: invalid(centre.get("/api/v1/findings")))[0]["learned"]
    assert (centre.get("/api/v1/alarms"), panel.coils()) == ([], [0, 0, 0, 0])
    assert run("ingest", "--adopt", "--db", db).returncode == 0
    until(lambda: invalid(centre.get("/api/v1/alarms")) and any(panel.coils()))


def test_an_incident_file_keeps_the_draft(db, tmp_path):
    ingest(db, SAMPLE / "log.csv")
    period = ("--from", "2026-03-02 06:40", "--to", "2026-03-02 06:50")
    incident, opened = tmp_path / "incident.zip", tmp_path / "opened.duckdb"
    assert run("incident", "export", "--db", db, *period, "--out", incident).returncode == 0
    assert unpack(incident, opened)["warnings"] == []
    found = run_json("analyse", "--db", opened)
    assert (found[0]["subject"], found[0]["learned"]) == ("MT", True)


def test_a_store_with_no_site_keeps_its_zone_and_says_when_a_site_brings_another(db, tmp_path):
    ingest(db, log(tmp_path / "a.csv", "08:00:00,L,ACTIVE,"), timezone="Asia/Kolkata")
    ingest(db, log(tmp_path / "b.csv", "09:00:00,L,PASSIVE,"))
    times = [datetime.fromisoformat(f"2026-03-02T0{hour}:00+05:30") for hour in (8, 9)]
    with psdk.open(db) as centre:
        assert [time.isoformat() for time in centre.events()["time"]] == [
            *map(datetime.isoformat, times)
        ]
    site = write(tmp_path / "site.toml", '[site]\nid = "halt"\ntimezone = "Europe/London"\n')
    remarks = ingest(db, site=site)["remarks"]
    assert any("Europe/London" in row and "read as Asia/Kolkata" in row for row in remarks)
    with psdk.open(db) as centre:
        assert centre.events()["time"].to_list() == times


@pytest.mark.slow
def test_numbered_lines_are_known_by_their_behaviour(tmp_path):
    assert run("simulate", "relay-station", "--out", tmp_path, "--hours", 72).returncode == 0
    names = numbered((tmp_path / "log.csv").read_text(), "Relay", tmp_path / "numbered.csv")
    site = learned(tmp_path / "numbered.csv")
    assert joints(site, lambda section: names[section].removesuffix(" TPR")) == JOINTS

    def relays(kind, *inputs):
        return {
            frozenset(
                names[line] for name in inputs for line in site.inputs_of(element.id)[name].lines
            )
            for element in site.element
            if element.kind == kind
        }

    signals = {row["Entry signal"] for row in TABLE}
    assert relays("signal", "called", "stop") == {
        frozenset((f"{name} HR", f"{name} RECR")) for name in signals
    }
    assert relays("point", "left", "right") == {
        frozenset((f"{name} NWKR", f"{name} RWKR")) for name in (11, 12, 13)
    }


@pytest.mark.slow
def test_the_real_plain_line_with_no_table(real_data, db, tmp_path):
    """The order of the tracks is the publisher's."""
    tracks = [
        "TA-1",
        "TA-2",
        "TB-1",
        "TB-2",
        "TC-1",
        "TC-2",
        "TD",
        "TE",
        "TF-1",
        "TF-2",
        "TG-1",
        "TG-2",
        "TH",
        "TI",
    ]
    path, expected = (
        real_data / "relays" / "plain-line.csv.gz",
        set(map(frozenset, pairwise(tracks))),
    )
    site = learned(path)
    assert joints(site) == expected
    firsts = [track for track in tracks if not track.endswith("-2")]
    assert {route.start: route.sections[0] for route in site.route} == {
        f"S{number}": track for number, track in enumerate(firsts, 1)
    }
    ingest(db, path)
    with psdk.open(db) as centre:
        alarms = [
            row
            for row in centre.findings().to_dicts()
            if row["severity"] != "note" and not row["caused_by"]
        ]
    assert [(f"{row['start']:%m-%d %H:%M}", row["lines"][0]) for row in alarms] == [
        ("01-05 17:05", "S1 EC")
    ]

    names = numbered(gzip.decompress(path.read_bytes()).decode(), "asset", tmp_path / "log.csv")
    assert (
        joints(learned(tmp_path / "log.csv"), lambda section: names[section].removesuffix(" TR"))
        == expected
    )
