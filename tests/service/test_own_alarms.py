"""Alarms that come from sources, units, telegrams and the centre itself, in a running centre."""

import json
from datetime import UTC, datetime, timedelta

import pytest

import psdk
from psdk.analysis.rule_runs import ScheduledRun
from psdk.importing.imports import ImportRequest, run_import
from psdk.records import BEGINNING
from psdk.rules.language.pack import BUILT_IN, built_in
from psdk.store.store import Store
from psdk.times import now
from tests.captures import B, Connection, data, frames, pcap
from tests.support import D70, ingest, run_json, until, write

SITES = BUILT_IN / "tests" / "sites"
TOKEN = "0123456789abcdef"
FAULT, MALFUNCTION = [1, 1, 0, 0], [0, 0, 1, 1]
LEFT = bytes([2, 1, 1, 1])


@pytest.fixture
def centre_with(db, tmp_path, start, panel):
    def centre_with(text):
        relays = "fault_lamp = 0, fault_horn = 1, malfunction_lamp = 2, malfunction_horn = 3"
        text += f'\n[panel]\nkind = "modbus"\nhost = "127.0.0.1"\nport = {panel.port}\n'
        site = (SITES / "interface.toml").read_text()
        for rule in ("redundancy-reduced", "centre-unwell", "telegram-unacknowledged"):
            site += f'[[rule]]\nid = "{rule}"\nnumbers = {{ delay_s = 0.5 }}\n'
        return start(
            *("serve", "--db", db, "--site", write(tmp_path / "site.toml", site)),
            *("--codebook", SITES / "codebook.toml"),
            *("--config", write(tmp_path / "centre.toml", text + f"relays = {{ {relays} }}\n")),
        )

    return centre_with


def alarms(centre, evidence=False):
    found = centre.get(f"/api/v1/findings?to=2100-01-01&evidence={evidence}")
    return [row if evidence else (row["rule"], row["subject"]) for row in found]


def test_a_silent_source_is_one_malfunction_from_its_last_answer(serve, rack, panel):
    centre = serve()
    until(lambda: centre.get("/api/v1/state")["elements"]["T2"]["state"] == "clear")
    rack.stop()
    until(lambda: panel.coils() == MALFUNCTION)
    [silent] = centre.get("/api/v1/findings")
    began, raised = (datetime.fromisoformat(silent[key]) for key in ("start", "raised"))
    assert (silent["rule"], raised - began) == ("source-silent", timedelta(seconds=2))
    [*_, last] = centre.get("/api/v1/events?line=T2.a")
    assert last["state"] == "UNKNOWN"
    assert datetime.fromisoformat(last["time"]) == began + timedelta(microseconds=1)
    rack.start()
    rack.set(0, True, False, True, False)
    until(lambda: panel.coils()[2] == 0)


def test_a_late_unit_event_and_a_wrong_clock_light_the_fault_lamp(centre_with, panel):
    centre = centre_with(f'[[unit_log]]\nid = "odc"\ntoken = "{TOKEN}"\nperiod_ms = 600000')

    def push(number, state, ahead_s):
        here = datetime.now(UTC)
        time = (here - timedelta(seconds=4 - number)).isoformat()
        event = {"number": number, "time": time, "unit": "P1", "kind": "state", "text": state}
        report = {"events": [event], "now": (here + timedelta(seconds=ahead_s)).isoformat()}
        body = json.dumps(report).encode()
        assert (
            centre.request("/api/v1/unit-logs/odc", body, Authorization=f"Bearer {TOKEN}")[0] == 200
        )

    push(1, "down", 0)
    until(lambda: panel.coils() == FAULT)
    [down] = alarms(centre, evidence=True)
    assert [(record["line"], record["state"]) for record in down["records"]] == [
        ("P1", "state: down")
    ]
    push(2, "up", 0)
    until(lambda: panel.coils()[0] == 0)
    push(3, "up", 3600)
    until(lambda: panel.coils()[0] == 1)
    assert alarms(centre) == [("redundancy-reduced", "processors"), ("clock-offset", "odc")]


def test_a_low_disk_is_a_fault(centre_with, panel):
    source = f'[[unit_log]]\nid = "odc"\ntoken = "{TOKEN}"\nperiod_ms = 600000'
    centre = centre_with(f"disk_low_mib = {2**40}\n{source}")
    until(lambda: panel.coils() == FAULT)
    assert alarms(centre) == [("centre-unwell", "disk")]


def test_a_live_telegram_with_no_answer_and_an_imported_one(centre_with, panel, tmp_path, db):
    (tmp_path / "tap").mkdir()
    centre = centre_with('[[capture]]\nid = "tap"\nfolder = "tap"')

    def unanswered(end, began, status):
        connection = Connection(end, time=began).call().say(data(0, status))
        connection.time += 1_000_000
        return pcap(frames(connection.say(data(0, b"life"), sender=B).segments))

    old = unanswered("192.0.2.1:40002", now() - 3600 * 10**6, bytes([2, 1, 2, 1]))
    ingest(db, write(tmp_path / "old.pcap", old))
    write(tmp_path / "tap" / "0.pcap", unanswered("192.0.2.1:40003", now() - 2 * 10**6, LEFT))
    until(lambda: panel.coils() == FAULT)
    assert alarms(centre) == [("telegram-unacknowledged", "A"), ("telegram-unacknowledged", "W")]
    with psdk.open(db) as opened:
        assert opened.findings(end="2100-01-01").height == 2
    assert [alarm["subject"] for alarm in centre.get("/api/v1/alarms")] == ["W"]


@pytest.mark.slow
def test_a_capture_unit_log_and_codebook_that_come_late_revise_the_findings(db, tmp_path):
    faults = ("telegram-wrong-state,1,07:01,20", "unit-down,ODC1,07:02,20")
    run_json(
        *("simulate", "d70-etcs", "--out", tmp_path, "--from", "2026-03-02 07:00"),
        *("--hours", 0.1, *(word for fault in faults for word in ("--fault", fault))),
    )
    store = Store(db, write=True)
    run, found = ScheduledRun(store, built_in(), "all"), []
    for delivery in (
        ImportRequest([str(tmp_path / "log.csv")], str(D70 / "site.toml")),
        ImportRequest([str(tmp_path / "capture.pcap")]),
        ImportRequest(codebook=str(D70 / "codebook.toml")),
        ImportRequest([str(tmp_path / "units.csv")]),
    ):
        run_import(delivery, store)
        list(run.catch_up())
        found.append(sorted(run.ended_findings(BEGINNING).select("rule", "subject").rows()))
    store.close()
    wrong = ("telegram-disagrees", "1")
    assert found == [[], [], [wrong], [("redundancy-reduced", "concentrators"), wrong]]
