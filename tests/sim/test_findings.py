"""A small run of benchmarks/faults.py, and what the samples' incidents raise."""

import re
from contextlib import closing
from datetime import UTC, datetime

import polars as pl
import pytest

from benchmarks.fault_live import LIVE
from benchmarks.fault_runs import (
    Outcome,
    Trial,
    campaign,
    findings_of,
    healthy,
    score,
    share_trials,
)
from benchmarks.fault_trials import RELAY_ROOM_RULES, TRIALS
from psdk.analysis.questions import ListFindings
from psdk.centre import simulating, sites
from psdk.rules.language.pack import built_in
from psdk.service.connection import connect
from tests.support import ROOT, ingest


@pytest.mark.parametrize("sample", sites.SAMPLES)
@pytest.mark.slow
def test_a_healthy_day_raises_nothing(sample):
    findings, _, trains = healthy(sample, days=1, seed=1, requests=60)
    # The random requests include releases by hand, each of which gets its note.
    assert {*findings.select("rule", "severity").rows()} == {("emergency-release", "note")}
    assert trains > 70


def test_the_table_has_a_fault_for_each_rule():
    assert {trial.rule for trial in (*TRIALS, *LIVE)} == set(built_in().rules) - RELAY_ROOM_RULES


@pytest.mark.slow
def test_one_fault_for_each_rule_is_found():
    by_site = share_trials(TRIALS, per_rule=1, seed=1)
    outcomes = [
        outcome for name, trials in by_site.items() for outcome in campaign(name, trials, seed=1)
    ]
    assert {outcome.trial.rule for outcome in outcomes if outcome.found} == {
        trial.rule for trial in TRIALS
    }
    assert sum(len(outcome.extras) for outcome in outcomes) < 0.2 * len(outcomes)


def test_only_an_alarm_of_the_right_rule_subject_and_time_counts_as_found():
    trial = Trial("signal-dark", "signal-dark")
    outcomes = [Outcome("site", trial, "A", "A", at, at + 60_000) for at in (0, 600_000)]
    rows = [
        ("signal-dark", "B", "malfunction", 10, None),
        ("signal-dark", "B", "malfunction", 15, None),
        ("signal-bobbing", "A", "fault", 20, None),
        ("signal-dark", "A", "malfunction", 30, "supply-lost"),
        ("route-unused", "A-1", "note", 40, None),
        ("signal-dark", "A", "malfunction", 500, None),
        ("signal-dark", "A", "malfunction", 610, None),
        ("signal-dark", "A", "malfunction", 640, None),
    ]
    findings = pl.DataFrame(
        [(*named, datetime.fromtimestamp(at, UTC), cause) for *named, at, cause in rows],
        ["rule", "subject", "severity", "raised", "caused_by"],
        orient="row",
    )
    score(outcomes, findings)
    assert [(outcome.found, outcome.repeats, outcome.extras) for outcome in outcomes] == [
        (False, 0, {("signal-dark", "B"), ("signal-bobbing", "A"), ("signal-dark", "A")}),
        (True, 1, set()),
    ]


def causes(sample, *faults, requests=()):
    plan = simulating.Plan(sample, hours=1, faults=faults, requests=requests)
    simulation = simulating.begin(plan)
    findings, _ = findings_of(simulation, simulation.start + 120_000, sites.sample_path(sample))
    rows = findings.select("rule", "subject", "caused_by").iter_rows()
    return {(rule, subject): cause for rule, subject, cause in rows}


def test_a_locked_point_that_moves_under_a_train_is_one_alarm():
    # The train is a short circuit of 5 s, which is a finding of its own.
    faults = ("section-short,TV001,+20,5", "point-runs-away,V001,+22")
    assert causes("riijarvi", *faults, requests=["set,A-N1,+1"]) == {
        ("section-dropped", "TV001"): None,
        ("point-moved-under-train", "V001"): None,
        ("point-moved-while-locked", "V001"): "point-moved-under-train",
    }


@pytest.mark.slow
def test_a_power_cut_explains_a_derailer_too():
    found = causes("d70-etcs", "power-cut,d70-etcs,+1,30")
    assert found["point-no-detection", "KS1"] == "supply-lost"


@pytest.mark.parametrize("sample", sites.SAMPLES)
@pytest.mark.slow
def test_the_samples_page_names_the_rules_that_each_log_raises(sample, db):
    folder = ROOT / "sample_logs"
    page = (folder / "README.md").read_text("utf-8")
    rows = re.search(rf"^\| `{sample}` \|.*\n(\| \|.*\n)*", page, re.MULTILINE)[0]
    files = [
        path for name in ("log.csv", "*.pcap", "units.csv") for path in (folder / sample).glob(name)
    ]
    codebook = next(map(str, (folder / sample).glob("codebook.toml")), None)
    ingest(db, *files, site=folder / sample / "site.toml", codebook=codebook)
    with closing(connect(db)) as connection:
        alarms = connection.ask(ListFindings({})).filter(pl.col("caused_by").is_null())
    assert {*alarms["rule"]} == {*re.findall("`(.+?)`", rows)} - {sample}
