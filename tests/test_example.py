"""The worked example, through the command line and through Python."""

from contextlib import closing
from datetime import UTC, datetime

import pytest

import psdk
from psdk.analysis.questions import ExplainRoute
from psdk.analysis.requests import LocalConnection
from psdk.store.store import Store
from tests.support import HALT, clock, run, run_json


def test_states(halt):
    with psdk.open(halt) as centre:

        def at(time):
            return centre.state(f"2026-03-02 {time}").elements

        before = centre.state("2026-03-02 07:59:59")
        assert list(before.lines.values()) == ["UNKNOWN"] * 19
        assert [element["state"] for element in before.elements.values()] == ["unknown"] * 8
        assert at("08:01:00.010")["W1"]["state"] == "right"
        assert at("08:01:02")["W1"]["state"] == "no_position"
        assert (at("08:01:10")["W1"]["state"], at("08:01:10")["A"]["state"]) == ("left", "proceed")
        clear = {"state": "clear", "flagged": False, "information": {"clear": "true"}}
        assert at("08:02:00.010")["TW1"] == clear
        assert at("08:05:00.499")["T2"] == clear
        unplugged = {"state": "invalid", "flagged": True, "information": {"clear": "invalid"}}
        assert at("08:05:00.500")["T2"] == unplugged
        later = at("08:06:30")
        assert [name for name in later if later[name]["flagged"]] == ["T2", "X1", "X2"]
        assert [name for name in later if later[name]["state"] == "invalid"] == ["T2", "X1", "X2"]


def test_route_a1(halt):
    with closing(LocalConnection(Store(halt, write=False))) as connection:

        def at(time):
            answer = connection.ask(ExplainRoute("A-1", f"2026-03-02 {time}", None))
            rows = [condition for condition in answer["conditions"] if not condition["ok"]]
            return answer["satisfied"], [(row["element"], row["needs"], row["is"]) for row in rows]

        unmoved = [("W1", "left", "no_position"), ("W1", "locked", "unlocked")]
        assert at("08:01:02") == (False, unmoved)
        assert at("08:01:10") == (True, [])
        assert [found for *_, found in at("07:59:59")[1]] == ["unknown"] * 5
        assert ("X1", "lit", "invalid") in at("08:06:30")[1]


def test_commands_whatever_the_machines_zone(db, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    importing = ("ingest", HALT / "log.csv", "--db", db, "--site", HALT / "site.toml")
    assert run_json(*importing) == {"added": 49, "duplicates": 0, "rejected": 0}
    assert run_json(*importing) == {"added": 0, "duplicates": 49, "rejected": 0}
    assert "Europe/Budapest" in run(*importing).stderr

    def local(time):
        return f"2026-03-02T{time}+01:00"

    plug = (local("08:05:00.000"), local("08:05:00.500"), local("08:07:00.000"))
    module = (local("08:06:00.000"), local("08:06:00.000"), local("08:09:00.000"))
    found = run_json("analyse", "--db", db)
    assert list(found[0]) == [
        *("rule", "severity", "subject", "start", "raised", "end", "caused_by", "message"),
        *("advice", "lines", "learned"),
    ]
    assert [tuple(finding.values())[:7] for finding in found] == [
        ("pair-disagrees", "malfunction", "T2", *plug, "plug-removed"),
        ("plug-removed", "malfunction", "T2", *plug, None),
        ("input-invalid", "malfunction", "X1", *module, "module-removed"),
        ("input-invalid", "malfunction", "X2", *module, "module-removed"),
        ("module-removed", "malfunction", "R1.M2", *module, None),
    ]
    assert "T2.a, T2.b" in found[1]["message"]

    state = run_json("state", "--db", db)
    assert list(state) == ["at", "recorded_until", "lines", "elements"]
    assert state["at"] == state["recorded_until"] == local("08:09:00.000")
    period = ("--from", "2026-03-02 08:05", "--to", "2026-03-02T07:07:00Z")
    assert run_json("events", "--db", db, "--line", "T2.a", *period) == [
        {"time": local("08:05:00.000"), "line": "T2.a", "state": "PASSIVE"},
        {"time": local("08:07:00.000"), "line": "T2.a", "state": "ACTIVE"},
    ]


def test_findings_of_a_period_keep_their_true_start(halt):
    with psdk.open(halt) as centre:
        found = centre.findings(start="2026-03-02 08:07:30", end="2026-03-02 08:08")
    alarms = found.filter(found["caused_by"].is_null()).select("rule", "start", "end").rows()
    assert [(rule, clock(start), end) for rule, start, end in alarms] == [
        ("module-removed", "08:06:00.000", None)
    ]


def test_python_takes_datetimes_and_gives_frames(halt):
    with psdk.open(str(halt)) as centre:
        instant = datetime(2026, 3, 2, 7, 5, tzinfo=UTC)
        assert centre.state(instant).at == centre.state(datetime(2026, 3, 2, 8, 5)).at == instant
        assert centre.events().shape == (49, 3)
        assert centre.events(start=instant, end=instant).rows() == [(instant, "T2.a", "PASSIVE")]
    with pytest.raises(psdk.PsdkError, match="closed"):
        centre.state()
