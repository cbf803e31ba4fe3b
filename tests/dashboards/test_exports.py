"""An export says what the page says."""

import csv
from datetime import datetime

import pytest
from playwright.sync_api import expect

from tests.dashboards.browsing import expect_refusals, exported, stands_at
from tests.support import HALT, ingest, log, run_json


def test_an_information_comes_with_its_value(page, halt, start):
    url = start("serve", "--db", halt).url
    page.goto(f"{url}/inputs?at=2026-03-02T08:05:01&q=T2")
    expect(page.locator("#lines")).to_contain_text("clear: invalid")
    heading, *rows = exported(page, "main")
    columns = [heading.index(name) for name in ("Line", "Element state", "Information")]
    assert [[row[n] for n in columns] for row in rows] == [
        ["T2.a", "invalid", "clear: invalid"],
        ["T2.b", "invalid", "clear: invalid"],
    ]

    page.goto(f"{url}/replay?at=2026-03-02T08:01:02&select=W1")
    expect(page.locator("#subject [data-wired]").first).to_contain_text("left: false")
    heading, first, *_ = exported(page, "#subject .foot")
    assert first[heading.index("Information")] == "left: false"


@pytest.fixture
def ticking(page, db, start, tmp_path):
    """The replay, in the middle of ten minutes with a record each second."""
    rows = [f"08:{n // 60:02}:{n % 60:02},L,{n % 2}" for n in range(600)]
    ingest(db, log(tmp_path / "log.csv", *(f"{row}," for row in rows)), site=HALT / "site.toml")
    page.goto(f"{start('serve', '--db', db).url}/replay?at=2026-03-02T08:05")
    stands_at(page, "08:05:00.000")
    expect(page.locator("#records [data-phase=now]")).to_be_visible()


def test_the_inputs_that_are_listed_or_those_of_any_period(page, ticking):
    listed = page.locator("#records .when").all_inner_texts()
    assert 10 < len(listed) < 600
    assert [row[0][11:23] for row in exported(page, "#records-card")[1:]] == listed

    page.get_by_role("button", name="More…").click()
    page.get_by_label("From", exact=True).fill("early")
    page.click("dialog [data-export=csv]")
    expect(page.locator("dialog [role=alert]")).to_contain_text("'early' is not a time")
    expect_refusals(page, 400)
    page.get_by_label("From", exact=True).fill("2026-03-02 08:01")
    page.get_by_label("To", exact=True).fill("2026-03-02 08:09")
    assert len(exported(page, "dialog")[1:]) == 8 * 60 + 1


def test_a_sheet_names_its_zone_and_can_be_imported_elsewhere(page, ticking, tmp_path):
    assert exported(page, "#records-card", "xlsx")[0][0] == "Time (Europe/Budapest)"
    for form in ("csv", "xlsx"):
        with page.expect_download() as saved:
            page.click(f"#records-card [data-export={form}]")
        saved.value.save_as(tmp_path / f"inputs.{form}")
    ingest(tmp_path / "other.duckdb", tmp_path / "inputs.xlsx", timezone="Europe/Helsinki")
    events = run_json("events", "--db", tmp_path / "other.duckdb")
    with (tmp_path / "inputs.csv").open(encoding="utf-8-sig") as file:
        assert [datetime.fromisoformat(row["time"]) for row in events] == [
            datetime.fromisoformat(row["Time"]) for row in csv.DictReader(file)
        ]
