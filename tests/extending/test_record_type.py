"""A made-up record type, added to a copy of the source as one file and one registration."""

import csv
import io
import shutil
import subprocess
import sys
import zipfile

import duckdb
import polars as pl
import pytest

from psdk.store import schema
from tests.bench import EIGHT
from tests.evidence.conftest import thawed
from tests.support import ingest, log, run, run_json, write

DAY = 86_400_000_000
# The time, the line, the axles and the speed. The second file repeats the first one's last row.
MONDAY = [(EIGHT, "Z1", 4, 0.1), (EIGHT + 1, "Z2", 8, 79.5), (EIGHT + 2, "Z1", 12, 1 / 3)]
LATER = [MONDAY[-1], (EIGHT + DAY, "Z1", 16, 2.5)]
STRAY = [(EIGHT + DAY + 1, "elsewhere", 2, 1.0)]
ALL = MONDAY + LATER[1:]


def axle_log(path, rows):
    lines = (",".join(map(str, row)) + "\n" for row in rows)
    return write(path, "time,line,axles,speed\n" + "".join(lines))


def succeeds(*arguments):
    done = run(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def query(db, sql):
    with duckdb.connect(db) as connection:
        return connection.execute(sql).fetchall()


def counting(db):
    return query(
        db,
        """SELECT time, name, axles, speed FROM axle_counts JOIN lines ON id = line
           WHERE NOT duplicate ORDER BY time""",
    )


@pytest.mark.slow
def test_a_new_record_type_has_all_that_the_others_have(extend, db, tmp_path):
    ingest(db, log(tmp_path / "states.csv", "07:00,L,1,"))
    extend()
    monday, later = axle_log(tmp_path / "a", MONDAY), axle_log(tmp_path / "b", LATER)
    assert "79.5" in succeeds("ingest", monday, "--dry-run")
    files = monday, later, axle_log(tmp_path / "stray", STRAY), monday
    assert run_json("ingest", *files, "--db", db) == {"added": 5, "duplicates": 4, "rejected": 0}
    assert counting(db) == ALL + STRAY

    succeeds("sources", "withdraw", "stray", "--reason", "another site", "--db", db)
    assert counting(db) == ALL
    assert list(run_json("state", "--db", db)["lines"]) == ["L", "Z1", "Z2"]

    backup = tmp_path / "backup.duckdb"
    succeeds("backup", "--db", db, "--out", backup)
    assert counting(backup) == ALL
    succeeds("verify", "--db", backup)
    for change, complaint in [
        ("speed = 79.4 WHERE axles = 8", "was altered, in the axle counts of source 1 (a)"),
        ("duplicate = true WHERE axles = 8", "1 of its axle_counts are marked as duplicates"),
    ]:
        altered = shutil.copy(backup, tmp_path / "altered.duckdb")
        query(altered, f"UPDATE raw_axle_counts SET {change}")
        done = run("verify", "--db", altered)
        assert (done.returncode, complaint in done.stdout + done.stderr) == (1, True)

    succeeds("archive", "run", "--db", db, "--folder", tmp_path / "old", "--before", "2026-03-03")
    assert counting(db) == ALL[-1:]
    archived = pl.read_parquet(tmp_path / "old/axle_counts/site=store/date=2026-03-02/part.parquet")
    rows = archived.filter(duplicate=False).select(
        pl.col("time").dt.epoch(), "line", "axles", "speed"
    )
    assert rows.rows() == MONDAY
    succeeds("verify", "--db", db)

    incident, replay = tmp_path / "incident.zip", tmp_path / "replay.duckdb"
    period = "--from", "2026-03-03 07:00Z", "--to", "2026-03-03 09:00Z"
    succeeds("incident", "export", "--db", db, *period, "--out", incident)
    with zipfile.ZipFile(incident) as members:
        assert "axle_counts.csv              what the" in members.read("README.txt").decode()
        listed = csv.DictReader(io.StringIO(members.read("axle_counts.csv").decode("utf-8-sig")))
    assert [(row["line"], row["axles"], row["withdrawn"]) for row in listed] == [
        *(("Z2", "8", "false"), ("Z1", "12", "false")),
        *(("Z1", "16", "false"), ("elsewhere", "2", "true")),
    ]
    opening = f"from psdk.evidence.opening import *; unpack(Path(r'{incident}'), Path(r'{replay}'))"
    subprocess.run([sys.executable, "-c", opening], check=True)
    assert counting(replay) == ALL[1:]

    succeeds("archive", "delete", "--db", db, "--before", "2026-03-03", "--reason", "old", "--yes")
    assert counting(db) == ALL[1:]
    assert not list(tmp_path.glob("old/axle_counts/*/*"))
    succeeds("verify", "--db", db)


def test_the_descriptions_give_the_tables_and_views_of_the_released_format(db, tmp_path):
    def columns(path):
        schema.connect(path, write=True).close()
        return query(
            path,
            """SELECT table_name, column_index, column_name, data_type, is_nullable, column_default
               FROM duckdb_columns() WHERE NOT internal ORDER BY ALL""",
        )

    (tmp_path / "frozen").mkdir()
    assert columns(db) == columns(thawed(tmp_path / "frozen"))
