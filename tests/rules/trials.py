"""Plays a few records through rules, with the bench that users' rule tests have."""

from datetime import UTC, datetime

from psdk.model.site.description import Site
from psdk.rules import testing
from psdk.rules.engine.state import failures
from tests.support import micros

_ZERO = micros(datetime(2026, 1, 1, tzinfo=UTC))


def steps(script):
    """In "10 +A -B, 12 ?A", A picks up and B drops at second 10, and A is unknown from 12."""
    marks = {"active": "+", "passive": "-", "unknown": "?"}
    return [
        {"at_s": float(second)}
        | {key: [word[1:] for word in words if word[0] == mark] for key, mark in marks.items()}
        for second, *words in map(str.split, script.split(","))
    ]


def findings(pack, site_text, script, *, rules=None, active=(), numbers=None, cut=False):
    """The findings in the order of their raising, with times in seconds and lines by name."""
    site, played = Site.parse(site_text, "site.toml"), steps(script)
    test = {
        "name": "trial",
        "rule": list(rules or pack.rules),
        "numbers": numbers or {},
        "steps": played,
        "until_s": played[-1]["at_s"] + 100,
        "findings": [],
    }
    tests = testing.RuleTests.model_validate({"active": list(active), "test": [test]})
    found, memory = testing.played(testing.Bench(tests, site, None), tests.test[0], pack, cut=cut)
    assert failures(memory).is_empty()
    names = site.line_names()
    return [
        row
        | {key: row[key] and (row[key] - _ZERO) / 1e6 for key in ("start", "raised", "end")}
        | {"lines": [names[line] for line in row["lines"]]}
        for row in found.to_dicts()
    ]
