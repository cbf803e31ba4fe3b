import shutil
from contextlib import closing
from threading import Event
from types import SimpleNamespace

import duckdb
import pytest

import psdk
from psdk.analysis.requests import LocalConnection
from psdk.errors import PsdkError
from psdk.evidence import backups
from psdk.evidence.backups import Backup
from psdk.evidence.requests import BackUp, Verify
from psdk.store import copying
from psdk.store.store import Store
from tests.bench import EIGHT
from tests.evidence.conftest import frozen_answers
from tests.evidence.test_frozen import check_has
from tests.frozen.make import RULES, answers
from tests.support import run, run_json, until, write

HOUR_US = 3_600_000_000


def alter(db):
    with duckdb.connect(str(db)) as connection:
        connection.execute("UPDATE raw_records SET state = 3 WHERE position = 30")


@pytest.mark.slow
def test_a_restored_store_answers_as_the_original_did(rich, tmp_path, db, monkeypatch):
    monkeypatch.setattr(copying, "_ROWS", 1000)
    expected, out = frozen_answers(), tmp_path / "backup.duckdb"
    assert LocalConnection(rich).ask(BackUp(str(out)))[1]["head"] == expected["head"]
    saved = out.read_bytes()
    out.chmod(0o400)
    assert backups.restore(out, db)["head"] == expected["head"]
    assert (out.read_bytes(), db.stat().st_mode & 0o777) == (saved, 0o600)
    with closing(Store(db, write=True)) as store:
        check_has(answers(LocalConnection(store), {}, RULES), expected["all"])
        assert LocalConnection(store).ask(Verify([]))["problems"] == []


def test_nothing_is_overwritten_and_a_failure_leaves_nothing(halt, tmp_path, monkeypatch):
    folder = tmp_path / "backups"
    folder.mkdir()
    out, stop = folder / "backup.duckdb", Event()
    with pytest.raises(PsdkError, match="exists, and is not overwritten"):
        backups.restore(halt, halt)
    old_log = write(folder / "backup.duckdb.wal", "of the damaged store")
    with pytest.raises(PsdkError, match="would damage the new one"):
        backups.restore(halt, out)
    old_log.unlink()
    with pytest.raises(PsdkError, match="cannot be opened as a PSDK store"):
        backups.restore(write(tmp_path / "cut.duckdb", halt.read_bytes()[:20_000]), out)
    with closing(Store(halt, write=False)) as store:
        stop.set()
        with pytest.raises(PsdkError, match="the centre is stopping"):
            backups.back_up(store, out, stop)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
        with pytest.raises(PsdkError, match="are free there"):
            backups.back_up(store, out)
    assert list(folder.iterdir()) == []


def test_a_missing_folder_is_not_taken_for_the_name_of_a_file(halt, tmp_path):
    folder = tmp_path / "backups"
    done = run("backup", "--db", halt, "--out", f"{folder}/")
    assert (done.returncode, "there is no such folder" in done.stderr) == (1, True)
    assert not folder.exists()
    folder.mkdir()
    assert run("backup", "--db", halt, "--out", f"{folder}/").returncode == 0
    assert [path.suffix for path in folder.iterdir()] == [".duckdb"]


def test_an_altered_store_is_backed_up_but_not_restored(halt, tmp_path):
    alter(halt)
    out, restored = tmp_path / "backup.duckdb", tmp_path / "restored.duckdb"
    done = run("backup", "--db", halt, "--out", out)
    assert (done.returncode, "Batch 1 was altered" in done.stderr) == (1, True)
    with pytest.raises(PsdkError, match=r"is not restored\. Batch 1 was altered"):
        backups.restore(out, restored)
    assert not restored.exists()


def test_the_schedule_makes_up_for_downtime_and_deletes_only_its_own(halt, tmp_path, monkeypatch):
    monkeypatch.setattr(backups, "_REST", 0)
    folder = write(tmp_path / "backups", "in the way")
    settings = Backup(folder=str(folder), every_hours=24, keep=2)

    def after(schedule, *hours):
        for hour in hours:
            schedule.run(EIGHT + hour * HOUR_US)
        return sorted(path.name[6:17] for path in folder.glob("store-2026*.duckdb"))

    with closing(Store(halt, write=True)) as store:
        schedule = backups.Backups(settings, store, Event())
        schedule.run(EIGHT)
        assert "will be tried again" in schedule.trouble
        folder.unlink()
        assert after(schedule, 0, 1, 23) == ["20260302T08"]
        assert schedule.trouble is None
        names = ("other-20200101T000000Z.duckdb", "store-20990101T000000Z.duckdb", "notes.txt")
        others = [write(folder / name, "") for name in names]
        assert after(schedule, 24, 100, 101) == ["20260303T08", "20260306T12"]
    alter(halt)
    with closing(Store(halt, write=True)) as store:
        schedule = backups.Backups(settings, store, Event())
        assert after(schedule, 102, 124) == ["20260303T08", "20260306T12", "20260307T12"]
        assert "fails psdk verify" in schedule.trouble
    assert all(other.exists() for other in others)


def test_a_centre_is_backed_up_while_it_records_and_goes_on_from_that(
    serve, config, rack, db, tmp_path
):
    def section(centre):
        return centre.get("/api/v1/state")["elements"]["T1"]["state"]

    write(config, config.read_text() + '\n[backup]\nfolder = "scheduled"\n')
    centre = serve()
    until(lambda: section(centre) == "clear")
    rack.set(0, False, True)
    until(lambda: section(centre) == "occupied")
    out = tmp_path / "asked.duckdb"
    done = run("backup", "--db", db, "--out", out)
    assert done.returncode == 0, done.stderr
    head = done.stderr.split()[-1]
    rack.set(0, True, False)
    until(lambda: section(centre) == "clear")
    [scheduled] = until(lambda: list((tmp_path / "scheduled").glob("*.duckdb")))
    with closing(LocalConnection(Store(scheduled, write=False))) as connection:
        assert connection.ask(Verify([]))["ok"]
    centre.kill()
    for path in tmp_path.glob(f"{db.name}*"):
        path.unlink()

    assert run("restore", out, "--db", db).returncode == 0
    with psdk.open(db) as restored:
        states = restored.events(line="T1.a", changes_only=True)["state"].to_list()
    assert states == ["ACTIVE", "PASSIVE", "UNKNOWN"]
    centre = serve()
    until(lambda: section(centre) == "clear")
    assert run_json("verify", "--db", db, "--head", head)["ok"]
