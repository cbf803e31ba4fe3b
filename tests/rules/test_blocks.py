"""Users' rules give the reference's findings, and no cut of history changes any rule's."""

import re
from collections import Counter
from contextlib import closing

import polars as pl
import pytest
from hypothesis import given, settings

from psdk.analysis import rule_runs
from psdk.analysis.rule_runs import ScheduledRun
from psdk.records import BEGINNING
from psdk.rules.language.conditions import Condition
from psdk.rules.language.pack import Pack, built_in
from psdk.rules.language.rule import Rule
from psdk.store.store import Store
from tests.reference.blocks import BlockReference
from tests.reference.random_rules import GRID, SHAPES, rule_scenarios
from tests.strategies import RANDOMS, ROUNDS, examples_of, unshrunk
from tests.support import ROOT, ingest, moment, write

COMPARED = ("rule", "severity", "subject", "start", "raised", "end", "message")


def historic(db, pack, until):
    with closing(Store(db, write=True)) as store, store.reading() as history:
        findings, failures = rule_runs.analyse(history, pack, BEGINNING, until)
    assert failures.rows() == []
    return findings


def scheduled(db, pack, ticks, chance):
    """The findings after each tick, with restarts between some."""
    store = Store(db, write=True)
    try:
        run = ScheduledRun(store, pack, "all")
        for tick in sorted(ticks):
            if chance.random() < 0.25:
                store.close()
                store = Store(db, write=True)
                run = ScheduledRun(store, pack, "all")
            list(run.catch_up(tick))
            assert run.failing() == {}
            yield tick, run.ended_findings(BEGINNING).vstack(run.open_findings())
    finally:
        store.close()


@settings(max_examples=4)
@given(rule_scenarios(), RANDOMS)
@pytest.mark.slow
def test_random_rules_give_the_findings_of_the_reference(tmp_path_factory, scenario, chance):
    site, rules, records = scenario
    reference, folder = BlockReference(site, rules, records), tmp_path_factory.mktemp("rules")
    db = folder / "store.duckdb"
    rows = "".join(
        f"{moment(time).isoformat()},{line},{state}\n" for time, line, _, state in records
    )
    log = write(folder / "log.csv", "time,line,state\n" + rows)
    ingest(db, log, site=write(folder / "site.toml", site))
    pack, end = Pack({}, {}).with_files({"random.toml": rules}), records[-1][0] + 60 * GRID

    def check(findings, until):
        found, right = Counter(findings.select(COMPARED).rows()), Counter(reference.findings(until))
        wrong = {"extra": list(found - right)[:5], "missing": list(right - found)[:5]}
        assert not any(wrong.values()), f"until {until}: {wrong}"

    check(historic(db, pack, end), end)
    # Some runs are a microsecond or one step long, so that timers run out with no new record.
    first, second = (chance.choice(records)[0] for _ in range(2))
    entered = chance.choice([time for time, line, _, _ in records if line == "t2"])
    ticks = {
        end,
        first - 1,
        first,
        second,
        second + 1,
        *(entered + n * GRID for n in (0, 1, 2, 3, 5)),
    }
    for tick, findings in scheduled(db, pack, ticks, chance):
        check(findings, tick)


@pytest.mark.slow
def test_the_random_rules_use_every_key_and_each_block_finds_something():
    scenarios = examples_of(rule_scenarios(), 6)
    used = {key for _, rules, _ in scenarios for key in re.findall(r"(\w+) = ", rules)}
    blocks = {
        name: Rule.model_fields[name].annotation.__args__[0] for name in BlockReference.BLOCKS
    }
    tables = (Condition, *blocks.values())
    keys = {field.alias or name for table in tables for name, field in table.model_fields.items()}
    # These are for built-in conditions and events, which have tests of their own.
    built_in_only = {"condition", "event", "limit"}
    # test_blames.py has these, which change how a finding is told and not whether there is one.
    telling = {"began", "blames"}
    # test_language.py has these, which can be true with no record at all.
    fixed = {"surely", "wired", "exists", "type", "share", "where", "if_unwired", "reason"}
    assert keys - used == built_in_only | telling | fixed
    others = {"id", "severity", "message", "about", "advice", "each", "subjects", "numbers"}
    tested_apart = {"explains", "masked", "leads_to", "blames", "lagging", "doubted"}
    assert set(Rule.model_fields) - others - tested_apart == set(blocks)
    found = (
        row
        for scenario in scenarios
        for row in BlockReference(*scenario).findings(scenario[2][-1][0])
    )
    assert {row[0].replace("-", " ") for row in found} == set(SHAPES)


EXTRA = """
[[element]]
id = "Extra"
kind = "section"
inputs.clear = "Extra.clear"
"""


def in_full(findings):
    return sorted(findings.rows(), key=repr)


@pytest.mark.parametrize("name", ["riijarvi", "szombathely", "d70-etcs"][: max(1, ROUNDS)])
@unshrunk(1)
@given(RANDOMS)
@pytest.mark.slow
def test_no_cut_and_no_rebuild_changes_what_the_catalogue_finds(tmp_path_factory, name, chance):
    sample, folder = ROOT / "sample_logs" / name, tmp_path_factory.mktemp("catalogue")
    db = folder / "store.duckdb"
    ingest(db, sample / "log.csv", site=sample / "site.toml")
    with closing(Store(db, write=True)) as store, store.reading() as history:
        end, old_lines = history.recorded_until, len(history.catalog.names)
    whole = historic(db, built_in(), end)
    field = whole.filter(
        whole["rule"].is_in([rule.id for rule in built_in().rules.values() if rule.each])
    )
    assert whole["rule"].n_unique() >= 3

    # The site is rebuilt while a delay runs, or a finding is open. Nothing that it judges changes.
    start, raised, over = chance.choice(field.select("start", "raised", "end").rows())
    since = chance.choice([(start + raised) // 2, raised, (raised + (over or end)) // 2])
    text = (sample / "site.toml").read_text()
    first = text.index("[[element]]")
    site = write(folder / "site.toml", text[:first] + EXTRA + text[first:])
    ingest(db, site=site, effective_from=moment(since).isoformat())

    edges = [time for row in whole.select("start", "raised", "end").rows() for time in row if time]
    ticks = {end, *(time + chance.choice([-1, 0, 1]) for time in chance.sample(edges, 5))}
    *_, (_, cut) = scheduled(db, built_in(), {min(tick, end) for tick in ticks}, chance)
    # A finding about the whole site names all its lines, and so the new one too.
    cut = cut.with_columns(pl.col("lines").list.filter(pl.element().ne(old_lines)))
    assert in_full(cut) == in_full(whole)
