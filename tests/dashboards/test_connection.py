"""A page says that it has lost the centre only if it has."""

import threading

import pytest
from playwright.sync_api import expect

from psdk.importing.imports import ImportRequest
from psdk.service.config import Config
from psdk.service.running import RunningCentre
from psdk.service.views import tables
from psdk.service.views.page_data import PageData
from tests.dashboards.serving import serving
from tests.support import PATIENCE_S

WATCH = """window.wasLost = false;
window.answers = 0;
new MutationObserver(() => (wasLost ||= Boolean(document.querySelector("body.lost"))))
  .observe(document, { subtree: true, attributeFilter: ["class"] });
new PerformanceObserver((seen) => {
  answers += seen.getEntries().filter((entry) => entry.name.includes("/ui/panel")).length;
}).observe({ type: "resource" });"""


@pytest.fixture
def url(halt):
    with RunningCentre(halt, Config(), ImportRequest()) as centre, serving(centre) as web:
        yield web.url


def hold(monkeypatch, owner, name):
    """Make a function wait whenever the event is not set."""
    free, work = threading.Event(), getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: free.wait(PATIENCE_S) and work(*given))
    return free


def stays_connected(page):
    answers = page.evaluate("answers")
    page.wait_for_function("(least) => wasLost || answers > least", arg=answers + 1)
    return not page.evaluate("wasLost")


def test_a_busy_page_is_not_cut_off_but_a_silent_centre_is(url, page, monkeypatch):
    page.add_init_script(WATCH)
    page.goto(f"{url}/upload")
    expect(page.locator("#lamps")).to_have_text("No live source")
    free = hold(monkeypatch, PageData, "panel")
    with page.expect_request("**/ui/panel*"):
        pass
    # As when a tablet draws a page of charts.
    page.evaluate("() => { for (const end = Date.now() + 4500; Date.now() < end; ); }")
    free.set()
    assert stays_connected(page)

    free.clear()
    expect(page.locator("#lost")).to_be_visible()
    free.set()
    expect(page.locator("#lost")).to_be_hidden()


def test_slow_reports_in_another_tab_leave_a_connection_for_the_lamps(url, browser, monkeypatch):
    """A browser opens six connections to a centre, for all its tabs."""
    free = hold(monkeypatch, tables, "table")
    with browser.new_context() as context:
        context.add_init_script(WATCH)
        lamps, analytics = context.new_page(), context.new_page()
        try:
            lamps.goto(url)
            analytics.goto(f"{url}/analytics")
            expect(analytics.locator("[data-table=rules]")).to_contain_text("Working it out")
            for _ in range(6):
                analytics.click("[data-table=rules] [data-export=csv]")
            assert stays_connected(lamps)
            assert analytics.locator("[data-table] table").count() == 0
        finally:
            free.set()
        expect(analytics.locator("[data-table=rules]")).to_contain_text("plug-removed")
