"""`psdk simulate` on a relay station's plan, and the sample that it made."""

import json
import re
import shlex

import pytest

from psdk.centre import simulating, simulating_relays
from psdk.errors import PsdkError
from psdk.sim.relay_room.faults import FAULTS
from psdk.sim.relay_room.normal_events import NORMAL_EVENTS
from psdk.sim.relay_room.plan import Logger, Plan
from tests.sim.relay_room.running import HOUR_MS, PLANS, SAMPLE, SIX_MS, station_of
from tests.support import ROOT, run, until, write

PLAN = PLANS["relay-station"].read_text("utf-8")


def begin(site="relay-station", hours=24, **options):
    return simulating_relays.begin(simulating.Plan(str(site), hours=hours, **options))


@pytest.mark.slow
def test_the_sample_is_labelled_and_its_stated_command_makes_it_again(tmp_path):
    label = (SAMPLE / "simulated.txt").read_text()
    assert label.startswith("All data in these files is simulated: log.csv ")
    done = run(*shlex.split(label[label.index("psdk ") :].replace("\\\n", ""))[1:], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    made = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert made == {
        path.name: path.read_bytes() for path in SAMPLE.iterdir() if path != PLANS["relay-station"]
    }
    assert json.loads(made["truth.json"])["simulated"] is True
    assert 'name = "Relay station (simulated)"' in made["site.toml"].decode()
    assert all(kind in done.stdout for kind in re.findall(r"--fault ([\w-]+)", label))


def test_the_seed_alone_decides_the_log():
    def records(seed, step_ms):
        station = station_of(seed=seed)
        station.request_at_random(4)
        ends = range(SIX_MS + step_ms, SIX_MS + HOUR_MS + 1, step_ms)
        return [record for end in ends for record in station.run_until(end)]

    assert records(1, HOUR_MS) == records(1, 1000) != records(2, HOUR_MS)


@pytest.mark.parametrize(
    ("changes", "some"),
    [
        ({}, {"11T TPR", "11T TLSR", "S1 GNR", "S1-MAIN UNR", "EUUYNR"}),
        ({"practice": "british"}, {"11T(UP) USR", "S1 ECR", "S1 TSR", "S1-MAIN NLR"}),
        ({"logger": Logger(separator="")}, {"11TPR", "11NWKR", "S1HR"}),
        ({"logger": Logger(separator="_", rename={"RECR": "RGE"})}, {"S1_RGE", "S1_HECR"}),
    ],
)
def test_relays_are_named_by_the_plans_habit(changes, some):
    assert some <= set(station_of(**changes).line_names())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"faults": ["lamp-out,S1"]}, "expected WHAT,SUBJECT,TIME"),
        ({"faults": ["lamp-ot,S1,08:00"]}, "did you mean 'lamp-out'"),
        ({"faults": ["plug-removed,S1,08:00"]}, "is not a fault of a relay station"),
        ({"faults": ["point-slow,11T,08:00"]}, "'11T' is not a point"),
        ({"faults": ["lamp-out,S1,2026-03-03 00:00"]}, "not within the simulated period"),
        ({"faults": ["lamp-out,S1,08:00,0"]}, "must last more than 0 seconds"),
        ({"requests": ["lamp-out,S1,08:00"]}, "is not a request at a relay station"),
        ({"requests": ["logger-gap,LOGGER,+5"], "hours": None}, "cannot be played live"),
        ({"timetable": "trains.toml"}, "a relay station's trains are the services in"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(PsdkError, match=re.escape(message)):
        begin(**options)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = ", "not valid TOML"),
        ('"indian"', '"dutch"', "practice: Input should be 'british' or 'indian'"),
        ('tracks = ["11T"]', 'tracks = ["11X"]', "point 11: '11X' is not a track"),
        ('id = "LC8"', 'id = "S1"', "'S1' is there twice"),
        ('normal = ["11"], ', "", "route S4-S8: runs over point 11, and does not say how it lies"),
        ('"S1-LOOP", "S5-S7"', '"S1-LOOP", "S3-S7"', "S3-S7 does not begin where S1-LOOP ends"),
        ("length_m = 45", "length_m = 170", "service railcar: is too long to reverse in BT"),
    ],
)
def test_a_mistake_in_a_plan_is_named(old, new, message, tmp_path):
    assert old in PLAN
    with pytest.raises(PsdkError, match=re.escape(message)):
        Plan.load(write(tmp_path / "relay-room.toml", PLAN.replace(old, new)))


def test_a_plan_needs_no_site_file_and_a_fault_with_no_occasion_is_told(tmp_path):
    write(tmp_path / "relay-room.toml", PLAN)
    out, fault = tmp_path / "out", "passed-at-red,S9,00:01"
    done = run("simulate", tmp_path, "--out", out, "--hours", 0.1, "--fault", fault)
    assert done.returncode == 0, done.stderr
    assert "passed-at-red on S9 is not in the log" in done.stderr
    assert not (out / "site.toml").exists()


def test_a_relay_site_with_no_plan_is_refused(tmp_path):
    site = write(tmp_path / "site.toml", (SAMPLE / "site.toml").read_bytes())
    with pytest.raises(PsdkError, match=r"simulated from a relay-room\.toml"):
        simulating.begin(simulating.Plan(str(site), hours=1))


def test_the_manual_lists_every_fault_and_request():
    page = (ROOT / "docs/reference/simulator.md").read_text("utf-8")
    rows = "".join(line for line in page.splitlines() if line.startswith("|"))
    assert [kind for kind in (*FAULTS, *NORMAL_EVENTS) if f"`{kind}`" not in rows] == []


@pytest.mark.slow
def test_the_demo_finds_the_faults_of_its_history_and_then_a_dark_signal(start):
    demo = start("demo", "--site", "relay-station")
    [alarm] = until(lambda: demo.get("/ui/alarms")["rows"])
    assert (alarm["subject"], alarm["rule"]) == ("S9", "lamp-not-proved")
    findings = demo.get("/api/v1/findings")
    blamed = {finding["lines"][0] for finding in findings if finding["lines"]}
    assert {"MT TPR", "2T TPR", "S2 HR"} <= blamed
    assert blamed & {"12 NWKR", "12 RWKR"}
    assert demo.stop() == 0
