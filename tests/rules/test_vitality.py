"""Cases worked out from docs/concepts/rules.md. tests/test_properties.py covers the breadth."""

import pytest

import psdk
from tests.support import clock, ingest, log, write

COMPARED = ("rule", "severity", "subject", "start", "raised", "end", "caused_by")
SITE = """
[site]
id = "s"
[[element]]
id = "T"
kind = "section"
inputs.clear = { antivalent = ["a", "b"] }
[[element]]
id = "W"
kind = "point"
inputs = { left = "l", right = "r" }
[[module]]
id = "M"
lines = ["l", "r"]
"""


@pytest.fixture
def findings(db, tmp_path):
    def findings(*rows):
        rows = [f"08:00:{row}" for row in (*rows, "59,end,ACTIVE")]
        ingest(db, log(tmp_path / "log.csv", *rows), site=write(tmp_path / "site.toml", SITE))
        with psdk.open(db) as centre:
            found = centre.findings().select(COMPARED)
        return [
            (rule, severity, subject, *(time and clock(time)[6:] for time in times), cause)
            for rule, severity, subject, *times, cause in found.rows()
        ]

    return findings


def test_a_disagreement_must_outlast_the_timeout(findings):
    assert findings(
        *("00,a,ACTIVE", "00,b,PASSIVE"),
        *("01,b,ACTIVE", "01.500,b,PASSIVE"),
        *("02,b,ACTIVE", "02.501,b,PASSIVE"),
    ) == [("pair-disagrees", "malfunction", "T", "02.000", "02.500", "02.501", None)]


def test_unknown_inputs_do_not_end_an_episode(findings):
    assert findings(
        *("00,l,ACTIVE", "00,r,ACTIVE", "05,l,UNKNOWN", "09,l,ACTIVE", "12,r,PASSIVE")
    ) == [("element-invalid", "malfunction", "W", "00.000", "00.500", "12.000", None)]


def test_a_line_that_stays_invalid_after_its_module_is_back_raises_its_own_alarm(findings):
    assert findings("00,l,INVALID", "00,r,INVALID", "05,l,ACTIVE") == [
        ("input-invalid", "malfunction", "W", "00.000", "00.000", None, None),
        ("module-removed", "malfunction", "M", "00.000", "00.000", "05.000", None),
    ]


def test_a_module_that_bounces_still_explains_its_lines(findings):
    found = findings(
        *("00,l,INVALID", "00.02,r,INVALID", "05,l,ACTIVE", "05.01,l,INVALID"),
        *("20,l,ACTIVE", "20.02,r,PASSIVE"),
    )
    assert found[0] == (
        *("input-invalid", "malfunction", "W", "00.000", "00.000", "20.020", "module-removed"),
    )


def test_with_one_channel_out_the_skew_of_the_others_is_no_new_alarm(findings):
    found = findings(
        *("00,l,ACTIVE", "00,r,PASSIVE", "01,l,INVALID,1", "01,r,INVALID,1"),
        *("05,l,PASSIVE,2", "05.002,l,PASSIVE,3", "09,l,ACTIVE,2", "09,l,ACTIVE,3"),
    )
    assert len(found) == 4
    assert [finding for finding in found if not finding[-1]] == [
        ("module-removed", "fault", "M", "01.000", "01.000", None, None)
    ]


def test_chatter_needs_ten_changes_within_ten_seconds(findings):
    def toggles(line, count):
        return [f"{n:02},{line},{('PASSIVE', 'ACTIVE')[n % 2]}" for n in range(count + 1)]

    assert findings(*sorted(toggles("nine", 9) + toggles("ten", 10) + toggles("l", 10))) == [
        ("line-chatter", "note", "ten", "01.000", "10.000", "11.000", None),
        # A wired line is judged by its meaning: from its first drop to 10 s after its last return.
        ("point-lost-detection", "fault", "W", "02.000", "19.000", "19.000", None),
    ]
