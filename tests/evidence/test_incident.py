"""Incident files: their replay, what people can read in them, and what is refused."""

import csv
import io
import json
import zipfile
from contextlib import closing
from hashlib import sha256

import pytest
from hypothesis import assume, given, settings

from psdk.analysis.questions import GetState, ListFindings
from psdk.analysis.requests import LocalConnection
from psdk.errors import PsdkError
from psdk.evidence import bundle
from psdk.evidence.opening import unpack
from psdk.evidence.requests import ExportIncident
from psdk.importing.imports import ImportRequest, run_import
from psdk.records import ACTIVE, UNKNOWN
from psdk.service.views.moments import Moments
from psdk.service.views.replay import frames_around
from psdk.store.store import Store
from tests.bench import EIGHT
from tests.evidence.conftest import FROZEN
from tests.evidence.test_overlays import csv_files, lay
from tests.reference import scenarios
from tests.store.test_live import line_at, open_rack, report
from tests.strategies import RANDOMS
from tests.support import HALT, log, moment, write

INCIDENT = FROZEN / "incident.zip"


def replayed(store, folder, start, end):
    period = {"start": moment(start).isoformat(), "end": moment(end).isoformat()}
    done = LocalConnection(store).ask(
        ExportIncident(str(folder / "incident.zip"), period, None, "me")
    )
    assert (
        unpack(folder / "incident.zip", folder / "replay.duckdb", done["sha256"])["warnings"] == []
    )
    return closing(Store(folder / "replay.duckdb", write=True))


def check_alike(original, replay, start, instants):
    ours, theirs = LocalConnection(replay), LocalConnection(original)
    for time in (moment(instant).isoformat() for instant in instants):
        one, other = (
            side.ask(GetState(time, None)) | {"recorded_until": None} for side in (ours, theirs)
        )
        assert one == other
        period = {"start": moment(start).isoformat(), "end": time}
        assert ours.ask(ListFindings(period)).rows() == theirs.ask(ListFindings(period)).rows()


def table(path, name):
    with zipfile.ZipFile(path) as archive:
        return list(csv.DictReader(io.StringIO(archive.read(name).decode("utf-8-sig"))))


