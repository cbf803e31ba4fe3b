"""The archive's files: for other programs, when damaged, in backups, and after a kill."""

import subprocess
import sys
from contextlib import closing
from datetime import date

import duckdb
import polars as pl
import pytest

from psdk.analysis.questions import GetState, ListEvents, ListUnits
from psdk.analysis.rule_runs import ScheduledRun
from psdk.errors import ArchiveError, PsdkError
from psdk.evidence.backups import restore
from psdk.evidence.requests import ArchiveDays, BackUp, ListArchived, Verify
from psdk.importing.imports import ImportRequest
from psdk.rules.language.pack import built_in
from psdk.service.config import Config
from psdk.service.connection import ask
from psdk.service.running import RunningCentre
from psdk.store.archive import moving
from tests.archive.conftest import (
    DAY,
    FIRST,
    ROWS,
    SECOND,
    SECOND_DAY,
    THIRD_DAY,
    Centre,
    as_log,
    text,
)
from tests.dashboards.serving import serving, working
from tests.support import HALT, moment, run_json, until, write

NOON = text(SECOND_DAY + DAY // 2)


def file_of(centre, day="2026-03-03", table="records"):
    return centre.folder / table / "site=halt" / f"date={day}" / "part.parquet"


def events(centre):
    return centre.connection.ask(ListEvents({}, None, False)).rows()


def test_other_programs_open_it_as_it_is(copy, tmp_path):
    centre = copy()
    centre.folder = tmp_path / "archive"
    centre.archive()
    expected = [
        (moment(t), line, ["PASSIVE", "ACTIVE"][state], "halt", moment(t).date())
        for t, line, state in ROWS
        if t < THIRD_DAY
    ]
    columns = "time", "line", "state", "site", "date"
    by_polars = pl.scan_parquet(centre.folder / "records").filter(source=0).select(columns)
    assert by_polars.collect().rows() == expected
    by_duckdb = duckdb.sql(f"FROM '{centre.folder}/records/*/*/*.parquet' WHERE source = 0")
    assert pl.DataFrame(by_duckdb.select(*columns)).rows() == expected
    # Spark has no unsigned numbers, and no times finer than microseconds.
    kinds = duckdb.sql(
        f"""SELECT DISTINCT converted_type FROM parquet_schema('{centre.folder}/*/*/*/*.parquet')
            WHERE converted_type IS NOT NULL"""
    ).fetchall()
    assert {kind for (kind,) in kinds} <= {"INT_8", "INT_16", "INT_64", "TIMESTAMP_MICROS", "UTF8"}
    assert by_polars.collect()["date"][0] == date(2026, 3, 2)


def test_a_missing_or_altered_file_is_an_error_until_it_is_put_back(copy):
    centre = copy()
    centre.archive()
    path, expected = file_of(centre), centre.connection.ask(GetState(NOON, None))
    sound = path.read_bytes()
    flipped = sound[:100] + bytes([sound[100] ^ 1]) + sound[101:]
    other = file_of(centre, "2026-03-02").read_bytes()
    for damage, words in ((flipped, "altered"), (other, "altered"), (None, "missing")):
        path.unlink() if damage is None else path.write_bytes(damage)
        with pytest.raises(ArchiveError, match=f"date=2026-03-03/part.parquet: .* {words}"):
            centre.connection.ask(GetState(NOON, None))
        [problem] = centre.connection.ask(Verify([]))["problems"]
        assert str(path) in problem and words in problem
    path.write_bytes(sound)
    assert centre.connection.ask(GetState(NOON, None)) == expected


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("DELETE FROM archived WHERE day = {SECOND_DAY}", "sealed, and 0 are there"),
        ('UPDATE archived SET "last" = "first"', "does not have the times"),
        ("UPDATE archived_states SET text = 'up'", "copies in the table archived_states"),
    ],
)
def test_verify_sees_through_the_stores_own_list(copy, change, words):
    centre = copy()
    centre.archive("2026-03-04")
    with centre.store.writing() as writing:
        writing.rows(change.format(SECOND_DAY=SECOND_DAY))
    assert words in centre.connection.ask(Verify([]))["problems"][0]


