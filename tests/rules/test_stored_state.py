"""A run that resumes after the rules or their planning have changed, and the cache of plans."""

import json
import os
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

import psdk
from psdk.analysis import rule_runs
from psdk.analysis.rule_runs import ScheduledRun
from psdk.evidence.opening import unpack
from psdk.model.site.description import Site
from psdk.records import BEGINNING
from psdk.rules.engine import plans
from psdk.rules.engine.engine import Engine
from psdk.rules.engine.planning import Planner
from psdk.rules.language.logic import Logic
from psdk.rules.language.pack import built_in
from psdk.rules.language.reports import Reports
from psdk.store.store import Store
from tests.support import HALT, ROOT, ingest

SAMPLE = ROOT / "sample_logs" / "riijarvi"
MINUTE = 60_000_000


@pytest.fixture
def station(db, monkeypatch):
    """A store on which a run has stopped with trains on the move and a finding open."""
    monkeypatch.setattr(plans, "VERSION", None)
    ingest(db, SAMPLE / "log.csv", site=SAMPLE / "site.toml")
    with closing(Store(db, write=True)) as store:
        with store.reading() as history:
            stop = history.recorded_from + 112 * MINUTE
        run = ScheduledRun(store, built_in(), "all")
        list(run.catch_up(stop))
        assert run.open_findings().height
        rule_runs._kept_engine.cache_clear()
        yield store, stop
    rule_runs._kept_engine.cache_clear()


def resumed(store, pack):
    """Where a new run begins, and its findings at the end. Those must be a whole run's."""
    run = ScheduledRun(store, pack, "all")
    began = run.watermark
    list(run.catch_up())
    found = [*run.ended_findings(BEGINNING).rows(), *run.open_findings().rows()]
    with store.reading() as history:
        # With tunings, an analysis uses no checkpoint.
        whole = rule_runs.analyse(history, pack, BEGINNING, run.watermark, []).findings.rows()
    assert len(whole) > 10
    assert sorted(row[:8] for row in found) == sorted(row[:8] for row in whole)
    return began


def test_a_checkpoint_is_used_although_the_rules_are_planned_in_another_order(station, monkeypatch):
    def backwards(rules, *rest):
        return Planner(list(rules)[::-1], *rest)

    monkeypatch.setattr(plans, "Planner", backwards)
    store, stop = station
    assert resumed(store, built_in()) == stop


def test_a_checkpoint_is_not_used_once_a_condition_means_something_else(station, monkeypatch):
    lasted = Logic.lasted
    monkeypatch.setattr(Logic, "lasted", lambda *given: lasted(*given[:2], given[2] * 11 // 10))
    assert resumed(station[0], built_in()) < BEGINNING


def test_rules_in_another_order_start_over(station):
    pack = built_in()
    backwards = replace(pack, rules=dict(reversed(pack.rules.items())))
    assert resumed(station[0], backwards) < BEGINNING


def test_a_state_of_other_conditions_raises_nothing_false(station, monkeypatch):
    """An incident's store has no earlier records to start over from."""
    store, stop = station
    with store.reading() as history:
        memory = rule_runs.memory_at(history, built_in(), stop)
        rule_runs._kept_engine.cache_clear()
        lasted = Logic.lasted
        monkeypatch.setattr(
            Logic, "lasted", lambda *given: lasted(*given[:2], given[2] and given[2] + 1)
        )
        engine, end = rule_runs.engine_for(history.catalog, built_in()), history.recorded_until
        assert not engine.fits(memory, stop)
        records = history.records(stop + 1, end)
        step = engine.advance(engine.resume(memory, stop), stop + 1, end, records, Reports())
        whole = rule_runs.analyse(history, built_in(), stop, end, []).findings
    assert step.ended.height > 3
    assert {row[:6] for row in step.ended.rows()} == {
        row[:6] for row in whole.drop_nulls("end").rows()
    }


@pytest.fixture
def planned(tmp_path, monkeypatch):
    """Tells whether the rules had to be planned for a site's text."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(plans, "_WORTH_KEEPING", 0)
    calls = []
    monkeypatch.setattr(plans, "Planner", lambda *given: calls.append(1) or Planner(*given))

    def planned(text, pack=None, more_lines=()):
        site = Site.parse(text, "site.toml")
        names = [*more_lines, *site.line_names()]
        calls.clear()
        Engine(pack or built_in(), [(BEGINNING, site)], names).warm_up(0)
        return bool(calls)

    return planned


def test_a_kept_plan_serves_only_what_it_was_made_from(planned, monkeypatch):
    text = (HALT / "site.toml").read_text()
    assert [planned(text), planned(text)] == [True, False]
    assert planned(text.replace("timeout_ms = 500", "timeout_ms = 400"))
    assert planned(text, built_in().narrowed_to(["section-bobbing"]))
    assert planned(text, more_lines=["first"])
    assert not planned(text)
    monkeypatch.setattr(plans, "VERSION", "another")
    assert planned(text)


@pytest.mark.parametrize("harm", ["cut short", "open to others"])
def test_a_kept_plan_that_cannot_be_trusted_is_made_again(planned, harm):
    text = (HALT / "site.toml").read_text()
    planned(text)
    [kept] = Path(os.environ["XDG_CACHE_HOME"], "psdk").glob("plan-*")
    if harm == "cut short":
        kept.write_bytes(kept.read_bytes()[:-1])
    else:
        kept.chmod(0o666)
    assert [planned(text), planned(text)] == [True, False]


@pytest.mark.parametrize("rule", ["route-unused", "section-bobbing"])
def test_an_incident_with_node_numbers_goes_on_with_a_delay_and_a_count(rule, db):
    """Commit 6cd3973 exported these from the simulated samples, from amid that rule's finding."""
    path = Path(__file__).with_name("released") / f"{rule}.zip"
    assert unpack(path, db)["warnings"] == []
    with zipfile.ZipFile(path) as file, psdk.open(db) as centre:
        written = [row for row in json.loads(file.read("findings.json")) if row["rule"] == rule]
        assert centre.findings().filter(rule=rule).height == len(written) > 0
