"""One centre in its own process with a source of each kind, through a full disk and a kill."""

import json
import resource
import subprocess
import sys
from datetime import UTC, datetime
from itertools import count

import pytest

from psdk.errors import PsdkError
from psdk.ingest.live import modbus_source
from psdk.records import ACTIVE, PASSIVE, UNKNOWN
from psdk.service.config import Config
from tests.support import PATIENCE_S, Centre, run_json, until, write

TOKEN = "a-secret-of-some-length"
SOURCES = f"""
[[source]]
id = "rack"
kind = "modbus"
host = "127.0.0.1"
port = PORT
discrete_inputs = {{ 0 = "input" }}
coils = {{ 1 = "coil" }}
input_registers = {{ "7:0" = "low", "7:15" = "high" }}
holding_registers = {{ "7:8" = "held" }}

[[source]]
id = "gw"
kind = "push"
token = "{TOKEN}"
period_ms = 600000

[[source]]
id = "log"
kind = "file"
path = "log.csv"
"""
A, P = "ACTIVE", "PASSIVE"


def stamp():
    return datetime.now(UTC).isoformat()


def batch(number, state):
    records = [{"time": stamp(), "line": "pushed", "state": state}]
    return json.dumps({"stream": "a", "number": number, "records": records}).encode()


def test_three_sources_a_full_disk_and_a_kill(rack, db, tmp_path):
    def push(body, token=TOKEN):
        return centre.request("/api/v1/sources/gw", body, Authorization=f"Bearer {token}")[:2]

    def shows(**lines):
        """The present is the time up to which every source is complete."""

        def shown():
            body = {"stream": "a", "number": next(numbers), "records": []}
            assert push(json.dumps(body).encode())[0] == 200
            return lines.items() <= centre.get("/api/v1/state")["lines"].items()

        until(shown)

    def room(size):
        resource.prlimit(centre.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    rack.bank.set_coils(0, [False, True])
    rack.bank.set_input_registers(7, [0x8000])
    rack.bank.set_holding_registers(7, [0x0100])
    log = write(tmp_path / "log.csv", f"time,line,state\n{stamp()},logged,1\n")
    config = write(tmp_path / "centre.toml", SOURCES.replace("PORT", str(rack.port)))
    centre = Centre(tmp_path / "first.txt", "serve", "--db", db, "--config", config)
    try:
        centre.wait_until_up()
        first, numbers = batch(1, A), count(2)
        assert push(first, TOKEN[::-1])[0] == 403
        assert push(first[:-1])[0] == 400
        assert push(first + b" " * 2**22)[0] == 413
        assert push(batch(2, P))[0] == 409
        assert push(first) == (200, {"added": 1, "duplicates": 0, "resend": []})
        shows(input=A, coil=A, low=P, high=A, held=A, pushed=A, logged=A)

        second = batch(next(numbers), P)
        room(1)
        status, answer = push(second)
        assert (status, "File too large" in answer["detail"]) == (507, True)
        assert push(second)[0] == 507
        rack.bank.set_input_registers(7, [0x0001])
        with log.open("a") as file:
            file.write(f"{stamp()},logged,0\n")
        until(lambda: "File too large" in str(centre.request("/healthz")[1]["troubles"]))
        room(resource.RLIM_INFINITY)
        assert push(second)[0] == 200
        shows(low=A, high=P, pushed=P, logged=P)

        third = batch(next(numbers), A)
        assert push(third)[0] == 200
        centre.kill()
        assert TOKEN not in centre.messages
        centre = Centre(tmp_path / "second.txt", "serve", "--db", db, "--config", config)
        centre.wait_until_up()
        assert push(third) == (200, {"added": 0, "duplicates": 1, "resend": ["pushed"]})
        shows(pushed="UNKNOWN", logged=P)
        given = [
            (row["line"], row["state"]) for row in run_json("events", "--db", db) if row["received"]
        ]
        assert [state for line, state in given if line == "pushed"] == [A, P, A]
        assert [state for line, state in given if line == "logged"] == [A, P]
        assert "received" not in centre.get("/api/v1/events?line=coil")[0]
        assert "Traceback" not in centre.messages
    finally:
        centre.kill()


def test_a_refused_register_gives_no_line_a_state(rack):
    rack.bank.get_holding_registers = lambda *_, **__: None
    source = Config.parse(SOURCES.replace("PORT", str(rack.port)), "centre.toml").source[0]
    poller = source.opened(lambda: 1, 0)
    poller.start()
    try:
        assert "refuses address 7 (exception 2" in until(lambda: poller.trouble)
        assert poller.report()[0]["state"].to_list() == [UNKNOWN] * 5
    finally:
        poller.stop()


def test_a_device_is_read_out_of_turn_only_if_need_be_and_once_a_period(rack):
    source, time = Config.parse(SOURCES.replace("PORT", str(rack.port)), "c").source[0], [10]
    poller = source.model_copy(update={"poll_ms": 60_000}).opened(lambda: time[0], 0)
    poller.start()
    try:
        answered = until(lambda: poller.report()[2])
        time[0] = 20
        assert poller.hasten(answered) is None
        assert poller.hasten(20).wait(PATIENCE_S)
        assert poller.report()[1:] == (20, 20)
        time[0] = 30
        assert poller.hasten(30) is None
    finally:
        poller.stop()


def test_polling_pauses_while_too_much_waits_for_the_store(rack, monkeypatch):
    monkeypatch.setattr(modbus_source, "_MOST_WAITING", 1)
    source, time = Config.parse(SOURCES.replace("PORT", str(rack.port)), "c").source[0], [1]
    poller = source.opened(lambda: time[0], 0)
    poller.start()
    try:
        until(lambda: poller.report()[0].height == 5)
        time[0] = 10**7
        poller.report()
        assert "until the store takes" in until(lambda: poller.trouble)
        records, complete, _ = poller.report()
        assert records["state"].to_list()[5:] == [UNKNOWN] * 5
        poller.stored(complete)
        until(lambda: poller.report()[0]["state"].to_list() == [ACTIVE] + [PASSIVE] * 4)
    finally:
        poller.stop()


# DuckDB commits to its log, finds no room to move that into the file, and then refuses everything.
NO_ROOM_FOR_A_CHECKPOINT = """
import resource, sys
from pathlib import Path
from psdk.errors import StoreFailedError
from psdk.store.store import Store

def add(number):
    with store.writing() as write:
        write.rows("SET checkpoint_threshold = '1B'")
        write.rows("INSERT INTO pushes SELECT 0, 'a', ?, hash(i) >> 1 FROM range(50) r(i)", number)

store = Store(Path(sys.argv[1]), write=True)
resource.setrlimit(resource.RLIMIT_FSIZE, (8000, -1))
done = 0
try:
    while True:
        add(done + 1)
        done += 1
except StoreFailedError as error:
    assert error.no_room, error
resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
add(done + 1)
with store.reading() as history:
    print(done, *history.session.rows("SELECT count(*), max(number) FROM pushes")[0])
"""


@pytest.mark.slow
def test_the_store_outlives_a_checkpoint_that_fails(db):
    command = [sys.executable, "-c", NO_ROOM_FOR_A_CHECKPOINT, db]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    while_full, rows, last = map(int, done.stdout.split())
    assert while_full > 0
    assert (rows, last) == (50 * (while_full + 1), while_full + 1)


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('"7:15"', '"7:16"', "a register and a bit from 0 to 15"),
        ('"7:15"', "7.15", "a register and a bit from 0 to 15"),
        ('"held"', '"coil"', "'coil' is already read from coil 1 of 'rack'"),
        ("period_ms = 600000", 'lines = ["low"]', "already read from input register 7:0"),
        ('"log.csv"', '"log.csv"\ntimezone = "Budapest"', "is not a time zone"),
        ('"log.csv"', '"log.csv"\nencoding = "ansi-ish"', "is not a text encoding"),
        ('"file"\npath = "log.csv"', '"modbus"\nhost = "h"', "needs discrete_inputs, coils"),
    ],
)
def test_mistakes_in_a_source(old, new, why):
    with pytest.raises(PsdkError, match=why):
        Config.parse(SOURCES.replace("PORT", "502").replace(old, new), "centre.toml")