def test_live_work_goes_on_while_the_archive_is_away(copy, tmp_path):
    centre = copy()
    list(ScheduledRun(centre.store, built_in(), "live").catch_up())
    centre.archive()
    lasts, present = centre.record(FIRST + 3 * DAY), text(THIRD_DAY + DAY // 2)
    expected = (
        centre.connection.ask(GetState(present, None)),
        centre.connection.ask(ListUnits({})).rows(),
    )
    centre.folder.rename(tmp_path / "elsewhere")
    assert (
        centre.connection.ask(GetState(present, None)),
        centre.connection.ask(ListUnits({})).rows(),
    ) == expected
    assert centre.record(FIRST + 4 * DAY) == lasts != []
    # A late record sends the rules back, but no further than to the archive's end.
    centre.record(FIRST + 5 * DAY, *((THIRD_DAY + DAY // 2, line, 1) for line in ("T2.a", "T2.b")))
    run = ScheduledRun(centre.store, built_in(), "live")
    list(run.catch_up(FIRST + 5 * DAY))
    assert "plug-removed" in run.open_findings()["rule"]
    with pytest.raises(ArchiveError, match="Mount the archive"):
        centre.archive("2026-03-09")
    assert not centre.folder.exists()
    with pytest.raises(ArchiveError, match="first copy all of it"):
        centre.connection.ask(ArchiveDays(str(tmp_path / "wrong"), None, None))
    centre.connection.ask(ArchiveDays(str(tmp_path / "elsewhere"), None, None))
    assert centre.connection.ask(Verify([]))["ok"]


def test_a_record_that_comes_while_its_day_is_written_is_kept_once(copy, monkeypatch):
    plain, centre = copy(), copy()
    late, write_file = (FIRST + DAY // 4, "T2.a", 1), moving._write

    def interrupted(session, folder, table, day, *more):
        if (table, day) == ("raw_records", FIRST):
            # It would wait for ever if the run held a lock of the store.
            centre.record(FIRST + 3 * DAY, late)
        return write_file(session, folder, table, day, *more)

    with monkeypatch.context() as patch:
        patch.setattr(moving, "_write", interrupted)
        centre.archive()
    plain.record(FIRST + 3 * DAY, late)
    assert events(centre) == events(plain)
    # With the two that say that its source has stopped.
    assert centre.archive()["rows"] == 3
    assert events(centre) == events(plain)


def test_an_old_backup_still_finds_the_days_that_have_been_written_anew(copy, tmp_path):
    centre = copy()
    centre.archive()
    expected = events(centre)
    backup, verdict = centre.connection.ask(BackUp(str(tmp_path)))
    assert verdict["ok"]
    centre.ingest(as_log(tmp_path / "late.csv", [(SECOND_DAY + 99 * SECOND, "T1.a", 1)]))
    assert centre.archive()["rows"] == 1
    assert restore(tmp_path / backup, tmp_path / "restored.duckdb")["ok"]
    with closing(Centre(tmp_path / "restored.duckdb")) as restored:
        assert restored.in_store("raw_records", THIRD_DAY) == 0
        assert events(restored) == expected != events(centre)
        assert restored.connection.ask(Verify([]))["ok"]


def test_another_store_of_the_same_site_is_kept_out(copy, tmp_path):
    centre = copy()
    centre.archive("2026-03-03")
    with closing(Centre(tmp_path / "other.duckdb")) as other:
        other.ingest(HALT / "log.csv", site=str(HALT / "site.toml"))
        with pytest.raises(ArchiveError, match="from another store already"):
            other.connection.ask(ArchiveDays(str(centre.folder), "2026-03-04", None))
        with pytest.raises(PsdkError, match="only days that are over"):
            other.archive("2999-01-01")
        with pytest.raises(PsdkError, match="a UTC day such as"):
            other.archive("2026-03-02 08:00")


# Kills itself just before a function is called with arguments that have some words in them.
_KILLED = """
import os, signal, sys
from pathlib import Path
from psdk.evidence.requests import ArchiveDays
from psdk.service.connection import ask
from psdk.store.session import Session

db, name, words = sys.argv[1:]
owner = Path if name == "replace" else Session
work = getattr(owner, name)

def dying(*arguments):
    if words in str(arguments[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    return work(*arguments)

setattr(owner, name, dying)
ask(Path(db), ArchiveDays(None, None, None))
"""


def test_a_run_that_is_killed_loses_and_doubles_nothing(copy, tmp_path):
    centre = copy()
    centre.folder = folder = tmp_path / "archive"
    centre.archive()
    in_files = lambda: pl.read_parquet(folder / "records").height  # noqa: E731
    before = in_files()
    centre.ingest(as_log(tmp_path / "late.csv", [(SECOND_DAY + 99 * SECOND, "T1.a", 1)]))
    expected = events(centre)
    centre.close()
    for name, words, placed, moved in (
        ("replace", "part.parquet", 0, 0),
        # The rows have been deleted, but that is not committed.
        ("rows", "INSERT INTO archived VALUES", 1, 0),
        ("replace", "halt.json", 1, 1),
    ):
        killed = subprocess.run([sys.executable, "-c", _KILLED, centre.db, name, words])
        assert killed.returncode == -9
        with closing(Centre(centre.db)) as again:
            assert events(again) == expected
            assert again.in_store("raw_records", THIRD_DAY) == 1 - moved
        assert in_files() == before + placed
    with closing(Centre(centre.db)) as again:
        assert again.connection.ask(ArchiveDays(None, None, None))["rows"] == 0
        assert again.connection.ask(Verify([]))["ok"]


def test_a_centre_archives_on_its_schedule_and_says_when_it_cannot(copy, tmp_path):
    centre = copy()
    expected = len(events(centre))
    centre.close()
    config = write(tmp_path / "centre.toml", '[archive]\nfolder = "old"\nkeep_days = 30\n')
    in_the_way = write(tmp_path / "old", "")
    with (
        RunningCentre(centre.db, Config.load(config), ImportRequest()) as running,
        working(running),
    ):
        assert "not archived" in until(lambda: running.status()["troubles"])[0]
    in_the_way.unlink()
    with (
        RunningCentre(centre.db, Config.load(config), ImportRequest()) as running,
        serving(running) as web,
    ):
        until(
            lambda: ask(centre.db, ListArchived()).filter(table="records")["rows"].sum() == expected
        )
        assert len(web.ask("/api/v1/events").json) == expected
        assert run_json("archive", "run", "--db", centre.db)["folder"] == str(in_the_way)