@settings(max_examples=1)
@given(scenarios(), RANDOMS)
@pytest.mark.slow
def test_a_replay_is_the_original_at_any_instant(new_store, scenario, chance):
    site, records = scenario
    assume(len(records) >= 2)
    store, tmp_path = new_store()
    files = csv_files(
        tmp_path / "logs", [("a.csv", records), ("b.csv", records[len(records) // 8 :][:50])]
    )
    run_import(ImportRequest(list(files), str(write(tmp_path / "site.toml", site))), store)
    # It begins just after a record, while that one's timers are running.
    first, last = sorted(chance.sample(range(len(records)), 2))
    start, end = records[first][0] + 1, records[last][0] + 1_000_000
    with replayed(store, tmp_path, start, end) as replay:
        check_alike(store, replay, start, [start + 500_000, chance.randint(start, end)])


@pytest.mark.slow
def test_timers_and_findings_from_before_the_period_go_on(store, tmp_path):
    run_import(ImportRequest([str(HALT / "log.csv")], str(HALT / "site.toml")), store)
    lay(store, "correct-clock", "log.csv", seconds=3600)
    # T2's plug came out 0.2 s earlier, and its pair is invalid once that has lasted 0.5 s.
    start = EIGHT + 300_200_000
    with replayed(store, tmp_path, start, start + 10**9) as replay:
        connection = LocalConnection(replay)
        times = ("09:05:00.100", "09:05:00.499", "09:05:00.500")
        states = [
            connection.ask(GetState(f"2026-03-02 {time}", None))["elements"]["T2"]["state"]
            for time in times
        ]
        assert states == ["unknown", "clear", "invalid"]
        proved = connection.ask(ListFindings({}, evidence=True))
        assert proved.rows() == LocalConnection(store).ask(ListFindings({}, evidence=True)).rows()
        assert f"{proved['start'][0]:%H:%M:%S.%f}" == "09:05:00.000000"
        # The page comes to the period from before it.
        moments = Moments(replay)
        for time, state in zip(times[:2], states, strict=False):
            shown = frames_around(moments, f"2026-03-02 {time}", 10**7, 10**7)
            assert shown["elements"]["T2"]["state"] == state
        with pytest.raises(PsdkError, match="made from an incident file"):
            run_import(ImportRequest([str(HALT / "log.csv")]), replay)
    with pytest.raises(PsdkError, match="exists, and is not overwritten"):
        replayed(store, tmp_path, start, start + 1)
    with pytest.raises(PsdkError, match="the recording is from 2026-03-02T09:00"):
        replayed(store, tmp_path / "other", EIGHT - 2, EIGHT - 1)


def test_a_file_counts_only_in_a_live_sources_gaps_also_after_its_centre_died(db, tmp_path):
    with closing(Store(db, write=True)) as store:
        report(open_rack(store), 30, (1, ACTIVE), (10, UNKNOWN), (20, ACTIVE))
    with closing(Store(db, write=True)) as store:
        rows = ("08:00:05,L,PASSIVE", "08:00:15,L,PASSIVE", "08:00:40,L,INVALID")
        run_import(ImportRequest([str(log(tmp_path / "log.csv", *rows))]), store)
        with replayed(store, tmp_path, EIGHT + 3_000_000, EIGHT + 50_000_000) as replay:
            states = [line_at(replay, second) for second in (6, 11, 16, 21, 31, 41)]
    assert states == ["ACTIVE", "UNKNOWN", "PASSIVE", "ACTIVE", "UNKNOWN", "INVALID"]
    gaps = table(tmp_path / "incident.zip", "gaps.csv")
    assert [(gap["start"][17:19], gap["end"][17:19], gap["source"]) for gap in gaps] == [
        ("10", "19", "rack"),
        ("30", "50", "rack"),
        ("40", "50", ""),
    ]


def test_it_can_be_read_and_checked_without_psdk():
    with zipfile.ZipFile(INCIDENT) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sums = dict(line.split("  ")[::-1] for line in members.pop("SHA256SUMS").decode().splitlines())
    assert sums == {name: sha256(content).hexdigest() for name, content in members.items()}
    assert members["site/version-1.toml"] == (HALT / "site.toml").read_bytes()
    assert {"site/version-2.toml", "codebook/version-1.toml", "rules/own/001-own.toml"} <= {
        *members
    }
    assert json.loads(members["opening.json"])["lines"]["T2.a"] == "PASSIVE"
    rows = {(row["line"], row["time"][11:21]): row for row in table(INCIDENT, "records.csv")}
    assert rows["Elsewhere", "08:06:10.0"]["withdrawn"] == "true"
    assert rows["TA.occupied", "08:11:59.5"]["uncorrected"] == "2026-03-02T08:12:01.000+01:00"
    assert table(INCIDENT, "notes.csv")[0]["text"] == "'=The plug of T2 was loose, in Riijärvi"
    assert "V1 is right by night" in [row["text"] for row in table(INCIDENT, "telegrams.csv")]
    assert "acknowledged" in [row["action"] for row in table(INCIDENT, "journal.csv")]


def repacked(path, changes, rehash=False):
    with zipfile.ZipFile(INCIDENT) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | changes
    if rehash:
        about = json.loads(members.pop("manifest.json"))
        with path.open("wb") as file, bundle.packing(file, about) as packer:
            for name in about["files"]:
                packer.add(name, members[name])
        return path
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            if content is not None:
                archive.writestr(name, content)
    return path


def test_a_file_that_was_changed_is_refused_and_leaves_no_store(tmp_path, db):
    path = tmp_path / "changed.zip"
    with zipfile.ZipFile(INCIDENT) as archive:
        manifest = archive.read("manifest.json")
    for changes, words in (
        ({"records.csv": b"time"}, "records.csv was altered"),
        ({"notes.csv": None}, "notes.csv is missing"),
        ({"../more.txt": b""}, "more.txt was added"),
        ({"manifest.json": manifest.replace(b"the example", b"another")}, "manifest.json or"),
        ({"manifest.json": b'{"psdk_incident": 2, "files": {}}'}, "newer PSDK"),
        ({"manifest.json": b"[]"}, "not an incident file"),
    ):
        with pytest.raises(PsdkError, match=words):
            unpack(repacked(path, changes), db)
    with pytest.raises(PsdkError, match="is cut short"):
        unpack(write(path, INCIDENT.read_bytes()[:-30]), db)
    with pytest.raises(PsdkError, match="is not that file"):
        unpack(INCIDENT, db, "0" * 64)
    with pytest.raises(PsdkError, match="does not hold what an incident file does"):
        unpack(repacked(path, {"tables/lines/00000.parquet": b"PAR1"}, rehash=True), db)
    assert list(tmp_path.iterdir()) == [path]
    [warning] = unpack(repacked(path, {"findings.json": b"[]"}, rehash=True), db)["warnings"]
    assert "does not give what is in findings.json" in warning
