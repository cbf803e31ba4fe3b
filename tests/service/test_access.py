"""Commands and `psdk.open` beside one another, and beside a centre."""

import os
import signal
import subprocess
import sys
from threading import Timer

import pytest

import psdk
from psdk import api
from psdk.analysis.questions import GetAlarmFigures, GetState, ListEvents
from psdk.analysis.requests import Request
from psdk.importing import imports
from psdk.service import connection, endpoint
from psdk.store.store import Store
from tests.support import HALT, PATIENCE_S, ingest, log, run, until


def test_an_open_centre_does_not_keep_a_writer_out(halt, tmp_path, monkeypatch):
    monkeypatch.setattr(api, "_HOLD_S", 0.1)
    with psdk.open(halt) as centre:
        assert centre.events().height == 49
        ingest(halt, log(tmp_path / "log.csv", "09:00:00,T1.a,ACTIVE"))
        assert centre.events().height == 50
    with pytest.raises(psdk.PsdkError, match="has been closed"):
        centre.events()


def test_an_import_waits_for_a_store_that_another_has_just_made(db, monkeypatch):
    def stage_while_it_is_made(*arguments):
        Store(db, write=True).close()
        Timer(0.3, Store(db, write=False).close).start()
        return stage(*arguments)

    stage = imports.stage
    monkeypatch.setattr(imports, "stage", stage_while_it_is_made)
    assert ingest(db, HALT / "log.csv")["added"] == 49


def test_imports_through_a_centre_from_pipes_and_cancelled(halt, start, tmp_path):
    centre = start("serve", "--db", halt)
    row = "time,line,state\n2026-03-02 09:00:00,T1.a,ACTIVE\n"
    done = run("ingest", "/dev/stdin", "--db", halt, "--format", "json", input=row)
    assert done.stdout == '{"added": 1, "duplicates": 0, "rejected": 0}\n'
    os.mkfifo(pipe := tmp_path / "pipe")
    Timer(0, pipe.write_text, [""]).start()
    with pytest.raises(psdk.PsdkError, match=f"^{pipe}: the file is empty"):
        ingest(halt, pipe)

    # Given the pipe itself, the centre is in mid-import for as long as we hold it open.
    script = f"""
import pathlib, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
from psdk.service.access import ImportFiles, ImportRequest
from psdk.service.connection import CentreConnection
CentreConnection(pathlib.Path({str(halt)!r})).ask(ImportFiles(ImportRequest([{str(pipe)!r}])))
"""
    command = subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL)
    with pipe.open("w") as rows:
        command.send_signal(signal.SIGINT)
        assert command.wait(PATIENCE_S) == -signal.SIGINT
        centre.get("/healthz")
        rows.write(row.replace("09:00", "09:30"))
    until(lambda: "An import is not stored: it was cancelled" in centre.messages)
    assert len(centre.get("/api/v1/events")) == 50


def test_a_command_and_a_centre_of_different_versions_say_so(halt, start, monkeypatch):
    start("serve", "--db", halt)
    theirs = connection.own_version()
    monkeypatch.setattr(connection, "own_version", lambda: "99.0")
    with pytest.raises(psdk.PsdkError, match=f"runs PSDK {theirs}, and this command is PSDK 99.0"):
        connection.ask(halt, GetState())


def test_a_centre_checks_each_message_and_sends_every_kind_of_reply(halt, start):
    requests = GetState(), ListEvents({}, "T2.a"), GetAlarmFigures({"end": "2026-03-03"})
    state, events, figures = (connection.ask(halt, request) for request in requests)
    start("serve", "--db", halt)
    through_centre = [connection.ask(halt, request) for request in requests]
    assert through_centre[0] == state
    assert through_centre[1].equals(events)
    assert {name: table.schema for name, table in through_centre[2].items()} == {
        name: table.schema for name, table in figures.items()
    }
    with pytest.raises(psdk.PsdkError, match=r"does not understand ListEvents \(line: "):
        connection.ask(halt, ListEvents({}, 7))
    with pytest.raises(psdk.PsdkError, match=r"\(period.until: "):
        connection.ask(halt, ListEvents({"until": "noon"}))

    class FromTheFuture(Request):
        pass

    with pytest.raises(psdk.PsdkError, match="it knows no such message"):
        connection.ask(halt, FromTheFuture())


def test_every_message_can_be_checked_and_keeps_a_name_that_is_not_unicode():
    assert {"Ping", "GetState", "Verify", "ImportFiles"} < endpoint._MESSAGES.keys()
    for name in endpoint._MESSAGES:
        with pytest.raises(psdk.PsdkError, match=rf"understand {name} \("):
            endpoint.decode(name, b'{"misspelt": 1}')
    assert endpoint.decode("BackUp", rb'{"out": "\udcff.duckdb"}').out == "\udcff.duckdb"
