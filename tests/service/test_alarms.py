"""Alarms in a running centre: the commands, the journal, the panel, messages and metrics."""

import json
import threading
import urllib.request
from contextlib import ExitStack
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from apscheduler.schedulers import base
from prometheus_client.parser import text_string_to_metric_families

from psdk.analysis.questions import ActOnAlarms
from psdk.errors import PsdkError
from psdk.service import jobs
from psdk.service.config import Config
from psdk.service.connection import ask
from tests.service.test_live import ALARM, DARK, SILENCED, let_it_run, relay_writes, t2
from tests.support import Device, run, run_json, until

PLUG = ("plug-removed", "T2")


def states(centre):
    return {alarm["rule"]: alarm["state"] for alarm in centre.get("/api/v1/alarms")}


def metrics(centre):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    families = text_string_to_metric_families(direct.open(centre.url + "/metrics").read().decode())
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def test_acknowledging_shelving_and_planned_work_over_a_kill(serve, rack, panel, db):
    def command(*words):
        done = run("alarms", *words, "--db", db, "--by", "night shift")
        assert done.returncode == 0, done.stderr

    rack.set(2, False, False)
    centre = serve()
    until(lambda: panel.coils() == ALARM)
    plug, pair = run_json("alarms", "--db", db)
    assert list(plug.items())[:5] == [
        *(("rule", "plug-removed"), ("severity", "malfunction"), ("subject", "T2")),
        *(("active", True), ("acknowledged", False)),
    ]
    assert (pair["state"], pair["caused_by"]) == ("suppressed", "plug-removed")
    shown = metrics(centre)
    assert shown["psdk_alarms", "malfunction", "unacknowledged"] == 1
    assert shown["psdk_relay_on", "malfunction_horn"] == shown["psdk_source_up", "rack1"] == 1

    command("acknowledge", *PLUG)
    until(lambda: panel.coils() == SILENCED)
    command("shelve", *PLUG, "--minutes", 0.02, "--reason", "=cable")
    # The shelf runs out with no new input.
    until(lambda: (2, False) in panel.writes and panel.coils() == ALARM)
    command("out-of-service", "T2", "--reason", "New cable")
    until(lambda: panel.coils() == DARK)
    centre.kill()

    assert [alarm["state"] for alarm in run_json("alarms", "--db", db)] == ["out_of_service"] * 2
    panel.writes.clear()
    centre = serve()
    let_it_run(panel)
    assert relay_writes(panel) == []
    command("in-service", "T2")
    until(lambda: panel.coils() == ALARM)
    rack.set(2, True, False)
    until(lambda: states(centre) == {"plug-removed": "returned"})
    assert centre.get("/api/v1/alarms/figures")["most_frequent"][0]["alarms"] == 3
    assert centre.stop() == 0
    command("acknowledge", "--all")
    assert run_json("alarms", "--db", db) == []

    journal = [
        entry
        for entry in run_json("alarms", "journal", "--db", db)
        if entry["rule"] != "pair-disagrees"
    ]
    assert [(entry["action"], entry["by"]) for entry in journal] == [
        *(("started", None), ("raised", None), ("acknowledged", "night shift")),
        *(("shelved", "night shift"), ("unshelved", None), ("raised", None)),
        *(("out_of_service", "night shift"), ("not_running", None), ("started", None)),
        *(("in_service", "night shift"), ("raised", None), ("returned", None)),
        *(("stopped", None), ("acknowledged", "night shift")),
    ]
    assert "died" in journal[7]["text"]


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ({"action": "acknowledge", "rule": "a", "subject": "b"}, "there is no alarm a on b"),
        ({"action": "out_of_service", "subject": "t2", "reason": "x"}, "did you mean 'T2'"),
        ({"action": "out_of_service", "subject": "T2", "reason": " "}, "a reason is needed"),
        ({"action": "shelve", "rule": "a", "subject": "b", "minutes": 1e6}, "up to 10,080"),
        ({"action": "in_service", "subject": "T2"}, "T2 is not out of service"),
    ],
)
def test_what_is_refused(halt, order, message):
    with pytest.raises(PsdkError, match=message):
        ask(halt, ActOnAlarms({"by": "x", **order}))


