import json
import threading
from contextlib import closing
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from psdk.analysis.questions import ListLoggedEvents, ListUnits
from psdk.records import UNIT_EVENT_KINDS
from psdk.service.connection import connect
from tests.support import clock, ingest, run, run_json, until, write

TOKEN = "0123456789abcdef"
LOG = """time,unit,kind,text
2026-03-02 08:00:00,orange,state,active
2026-03-02 08:00:00,magenta,state,standby
2026-03-02 08:00:30,ODC1,data,"temperature 41,5"
2026-03-02 08:01:00,orange,error,no carrier
2026-03-02 08:01:00,orange,state,down
2026-03-02 08:01:00,magenta,State,ACTIVE
2026-03-02 08:01:10,ODC1/cpu1,state,up
2026-03-02 08:01:20,orange,state,down
2026-03-02 08:01:30,orange,state,standby
2026-03-02 08:01:40,ODC1/cpu1,state,unknown
2026-03-02 08:02:00,ODC1,normal,
"""


def units(db, **period):
    with closing(connect(db)) as connection:
        rows = connection.ask(ListUnits(period)).rows()
    return {unit: (state, clock(since), *rest) for unit, state, since, *rest in rows}


def logged(db):
    with closing(connect(db)) as connection:
        return connection.ask(ListLoggedEvents({})).drop("time").rows()


@pytest.mark.slow
def test_availability_from_a_file(db, tmp_path):
    lines = LOG.splitlines(keepends=True)
    assert ingest(db, write(tmp_path / "a.csv", lines[0] + "".join(lines[5:])))["added"] == 7
    summary = ingest(db, write(tmp_path / "b.csv", LOG))
    assert (summary["added"], summary["duplicates"]) == (4, 7)
    assert logged(db)[2] == ("ODC1", "data", "temperature 41,5")
    assert run_json("units", "--db", db)[2] == {
        "unit": "orange",
        "state": "standby",
        "since": "2026-03-02T08:01:30.000+00:00",
        "availability": 0.75,
        **{"up_s": 0, "active_s": 60, "standby_s": 30, "down_s": 30, "unknown_s": 0},
    }
    assert units(db)["ODC1/cpu1"] == ("unknown", "08:01:40.000", 1, 30, 0, 0, 0, 90)
    assert units(db, start="2026-03-02 08:00:55", end="2026-03-02 08:01:05") == {
        "ODC1/cpu1": ("unknown", None, None, 0, 0, 0, 0, 10),
        "magenta": ("active", "08:01:00.000", 1, 0, 5, 5, 0, 0),
        "orange": ("down", "08:01:00.000", 0.5, 0, 5, 0, 5, 0),
    }
    assert units(db, end="2026-03-02 08:01:25")["orange"][:2] == ("down", "08:01:00.000")


def test_rows_that_cannot_be_read(db, tmp_path):
    bad = "2026-03-02 08:03:00,orange,state,broken\n2026-03-02 08:03:00,orange,warning,x\n"
    done = run("ingest", write(tmp_path / "a.csv", LOG + bad), "--db", db)
    assert done.returncode == 3
    assert "row 13 is rejected: state 'broken' is not up, active," in done.stderr
    assert "row 14 is rejected: kind 'warning' is not normal," in done.stderr


def event(number, unit, kind, text):
    time = datetime.now(UTC).isoformat()
    return {"number": number, "time": time, "unit": unit, "kind": kind, "text": text}


def states(centre):
    return {row["unit"]: row["state"] for row in centre.get("/api/v1/units")}


def test_pushing(db, tmp_path, start):
    text = f'[[unit_log]]\nid = "odc"\ntoken = "{TOKEN}"\nperiod_ms = 60000\n'
    centre = start("serve", "--db", db, "--config", write(tmp_path / "centre.toml", text))

    def push(*events, token=TOKEN):
        body = json.dumps({"events": events}).encode()
        return centre.request("/api/v1/unit-logs/odc", body, Authorization=f"Bearer {token}")[:2]

    first = [event(1, "orange", "state", "active"), event(2, "magenta", "state", "standby")]
    assert push(*first, token=TOKEN[::-1])[0] == 403
    assert push(*first) == (200, {"added": 2, "duplicates": 0, "rejected": 0})
    assert push(*first, event(3, "orange", "state", "lost")) == (
        200,
        {"added": 0, "duplicates": 2, "rejected": 1},
    )
    assert states(centre) == {"magenta": "standby", "orange": "active"}
    status, body = push({"time": "now"})
    assert (status, "events[0].number" in body["detail"]) == (400, True)

    delayed = event(4, "ODC1", "normal", "late")
    assert push(event(6, "orange", "state", "down"))[1]["added"] == 1
    assert ("odc", "overflow", "Events 4 to 5 are lost") in logged(db)
    assert states(centre) == {"magenta": "unknown", "orange": "down"}
    assert push(delayed)[1]["added"] == 1


@pytest.fixture
def pool():
    """A unit that keeps three events, and gives two at a time."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            after = int(self.path.removeprefix("/events?after="))
            server.asked.append(after)
            name, events = server.pool
            later = [event for event in events[-3:] if event["number"] > after][:2]
            self.send_response(200 if name else 503)
            self.end_headers()
            self.wfile.write(json.dumps({"pool": name, "events": later}).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def test_polling_resumes_and_reports_what_is_lost(db, tmp_path, start, pool):
    url = f"http://127.0.0.1:{pool.server_port}/events"
    config = write(
        tmp_path / "centre.toml", f'[[unit_log]]\nid = "odc"\nurl = "{url}"\nperiod_ms = 100'
    )
    events = [
        event(1, "R1", "state", "up"),
        event(2, "R1", "normal", "2"),
        event(3, "R1", "normal", "3"),
    ]
    pool.pool = "first", events
    centre = start("serve", "--db", db, "--config", config)
    until(lambda: 3 in pool.asked and states(centre) == {"R1": "up"})
    centre.kill()

    events += [event(number, "R1", "normal", str(number)) for number in range(4, 9)]
    pool.asked.clear()
    centre = start("serve", "--db", db, "--config", config)
    until(lambda: 8 in pool.asked)
    assert (min(pool.asked), states(centre)) == (3, {"R1": "unknown"})
    pool.pool = "second", [event(1, "R1", "restart", ""), event(2, "R1", "state", "up")]
    until(lambda: states(centre) == {"R1": "up"})
    assert [text for _, kind, text in logged(db) if kind in UNIT_EVENT_KINDS] == [
        *("up", "2", "3", "Events 4 to 5 are lost", "unknown", "6", "7", "8"),
        *("The pool has started anew, so any events after number 8 are lost", "unknown", "", "up"),
    ]

    pool.pool = "", []
    until(lambda: states(centre) == {"R1": "unknown"})
    assert "answers with status 503" in centre.get("/healthz")["troubles"][0]
