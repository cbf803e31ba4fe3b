"""A centre in its own process, between two c104 stations."""

from datetime import UTC, datetime, timedelta

import duckdb

import psdk
from tests.support import HALT, micros, until, write

CONFIG = """
[[source]]
id = "rtu"
kind = "iec104"
host = "127.0.0.1"
port = {source}
latency_ms = 400
single_points = {{ 1 = "TA.occupied", 9 = "A.stop" }}
double_points = {{ 2 = {{ on = "T2.a", off = "T2.b" }} }}

[panel]
kind = "iec104"
host = "127.0.0.1"
port = {panel}
relays = {{ malfunction_lamp = 70001, malfunction_horn = 70002 }}
status = {{ malfunction_lamp = 1, malfunction_horn = 2 }}
buttons = {{ silence = 3 }}
"""


def test_an_alarm_a_cut_cable_and_a_loss_of_power(station, start, db, tmp_path):
    rtu = station((1, "M_SP_NA_1", False), (2, "M_DP_TB_1", "ON"))
    panel = station(
        *((address, "M_SP_NA_1", False) for address in (1, 2, 3)),
        (70_001, "direct", 1),
        (70_002, "direct", 2),
    )
    config = write(tmp_path / "centre.toml", CONFIG.format(source=rtu.port, panel=panel.port))
    centre = start("serve", "--db", db, "--site", HALT / "site.toml", "--config", config)

    def t2():
        return centre.get("/api/v1/state")["elements"]["T2"]["state"]

    def troubles():
        return "\n".join(centre.get("/healthz")["troubles"])

    def relays():
        return panel.ask("values", 1, 2)

    until(lambda: t2() == "clear")
    until(lambda: "Source rtu has points that are not reported: 9 (A.stop)" in troubles())

    # Nothing follows this change, so only test frames let the rule's delay run out.
    pulled = datetime.now(UTC)
    pulled -= timedelta(microseconds=pulled.microsecond % 1000)
    rtu.put(2, "INTERMEDIATE", tag=pulled.replace(tzinfo=None).isoformat())
    until(lambda: relays() == [1, 1])
    panel.put(3, True)
    panel.put(3, False)
    until(lambda: relays() == [1, 0])
    assert panel.ask("executed") == [[70_001, True], [70_002, True], [70_002, False]]

    rtu.cut = panel.cut = True
    until(lambda: t2() == "unknown")
    until(lambda: f"Source rtu is silent: 127.0.0.1:{rtu.port} does not answer" in troubles())
    until(lambda: f"127.0.0.1:{panel.port} does not answer" in troubles())
    panel.power_off()
    panel.cut = False
    panel.power_on()
    # The lamp is put right, and the silent source is a new alarm.
    until(lambda: relays() == [1, 1])
    rtu.put(2, "OFF", send=False)
    rtu.cut = False
    until(lambda: t2() == "occupied")
    until(lambda: relays() == [0, 1])
    assert centre.stop() == 0

    with psdk.open(db) as store:
        states = store.events(line="T2.a")["state"].to_list()
        found = store.findings()
    assert states == ["ACTIVE", "PASSIVE", "UNKNOWN", "PASSIVE", "UNKNOWN"]
    alarms = [
        row for row in found.to_dicts() if row["severity"] == "malfunction" and not row["caused_by"]
    ]
    assert [(row["rule"], row["subject"]) for row in alarms] == [
        ("plug-removed", "T2"),
        ("source-silent", "rtu"),
    ]
    assert alarms[0]["start"] == pulled
    with duckdb.connect(db, read_only=True) as raw:
        query = "SELECT time, received >= time FROM records WHERE received IS NOT NULL"
        assert raw.sql(query).fetchall() == [(micros(pulled), True)]
    assert set(rtu.types_heard()) == {100}
