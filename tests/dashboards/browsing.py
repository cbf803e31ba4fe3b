"""The things that a user does in the pages."""

import csv
import io
from datetime import datetime

import fastexcel
from playwright.sync_api import expect


def go_to(page, time):
    page.fill("input#at", time)
    page.press("input#at", "Enter")


def stands_at(page, time):
    """Waits until the replay shows the moment, such as 08:05:00.500 of the samples' day."""
    expect(page.locator("#station-card")).to_have_attribute("data-at", f"2026-03-02T{time}+01:00")


def drawn(page):
    """The replay's moment and its elements, read at one go."""
    at, pairs = page.evaluate(
        """() => [
            document.querySelector("#station-card").dataset.at,
            [...document.querySelectorAll("#station-card [data-element]")].map(
                (node) => [node.dataset.element, node.dataset.state]),
        ]"""
    )
    assert len(dict(pairs)) == len(pairs)
    return at and datetime.fromisoformat(at), dict(pairs)


def exported(page, within, form="csv"):
    """The rows of an export, with the headings first."""
    with page.expect_download() as saved:
        page.locator(f"{within} [data-export={form}]").first.click()
    content = saved.value.path().read_bytes()
    if form == "csv":
        return list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))
    sheet = fastexcel.read_excel(content).load_sheet(0, header_row=None, dtypes="string")
    return [list(row) for row in sheet.to_polars().rows()]


def expect_refusals(page, status, number=1):
    assert [f"status of {status}" in error for error in page.errors] == [True] * number
    page.errors.clear()
