"""A centre in its own process, between two Modbus servers that share no code with it.

The panel's coils are: fault lamp, fault horn, malfunction lamp, malfunction horn.
"""

import re
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

import psdk
from tests.support import HALT, ingest, program, run, run_json, until, write

DARK, ALARM, SILENCED = [0, 0, 0, 0], [0, 0, 1, 1], [0, 0, 1, 0]
WATCHDOG = 7


def t2(centre):
    return centre.get("/api/v1/state")["elements"]["T2"]["state"]


def let_it_run(panel):
    """The watchdog changes once a second, and only while recording and the rules are running."""
    seen = len(panel.writes)
    until(lambda: [address for address, _ in panel.writes[seen:]].count(WATCHDOG) >= 2)


def relay_writes(panel):
    return [write for write in panel.writes if write[0] != WATCHDOG]


def silence(panel):
    panel.set(0, True)
    until(lambda: panel.coils()[3] == 0)
    panel.set(0, False)


def test_a_pulled_plug_switches_the_relays(serve, rack, panel, db):
    centre = serve()
    until(lambda: t2(centre) == "clear")
    let_it_run(panel)
    assert relay_writes(panel) == []

    rack.set(2, False, False)
    until(lambda: panel.coils() == ALARM)
    silence(panel)
    let_it_run(panel)
    assert panel.coils() == SILENCED
    rack.set(2, True, False)
    until(lambda: panel.coils() == DARK)
    assert relay_writes(panel) == [(2, True), (3, True), (3, False), (2, False)]

    live = run_json("analyse", "--db", db)
    [plug] = [row for row in live if not row["caused_by"]]
    start, raised = (datetime.fromisoformat(plug[key]) for key in ("start", "raised"))
    assert (plug["rule"], plug["subject"]) == ("plug-removed", "T2")
    assert raised - start == timedelta(milliseconds=500)
    assert centre.stop() == 0
    assert run_json("analyse", "--db", db) == live
    assert rack.writes == []


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_restart_keeps_the_episode_the_lamp_and_the_silence(serve, rack, panel, db, ending):
    rack.set(2, False, False)
    centre = serve()
    until(lambda: panel.coils() == ALARM)
    silence(panel)
    let_it_run(panel)
    getattr(centre, ending)()
    down = datetime.now(UTC)
    with psdk.open(db) as store:
        assert store.state().lines["T1.a"] == "ACTIVE"
        assert store.state(down).lines["T1.a"] == "UNKNOWN"

    panel.writes.clear()
    centre = serve()
    until(lambda: t2(centre) == "invalid")
    let_it_run(panel)
    assert (panel.coils(), relay_writes(panel)) == (SILENCED, [])
    with psdk.open(db) as store:
        assert store.state(down).lines["T1.a"] == "UNKNOWN"
        assert store.findings().select("rule", "end").rows() == [
            ("pair-disagrees", None),
            ("plug-removed", None),
        ]
        # The centre stops while this is open.
        centre.stop()
        assert store.events(line="T1.a")["state"].to_list() == ["ACTIVE", "UNKNOWN"] * 2


def test_no_import_drives_a_relay(serve, panel, db, tmp_path):
    centre = serve()
    until(lambda: t2(centre) == "clear")
    now = datetime.now(UTC).isoformat()
    write(tmp_path / "recent.csv", f"time,line,state\n{now},A.stop,INVALID\n{now},T2.a,PASSIVE\n")
    added = run_json("ingest", HALT / "log.csv", "recent.csv", "--db", db, cwd=tmp_path)
    assert added == {"added": 51, "duplicates": 0, "rejected": 0}
    let_it_run(panel)
    found = {(row["rule"], row["subject"]) for row in run_json("analyse", "--db", db)}
    assert {("module-removed", "R1.M2"), ("input-invalid", "A")} <= found
    assert relay_writes(panel) == []


