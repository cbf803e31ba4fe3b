"""Freezes a store, its archive and an incident file: python -m tests.frozen.make FOLDER

Run it once for each new format, into a new folder. What has been released is never made again.
Everything in them is simulated: the example halt, and a centre that runs for some seconds after it.
"""

import gzip
import json
import shutil
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from psdk.analysis.answers import with_text_times
from psdk.analysis.questions import (
    GetState,
    ListAlarms,
    ListEvents,
    ListFindings,
    ListJournal,
    ListLoggedEvents,
    ListRejected,
    ListTelegrams,
)
from psdk.evidence.requests import (
    AddNote,
    ArchiveDays,
    Correct,
    ExportIncident,
    HoldPeriod,
    ListNotes,
    ListOverlays,
    ListSources,
)
from psdk.importing.imports import ImportRequest
from psdk.service.config import Config
from psdk.service.connection import connect
from psdk.service.running import RunningCentre
from psdk.times import now
from tests.captures import T0, Connection, packets, save
from tests.model.test_codebook import BOOK
from tests.support import HALT, ingest, log, moment, until, write

PERIOD = {"start": "2026-03-02 08:05:00.200", "end": "2026-03-02 08:30:00"}
INSTANTS = ("08:05:00.200", "08:05:00.600", "08:06:30", "08:12:00", "08:20:03", "08:29:00")
RULE = """[[rule]]
id = "long-occupied"
severity = "note"
each = "section"
subjects = ["T1"]
message = "{subject} has been occupied for {limit_min} min"
numbers = { limit_min = 4 }
held = [{ when = [{ is = "occupied" }], for = "limit_min" }]
"""
RULES = {"own.toml": RULE}
_BY = "the example"


def answers(connection, period, rules=None):
    """What users can ask about a period, as JSON."""
    lists = {
        "events": connection.ask(ListEvents(period, None, False)),
        "logged_events": connection.ask(ListLoggedEvents(period)),
        "telegrams": connection.ask(ListTelegrams(period, {})),
        "findings": connection.ask(ListFindings(period, rules)).drop("message", "advice"),
        "journal": connection.ask(ListJournal(period)),
        "notes": connection.ask(ListNotes(period)),
        "overlays": connection.ask(ListOverlays(None)),
        "sources": connection.ask(ListSources(None)).select("name", "member", "status", "sha256"),
        "rejected": connection.ask(ListRejected()),
    }
    states = [connection.ask(GetState(f"2026-03-02 {instant}", None)) for instant in INSTANTS]
    return {
        "lines": [state["lines"] for state in states],
        "elements": [
            {name: element["state"] for name, element in state["elements"].items()}
            for state in states
        ],
        **{name: with_text_times(rows).to_dicts() for name, rows in lists.items()},
    }


def _files(db, folder):
    site = (HALT / "site.toml").read_text()
    ingest(db, HALT / "log.csv", site=HALT / "site.toml")
    rebuilt = write(folder / "site.toml", site.replace("timeout_ms = 500", "timeout_ms = 400"))
    ingest(db, site=rebuilt, effective_from="2026-03-02 08:10")
    said = [bytes.fromhex(telegram) for telegram in ("a50201", "a20300")]
    connection = Connection(time=T0 + 6 * 60_000_000).call().say(*packets(said))
    capture, book = (
        save(folder / "rack.pcap", connection.segments),
        write(folder / "book.toml", BOOK),
    )
    units = "time,unit,kind,text\n2026-03-02 08:00,R1,state,up\n2026-03-02 08:06,R1,error,Kőszeg\n"
    ingest(db, capture, write(folder / "units.csv", units), codebook=str(book))
    ingest(
        db,
        log(folder / "wrong.csv", "08:05:00,T2.a,PASSIVE", "08:06:10,Elsewhere,ACTIVE"),
        log(folder / "fast.csv", "08:12:01,TA.occupied,ACTIVE", "08:13:01,TA.occupied,0", "x,y,z"),
    )
    with closing(connect(db, write=True)) as connection:
        for action, subject, more in (
            ("withdraw", "wrong.csv", {}),
            ("correct-clock", "fast.csv", {"seconds": 2}),
            ("undo", "2", {}),
            ("correct-clock", "fast.csv", {"seconds": -1.5}),
        ):
            connection.ask(
                Correct(
                    {"action": action, "subject": subject, "by": _BY, "reason": "A trial"} | more
                )
            )
        connection.ask(HoldPeriod(PERIOD, _BY, "An inquiry"))
        connection.ask(
            AddNote({"start": "2026-03-02 08:07"}, _BY, "=The plug of T2 was loose, in Riijärvi")
        )


def _live(db, folder):
    (rules := folder / "rules").mkdir()
    write(rules / "own.toml", RULE)
    config = '[[source]]\nid = "gateway"\nkind = "push"\ntoken = "a-secret-of-some-length"\n'
    with RunningCentre(db, Config.parse(config, "centre.toml"), ImportRequest(), rules) as centre:
        numbers = iter(range(1, 10**6))

        def push(*states):
            stamp = moment(now()).isoformat()
            records = [
                {"time": stamp, "line": line, "state": state}
                for line, state in zip(("T2.a", "T2.b"), states, strict=False)
            ]
            body = {"stream": "a", "number": next(numbers), "records": records}
            centre.recording.push("gateway", json.dumps(body).encode(), now())
            time.sleep(0.2)

        push("ACTIVE", "PASSIVE")
        push("PASSIVE", "PASSIVE")
        until(lambda: push() or centre.status()["alarms"])
        centre.act({"action": "acknowledge", "by": _BY})
        until(lambda: push() or now() > T0 + (20 * 60 + 4) * 10**6)


def main(out):
    real_ns = time.time_ns

    def set_clock(minute):
        behind_ns = real_ns() - (T0 + minute * 60_000_000) * 1000
        time.time_ns = lambda: real_ns() - behind_ns

    out.mkdir()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        db = folder / "store.duckdb"
        set_clock(15)
        _files(db, folder)
        set_clock(20)
        _live(db, folder)
        set_clock(35)
        with closing(connect(db)) as connection, closing(connect(db)) as connection:
            exported = connection.ask(ExportIncident(str(out / "incident.zip"), PERIOD, None, _BY))
            kept = {
                "head": exported["head"],
                "incident_sha256": exported["sha256"],
                "all": answers(connection, {}, RULES),
                "period": answers(connection, PERIOD, RULES),
                "alarms": with_text_times(connection.ask(ListAlarms(None))).to_dicts(),
            }
        write(out / "answers.json", json.dumps(kept, ensure_ascii=False) + "\n")
        write(out / "store.gz", gzip.compress(db.read_bytes(), mtime=0))
        set_clock(24 * 60)
        (both := folder / "archived").mkdir()
        with closing(connect(db.rename(both / db.name), write=True)) as connection:
            connection.ask(ArchiveDays(str(both / "archive"), "2026-03-03", None))
        shutil.make_archive(str(out / "archived"), "xztar", both, owner="root", group="root")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
