"""The format version, migrations, interrupted imports and snapshots."""

import signal
import subprocess
import sys
from contextlib import closing

import duckdb
import pytest

import psdk
from psdk.importing.imports import ImportRequest, run_import
from psdk.service import connection
from psdk.store import schema, snapshots
from psdk.store.store import Store
from tests.support import HALT, ingest, log, run, write


def count(db):
    with psdk.open(db) as centre:
        return centre.events().height


@pytest.mark.slow
def test_a_store_from_a_newer_version_is_refused_untouched(halt):
    with duckdb.connect(str(halt)) as connection:
        connection.execute("UPDATE psdk SET value = '99' WHERE key = 'format'")
    before = halt.read_bytes()
    for command in (["state"], ["ingest", HALT / "log.csv"], ["serve", "--port", "0"]):
        done = run(*command, "--db", halt)
        assert done.returncode == 1
        assert "newer PSDK (store format 99" in done.stderr
    assert halt.read_bytes() == before


def test_an_older_store_is_migrated_whole_or_not_at_all(halt, monkeypatch):
    def add_table(connection):
        connection.execute("CREATE TABLE later AS SELECT count(*) FROM records").fetchall()

    def fail(connection):
        raise KeyboardInterrupt

    released, newest = schema.MIGRATIONS, schema.current_format()
    monkeypatch.setattr(schema, "MIGRATIONS", released | {newest + 1: add_table, newest + 2: fail})
    with pytest.raises(KeyboardInterrupt):
        count(halt)
    monkeypatch.setattr(schema, "MIGRATIONS", released | {newest + 1: add_table})
    assert count(halt) == 49
    with duckdb.connect(str(halt)) as connection:
        assert connection.execute("FROM later").fetchall() == [(49,)]
    monkeypatch.setattr(schema, "MIGRATIONS", released)
    with pytest.raises(psdk.PsdkError, match="newer"):
        count(halt)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_an_import_that_is_cut_off_leaves_nothing(halt, tmp_path, ending):
    """The process ends when the first of two files is in the store, and the second is not."""
    script = f"""
import os, sys, time
from psdk.cli import main
from psdk.store import publish
add_file = publish.add_file
def add_and_die(*arguments):
    add_file(*arguments)
    os.kill(os.getpid(), {int(ending)})
    time.sleep(60)
publish.add_file = add_and_die
main()
"""
    big = write(
        tmp_path / "big.csv",
        "time,line,state\n"
        + "".join(f"2026-03-03 08:00:00.{n:06},N{n % 7},1\n" for n in range(300_000)),
    )
    small = log(tmp_path / "small.csv", "09:00:00,T1.a,ACTIVE")
    command = [sys.executable, "-c", script, "ingest", big, small, "--db", halt]
    done = subprocess.run(command, capture_output=True, text=True, env={"TMPDIR": str(tmp_path)})
    assert done.returncode in (-signal.SIGKILL, 130)
    assert "Traceback" not in done.stderr
    with psdk.open(halt) as centre:
        assert (centre.events().height, len(centre.state().lines)) == (49, 19)
    assert ingest(halt, big, small)["added"] == 300_001


def test_an_import_stands_if_there_is_no_room_for_its_snapshots(db, tmp_path, monkeypatch):
    def fail(*_):
        raise duckdb.IOException("No space left on device")

    monkeypatch.setattr(snapshots, "EVERY", 10)
    monkeypatch.setattr(snapshots, "put", fail)
    summary = ingest(db, log(tmp_path / "log.csv", *(f"08:00:{n:02},L,{n % 2}" for n in range(40))))
    assert (summary["added"], count(db)) == (40, 40)
    assert "room for the snapshots" in summary["remarks"][-1]


def test_a_store_that_another_program_holds_gets_a_message(halt, monkeypatch):
    monkeypatch.setattr(connection, "WAIT_S", 0)
    with duckdb.connect(str(halt)), pytest.raises(psdk.PsdkError, match="another program"):
        psdk.open(halt)


def test_late_data_repairs_only_the_snapshots_that_it_changes(db, tmp_path, monkeypatch):
    monkeypatch.setattr(snapshots, "EVERY", 30)
    rows = [f"08:{n // 60:02}:{n % 60:02},L,{n % 2}" for n in range(300)]
    ingest(db, log(tmp_path / "log.csv", *rows))
    with closing(Store(db, write=True)) as store:

        def repaired_after(row):
            late = log(tmp_path / "late.csv", row)
            run_import(ImportRequest([str(late)]), store)
            return len(list(snapshots.refresh(store)))

        with store.reading() as history:
            total = history.session.one("SELECT count(*) FROM snapshots")
        assert total >= 8
        assert repaired_after("08:00:10.5,L,INVALID") == 1
        assert repaired_after("08:00:10.5,Other,ACTIVE") == total
    with psdk.open(db) as centre:
        assert centre.state().lines == {"L": "ACTIVE", "Other": "ACTIVE"}