def test_inverted_relays_the_acknowledge_button_and_a_slow_source(serve, config, rack, panel):
    slow = Device()
    text = config.read_text().replace("lamp_test = 1", "acknowledge = 1")
    text += 'inverted = ["fault_lamp", "malfunction_lamp"]\n'
    text += f'[[source]]\nid = "slow"\nkind = "modbus"\nhost = "127.0.0.1"\nport = {slow.port}\n'
    # It answers once, and is then further behind than any test waits.
    config.write_text(text + 'poll_ms = 60000\ndiscrete_inputs = { 0 = "TA.occupied" }\n')
    centre = serve()
    until(lambda: panel.coils() == [1, 0, 1, 0])
    rack.set(2, False, False)
    until(lambda: panel.coils() == [1, 0, 0, 1])
    panel.set(1, True)
    until(lambda: states(centre).get("plug-removed") == "acknowledged")
    rack.set(2, True, False)
    until(lambda: panel.coils() == [1, 0, 1, 0])
    let_it_run(panel)
    assert relay_writes(panel)[2:] == [(2, False), (3, True), (3, False), (2, True)]
    slow.stop()


@pytest.fixture
def hook():
    """A web hook that hangs until it is let go, then refuses once, and then takes messages."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.asked += 1
            server.go.wait()
            if server.asked > 1:
                server.taken.append(body)
            self.send_response(200 if server.asked > 1 else 500)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.taken, server.go = 0, [], threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.go.set()
        server.shutdown()


def test_messages_are_grouped_and_retried_and_hold_up_no_relay(serve, config, rack, panel, hook):
    url = f"json://user:secret@127.0.0.1:{hook.server_port}/?rto=100"
    config.write_text(config.read_text() + f'[[notify]]\nid = "duty"\nurl = "{url}"\ngroup_s = 0\n')
    centre = serve()
    until(lambda: t2(centre) == "clear")
    rack.set(2, False, False)
    until(lambda: hook.asked)
    rack.set(0, False, False, True, False)
    until(
        lambda: (
            [alarm["subject"] for alarm in centre.get("/api/v1/alarms") if alarm["active"]]
            == ["T1"] * 2
        )
    )
    rack.set(0, True, False)
    until(lambda: panel.coils() == [0, 0, 0, 1])
    until(lambda: len(centre.get("/api/v1/alarms/journal")) == 9)
    hook.go.set()
    [message] = until(lambda: hook.taken)
    assert message["title"] == "PSDK halt: 2 new malfunction(s), 2 back to normal"
    assert "MALFUNCTION T2: All lines of T2 are PASSIVE" in message["message"]
    assert "A message to duty is not yet sent" in centre.messages
    assert "secret" not in centre.messages


def test_an_address_that_is_not_understood_is_refused_and_not_shown():
    with pytest.raises(PsdkError, match="notify 'a', url: expected an address") as refusal:
        Config.parse('[[notify]]\nid = "a"\nurl = "pigeon://secret"', "centre.toml")
    assert "secret" not in str(refusal.value)


def test_setting_the_clock_back_stalls_no_job(monkeypatch):
    class Clock(datetime):
        step = timedelta(0)

        @classmethod
        def now(cls, zone=None):
            return datetime.now(zone) + cls.step

    monkeypatch.setattr(base, "datetime", Clock)
    monkeypatch.setattr(jobs, "datetime", Clock)
    runs = []
    with ExitStack() as stack:
        jobs.schedule([jobs.Job("a", 0.05, lambda: runs.append(1))], threading.Event(), stack)
        until(lambda: len(runs) > 1)
        Clock.step = timedelta(hours=-1)
        runs.clear()
        until(lambda: len(runs) > 5)


def test_a_relay_that_does_not_switch_stops_the_watchdog_and_not_the_horn(serve, rack, panel):
    written = panel.bank.on_coils_change

    def lamp_falls_back(address, before, on, info):
        written(address, before, on, info)
        if address == 2 and on:
            panel.bank.set_coils(2, [False])

    panel.bank.on_coils_change = lamp_falls_back
    centre = serve()
    rack.set(2, False, False)
    until(lambda: "not switch malfunction_lamp" in str(centre.get("/healthz")["troubles"]))
    assert panel.coils()[3] == 1
    panel.writes.clear()
    until(lambda: len(panel.writes) > 3)
    assert set(panel.writes) == {(2, True)}
