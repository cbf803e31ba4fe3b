"""A store with an archive gives just the answers of its twin that has none."""

import zipfile

import pytest

from psdk.analysis.questions import (
    GetAnalytics,
    GetState,
    ListEvents,
    ListFindings,
    ListTelegrams,
    ListUnits,
)
from psdk.evidence.requests import ExportIncident, ListSources, TraceEvents, Verify
from psdk.records import NEVER
from psdk.store import browsing, listings
from tests.archive.conftest import (
    DAY,
    FIRST,
    ROWS,
    SECOND,
    SECOND_DAY,
    SEGMENTS,
    THIRD_DAY,
    as_log,
    text,
)
from tests.captures import save
from tests.support import HALT, write

pytestmark = pytest.mark.slow

SETTLED = f"(FROM telegrams WHERE settled < {NEVER})"
MIDNIGHT = {"start": text(SECOND_DAY - SECOND), "end": text(SECOND_DAY + SECOND)}


def answers(centre):
    connection = centre.connection
    with centre.store.reading() as history:
        found = [
            *(listings.neighbour(history, FIRST + DAY // 4, later=flag) for flag in (False, True)),
            listings.neighbour(history, FIRST + 9 * DAY, later=False),
            browsing.telegram_before_last(history.session, 1),
        ]
    frames = {
        "events": connection.ask(TraceEvents({}, None, False, False)),
        "changes": connection.ask(ListEvents(MIDNIGHT, None, True)),
        "logged": connection.ask(TraceEvents({}, None, False, True)),
        "telegrams": connection.ask(ListTelegrams({}, {})),
        "units": connection.ask(ListUnits({})),
        "findings": connection.ask(ListFindings({})),
        "sources": connection.ask(ListSources(None)).drop("saved"),
    }
    states = [
        connection.ask(GetState(text(time), None))
        for time in (SECOND_DAY + SECOND, THIRD_DAY + SECOND)
    ]
    return {"found": found, "states": states} | {
        key: frame.to_dicts() for key, frame in frames.items()
    }


def check_same(plain, archived):
    expected = answers(plain)
    assert all(expected.values())
    assert answers(archived) == expected
    return expected


def both(twins, change):
    """Each change is made on archived days. What it leaves in the store then moves too."""
    plain, archived = twins
    assert change(archived) == change(plain)
    expected = check_same(*twins)
    archived.archive()
    for table in ("raw_records", "raw_logged_events", "raw_segments", SETTLED):
        assert archived.in_store(table, THIRD_DAY) == 0
    assert (
        archived.connection.ask(TraceEvents({}, None, False, False)).to_dicts()
        == expected["events"]
    )
    assert archived.connection.ask(ListTelegrams({}, {})).to_dicts() == expected["telegrams"]
    return expected


def test_questions_reports_and_an_incident_reach_into_the_archive(copy, tmp_path):
    twins = plain, archived = copy(), copy()
    assert archived.archive()["files"] == 6
    check_same(*twins)
    assert archived.connection.ask(Verify([])) == plain.connection.ask(Verify([])) | {"ok": True}
    ours, theirs = (
        twin.connection.ask(GetAnalytics({"day": "2026-03-03"}, None, None)) for twin in twins
    )
    for name in set(ours) - {"about"}:
        assert ours[name].to_dicts() == theirs[name].to_dicts(), name
    members = []
    for number, twin in enumerate(twins):
        assert twin.connection.ask(
            ExportIncident(str(tmp_path / f"{number}.zip"), MIDNIGHT, None, "me")
        )["ok"]
        with zipfile.ZipFile(tmp_path / f"{number}.zip") as file:
            names = [
                member
                for member in file.namelist()
                if member.endswith((".csv", "ing.json", "ings.json"))
            ]
            members.append({name: file.read(name) for name in names})
    assert members[0] == members[1] and len(members[0]) > 10
    assert archived.record(FIRST + 9 * DAY) == plain.record(FIRST + 9 * DAY) != []


def test_overlapping_and_late_files_count_as_in_the_twin(copy, tmp_path, world):
    twins = _, archived = copy(), copy()
    archived.archive()
    late = [(SECOND_DAY + DAY // 4, "T1.a", 1), (THIRD_DAY + 9000 * SECOND, "T1.b", 1)]
    # It ends later than the first, so its copies count, and the archived ones become duplicates.
    again = as_log(tmp_path / "again.csv", sorted(ROWS[45:] + late, key=lambda row: row[0]))
    more = f"{text(THIRD_DAY + 9 * SECOND)},R1,state,down\n"
    units = write(tmp_path / "more.csv", (world / "units.csv").read_text() + more)
    files = again, units, save(tmp_path / "whole.pcap", SEGMENTS), world / "log.csv"
    before = archived.connection.ask(ListTelegrams({}, {}))
    expected = both(twins, lambda twin: twin.ingest(*files))
    assert "gap" in before["kind"] and "gap" not in {
        telegram["kind"] for telegram in expected["telegrams"]
    }
    assert list((archived.folder / "_replaced" / "records").rglob("*.parquet"))
    assert archived.connection.ask(Verify([]))["problems"] == []


def test_overlays_and_a_corrected_site_count_as_in_the_twin(copy, tmp_path, world):
    twins = _, archived = copy(), copy()
    for twin in twins:
        twin.ingest(as_log(tmp_path / "part.csv", ROWS[35:85]))
    archived.archive()
    site = (HALT / "site.toml").read_text().replace("timeout_ms = 500", "timeout_ms = 100")

    def correct(centre):
        centre.lay("withdraw", "log.csv")
        centre.lay("correct-clock", "rack.pcap", seconds=-1)
        centre.lay("correct-clock", "units.csv", seconds=3 * 86_400)
        return centre.ingest(world / "units.csv", site=str(write(tmp_path / "site.toml", site)))

    def take_back(centre):
        centre.lay("undo", "1")
        centre.lay("correct-clock", "part.csv", seconds=86_402)

    assert both(twins, correct) != both(twins, take_back)
    assert archived.connection.ask(Verify([]))["problems"] == []
