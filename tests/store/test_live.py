"""Live records beside those of files."""

from contextlib import closing

import polars as pl
import pytest

from psdk.analysis.questions import GetState, ListEvents
from psdk.analysis.requests import LocalConnection
from psdk.importing.imports import ImportRequest, run_import
from psdk.records import ACTIVE, RECORDS, UNKNOWN
from psdk.store import snapshots
from psdk.store.live import LiveSource, Recorder
from psdk.store.store import Store
from tests.support import clock, log

EIGHT = 1_772_438_400_000_000  # 2026-03-02 08:00 UTC


@pytest.fixture
def store(db):
    with closing(Store(db, write=True)) as store:
        yield store


def open_rack(store):
    return Recorder(store, [LiveSource("rack", "modbus", ["L"], 2_000_000)], EIGHT)


def report(recorder, until_s, *changes):
    rows = [(EIGHT + second * 10**6, "L", 0, state, 0) for second, state in changes]
    until = EIGHT + until_s * 10**6
    recorder.add({"rack": (pl.DataFrame(rows, RECORDS, orient="row"), until, until)})


def line_at(store, second):
    at = second and f"2026-03-02 08:00:{second:02}"
    return LocalConnection(store).ask(GetState(at, None))["lines"]["L"]


def listed(store, changes_only=False):
    rows = LocalConnection(store).ask(ListEvents({}, "L", changes_only)).rows()
    return [f"{clock(time)[6:8]} {state}" for time, _, state in rows]


def test_a_running_source_lists_no_closing_record(store):
    report(open_rack(store), 5, (1, ACTIVE))
    assert listed(store) == ["01 ACTIVE"]
    assert line_at(store, 30) == "UNKNOWN"


@pytest.mark.parametrize("file_first", [True, False])
def test_a_file_only_fills_the_gaps_of_a_live_line(store, tmp_path, monkeypatch, file_first):
    monkeypatch.setattr(snapshots, "EVERY", 1)
    monkeypatch.setattr(snapshots, "RECORDS_PER_LINE", 0)
    rows = ("08:00:05,L,PASSIVE", "08:00:15,L,PASSIVE", "08:00:25,L,INVALID", "09:00:00,M,1")
    request = ImportRequest([str(log(tmp_path / "log.csv", *rows))])
    if file_first:
        run_import(request, store)
        list(snapshots.refresh(store))
    recorder = open_rack(store)
    report(recorder, 21, (1, ACTIVE), (10, UNKNOWN), (20, ACTIVE))
    list(snapshots.refresh(store))
    report(recorder, 30)
    if not file_first:
        assert "2 record(s) contradict what was" in run_import(request, store)[1]["remarks"][1]
    list(snapshots.refresh(store))
    states = [line_at(store, second) for second in (6, 11, 16, 26, None)]
    assert states == ["ACTIVE", "UNKNOWN", "PASSIVE", "ACTIVE", "ACTIVE"]
    assert len(listed(store)) == 6
    assert listed(store, True) == ["01 ACTIVE", "10 UNKNOWN", "15 PASSIVE", "20 ACTIVE"]
