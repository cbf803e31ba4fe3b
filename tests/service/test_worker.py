"""The lamps do not depend on a centre's worker process, and that process does not outlive it."""

import json
import os
import signal
import socket
import subprocess
from pathlib import Path

import polars as pl
import pytest

from psdk.importing.imports import ImportRequest
from psdk.service import worker_state
from psdk.service.config import Config
from psdk.service.running import RunningCentre
from psdk.times import now, to_text, zone_named
from tests.service.test_live import ALARM, DARK, SILENCED
from tests.support import HALT, PATIENCE_S, PSDK, run, run_json, until

TOKEN = "a-secret-of-some-length"
IMPORTED = 600_000


def worker_of(centre):
    def children():
        lists = Path(f"/proc/{centre.process.pid}/task").glob("*/children")
        try:
            return [int(pid) for path in lists for pid in path.read_text().split()]
        except (FileNotFoundError, ProcessLookupError):
            # A thread has ended meanwhile.
            return []

    centre.get("/api/v1/state")
    [pid] = until(children)
    return pid


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


@pytest.fixture
def long_import(db, tmp_path):
    """Starts an import, and returns once the worker is storing it."""
    row, path, commands = pl.int_range(IMPORTED), tmp_path / "old.csv", []
    pl.select(
        time=(1_750_000_000_000 + row * 20).cast(pl.Datetime("ms")),
        line=pl.format("old{}", row % 100),
        state=row // 100 % 2,
    ).write_csv(path)

    def begin():
        before = db.stat().st_size
        command = [*PSDK, "ingest", path, "--db", db, "--format", "json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        commands.append(subprocess.Popen(command, text=True, **pipes))
        # DuckDB writes a large transaction's rows into the file before the commit.
        until(lambda: db.stat().st_size > before)
        return commands[-1]

    yield begin
    for command in commands:
        command.kill()
        command.communicate()


def test_all_that_the_lamps_need_works_while_the_worker_is_stopped_in_an_import(
    serve, config, db, rack, panel, long_import
):
    pushed = f'[[source]]\nid = "gw"\nkind = "push"\ntoken = "{TOKEN}"\nperiod_ms = 3600000\n'
    config.write_text(config.read_text() + pushed)
    centre = serve()
    worker = worker_of(centre)
    until(lambda: os.sched_getscheduler(worker) == os.SCHED_IDLE)
    importing = long_import()
    os.kill(worker, signal.SIGSTOP)
    try:
        rack.set(2, False, False)
        until(lambda: panel.coils() == ALARM)
        assert centre.get("/api/v1/panel")["relays"]["malfunction_horn"]
        assert run("alarms", "silence", "--db", db, "--by", "me").returncode == 0
        until(lambda: panel.coils() == SILENCED)
        as_json = {"Content-Type": "application/json"}
        assert centre.request("/api/v1/alarms/acknowledge", b"{}", **as_json)[0] == 200
        record = {"time": to_text(now(), zone_named("UTC")), "line": "A.stop", "state": 1}
        batch = json.dumps({"stream": "s", "number": 1, "records": [record]}).encode()
        answer = centre.request("/api/v1/sources/gw", batch, Authorization=f"Bearer {TOKEN}")[1]
        assert answer["added"] == 1
        rack.set(2, True, False)
        until(lambda: panel.coils() == DARK)
        assert centre.get("/healthz")["alive"]
        assert importing.poll() is None
    finally:
        os.kill(worker, signal.SIGCONT)
    assert json.loads(importing.communicate(timeout=PATIENCE_S)[0])["added"] == IMPORTED
    assert run_json("verify", "--db", db)["ok"]


def test_a_worker_that_is_killed_in_an_import_is_replaced_and_raises_an_alarm(
    serve, db, rack, panel, long_import, tmp_path, monkeypatch
):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    centre = serve()
    first, importing = worker_of(centre), long_import()
    assert list(scratch.rglob("*.arrow"))
    os.kill(first, signal.SIGKILL)
    assert "worker process has ended" in importing.communicate(timeout=PATIENCE_S)[1]
    rack.set(2, False, False)
    until(lambda: panel.coils() == [1, 1, 1, 1])
    raised = centre.get("/api/v1/alarms")
    [unwell] = (alarm for alarm in raised if alarm["rule"] == "centre-unwell")
    assert (unwell["subject"], "signal 9" in unwell["message"]) == ("worker", True)
    assert worker_of(centre) != first
    assert not list(scratch.rglob("*.arrow"))
    assert "old0" not in centre.get("/api/v1/state")["lines"]
    assert run_json("ingest", HALT / "log.csv", "--db", db)["added"] == 49
    assert run_json("verify", "--db", db)["ok"]


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGTERM])
def test_the_worker_ends_with_its_centre_and_the_port_is_free(serve, end):
    centre = serve()
    worker = worker_of(centre)
    if end == signal.SIGTERM:
        # Not even a worker that hangs keeps the centre from stopping.
        os.kill(worker, signal.SIGSTOP)
    centre.process.send_signal(end)
    assert centre.process.wait(PATIENCE_S) == (0 if end == signal.SIGTERM else -end)
    socket.create_server(("127.0.0.1", int(centre.url.rpartition(":")[2]))).close()
    until(lambda: has_ended(worker))
    assert "started again" not in centre.messages


def test_a_worker_that_falls_silent_is_a_trouble_until_it_reports(db, monkeypatch):
    monkeypatch.setattr(worker_state, "SILENT_S", 0.1)
    with RunningCentre(db, Config(), ImportRequest()) as centre, centre.serving_worker():
        assert "has not answered" in until(lambda: centre.status()["troubles"])[0]
        monkeypatch.setattr(worker_state, "SILENT_S", PATIENCE_S)
        centre.note_worker([], ["The backup is not made"])
        assert centre.status()["troubles"] == ["The backup is not made"]