def test_devices_that_lose_power(serve, rack, panel):
    rack.set(2, False, False)
    centre = serve()
    until(lambda: panel.coils() == ALARM)
    rack.stop()
    panel.stop()
    until(lambda: t2(centre) == "unknown")
    until(lambda: len(centre.get("/healthz")["troubles"]) == 2)
    panel.start()
    # Knowing nothing is no return to normal.
    until(lambda: panel.coils() == ALARM)
    rack.start()
    rack.set(0, True, False, True, False)
    until(lambda: panel.coils() == [0, 0, 0, 1])
    until(lambda: centre.get("/healthz")["troubles"] == [])


def test_a_centre_with_no_site_and_a_dead_rack_says_so(start, db, rack, config):
    rack.stop()
    ingest(db, HALT / "log.csv")
    centre = start("serve", "--db", db, "--config", config)
    warning = "The panel has no site, so no alarm can be raised: give --site"
    assert warning in centre.messages and warning in centre.get("/healthz")["troubles"]
    # The log's last state must not pass for the live one.
    until(lambda: centre.get("/api/v1/state")["lines"]["T1.a"] == "UNKNOWN")
    ingest(db, site=HALT / "site.toml")
    assert warning not in centre.get("/healthz")["troubles"]


def test_a_stuck_silence_button_and_the_lamp_test(serve, rack, panel):
    panel.set(0, True, True)
    serve()
    until(lambda: panel.coils() == [1, 0, 1, 0])
    panel.set(1, False)
    rack.set(2, False, False)
    until(lambda: panel.coils() == ALARM)
    let_it_run(panel)
    assert panel.coils() == ALARM


def test_commands_give_the_same_through_a_centre(halt, start):
    commands = [["state"], ["events", "--changes-only"], ["analyse"], ["state", "--at", "noon"]]

    def answers():
        done = [run(*command, "--db", halt) for command in commands]
        return [(result.returncode, result.stdout, result.stderr) for result in done]

    alone = answers()
    centre = start("serve", "--db", halt)
    assert answers() == alone
    assert [code for code, *_ in alone] == [0, 0, 0, 1]
    second = run("serve", "--db", halt, "--port", "0")
    assert (second.returncode, centre.url in second.stderr) == (1, True)


def test_the_demo_pulls_a_plug_and_switches_its_device(start, db):
    mbpoll = program("mbpoll")
    demo = start("demo", "--db", db)
    port = re.search(r"alarm device at 127\.0\.0\.1:(\d+)", demo.messages)[1]

    def coils():
        command = [mbpoll, "-1", "-0", "-t0", "-r0", "-c4", "-p", port, "127.0.0.1"]
        printed = subprocess.run(command, capture_output=True, text=True).stdout
        return [int(digit) for digit in re.findall(r"\]:\s+(\d)", printed)]

    until(lambda: coils() == ALARM)
    assert run_json("state", "--db", db)["elements"]["T2"]["flagged"]
    alarms = [row for row in demo.get("/api/v1/findings") if not row["caused_by"]]
    assert [(alarm["rule"], alarm["subject"]) for alarm in alarms] == [
        ("plug-removed", "T1"),
        ("redundancy-reduced", "external lines"),
        ("module-removed", "R2.M3"),
        ("redundancy-reduced", "concentrators"),
        ("pair-disagrees", "V3"),
        ("plug-removed", "T2"),
    ]
    assert len(demo.get("/api/v1/telegrams?kind=general_query")) == 3
    down = {row["unit"]: row["down_s"] for row in demo.get("/api/v1/units") if row["down_s"]}
    assert down == {"ODC1": 600, "R2.M3": 540, "orange": 420}
    assert demo.stop() == 0


@pytest.mark.slow
def test_the_demo_keeps_out_of_a_real_store(halt):
    before = halt.read_bytes()
    done = run("demo", "--db", halt, "--port", "0")
    assert (done.returncode, "not a demo's store" in done.stderr) == (1, True)
    assert halt.read_bytes() == before
