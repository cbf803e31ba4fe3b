"""The built-in rules against their own tests, which are data in rules/builtin/tests/."""

import re
from functools import cache

import pytest

import psdk
from psdk.analysis import rule_runs
from psdk.rules import reference, rulebook, testing
from psdk.rules.language.pack import BUILT_IN, built_in
from tests.support import ROOT, ingest

FILES = {
    path.stem: testing.load_tests(path, built_in())
    for path in sorted((BUILT_IN / "tests").glob("*.toml"))
}
CASES = [
    pytest.param(bench, test, id=f"{name}: {test.rule[0]}: {test.name}")
    for name, bench in FILES.items()
    for test in bench.tests.test
]


def cases_of(rule):
    return [test for bench in FILES.values() for test in bench.tests.test if rule in test.rule]


def expected(test, rule):
    return [finding for finding in test.findings if (finding.rule or test.rule[0]) == rule]


@pytest.mark.parametrize(("bench", "test"), CASES)
def test_case(bench, test):
    assert testing.differences(test, *testing.played(bench, test, built_in())) == []


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_the_first_case_of_each_file_with_a_run_for_each_step(name):
    bench = FILES[name]
    test = bench.tests.test[0]
    assert testing.differences(test, *testing.played(bench, test, built_in(), cut=True)) == []


@pytest.mark.parametrize("rule", built_in().rules)
def test_each_rule_has_a_case_that_fires_a_near_miss_and_one_with_missing_data(rule):
    own = [test for test in cases_of(rule) if test.rule[0] == rule]
    fires, near, missing = (
        [test for test in own if test.name.startswith(words)]
        for words in ("Fires", "Near miss", "Missing data")
    )
    assert fires and near and missing
    assert all(expected(test, rule) for test in fires)
    assert any(finding.says for test in fires for finding in expected(test, rule))
    # What units and telegrams leave out is not there to be seen in a step.
    if not any(step.events or step.telegrams for test in own for step in test.steps):
        assert any(step.unknown or step.invalid for test in missing for step in test.steps)


def test_each_cause_is_seen_to_explain_each_of_its_effects():
    pairs = {(rule.id, effect) for rule in built_in().rules.values() for effect in rule.explains}
    seen = {
        (finding.caused_by, effect)
        for _, effect in pairs
        for test in cases_of(effect)
        for finding in expected(test, effect)
    }
    # A lost rack's modules are lost too, and it is they that are named as the cause of these.
    assert pairs - seen == {("rack-lost", "input-invalid"), ("rack-lost", "channel-disagrees")}


STATED = [rule.id for rule in built_in().rules.values() if rule.each]


@cache
def copies():
    """A user's files with a copy of each rule. With new ids, none can lean on a built-in fact."""
    texts = {}
    for name in STATED:
        text = rulebook.built_in_source([name]).replace(f'id = "{name}"', f'id = "my-{name}"', 1)
        for fact in re.findall(r'\[\[fact\]\]\nid = "(.+)"', text):
            text = re.sub(rf'\b(id|fact) = "{fact}"', rf'\1 = "my-{fact}"', text)
        texts[f"{name}.toml"] = text
    return built_in().with_files(texts)


@pytest.mark.parametrize("rule", STATED)
@pytest.mark.slow
def test_a_users_copy_of_a_rule_finds_what_its_test_expects(rule):
    bench, test = next(
        (bench, test)
        for bench in FILES.values()
        for test in bench.tests.test
        if test.rule[0] == rule and test.name.startswith("Fires")
    )
    findings = [
        finding.model_copy(update={"rule": None, "caused_by": None})
        for finding in expected(test, rule)
    ]
    test = test.model_copy(update={"rule": [f"my-{rule}"], "findings": findings})
    assert testing.differences(test, *testing.played(bench, test, copies())) == []


def test_the_reference_page_is_up_to_date():
    assert (ROOT / "docs/reference/rule-reference.md").read_text() == reference.page(), (
        "make reference"
    )


@pytest.mark.slow
def test_a_history_gives_the_same_findings_in_one_window_and_in_many(monkeypatch, db):
    sample = ROOT / "sample_logs" / "szombathely"
    ingest(db, sample / "log.csv", site=sample / "site.toml")

    def found():
        with psdk.open(db) as centre:
            return centre.findings().rows()

    plain = found()
    monkeypatch.setattr(rule_runs, "CHUNK", 150)
    assert found() == plain and len(plain) > 50
