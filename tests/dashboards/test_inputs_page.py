"""The field inputs page in a real browser."""

from playwright.sync_api import expect

from tests.dashboards.browsing import expect_refusals, go_to
from tests.support import ingest, log


def purple_lines(page):
    return page.eval_on_selector_all(
        "tr[data-line]",
        """rows => rows.filter(row => {
            const [red, green, blue] = getComputedStyle(row).backgroundColor.match(/\\d+/g);
            return red - green > 15 && blue - green > 15;
        }).map(row => row.dataset.line)""",
    )


def test_any_past_moment(page, halt, start):
    centre = start("serve", "--db", halt)
    page.goto(f"{centre.url}/inputs?at=2026-03-02T08:06:30+01:00")
    expect(page.locator("tr[data-line]")).to_have_count(19)
    assert purple_lines(page) == ["T2.a", "T2.b", "X1.proceed", "X1.stop", "X2.proceed", "X2.stop"]

    page.set_viewport_size({"width": 375, "height": 700})
    assert page.locator("tr[data-line]").first.bounding_box()["height"] < 35
    assert page.evaluate("document.documentElement.scrollWidth") == 375

    t2 = page.locator("[data-element=T2]")
    go_to(page, "08:05:00.499")
    expect(t2).to_have_attribute("data-state", "clear")
    assert purple_lines(page) == []
    go_to(page, "2026-03-02 08:05:00.500")
    expect(t2).to_have_attribute("data-state", "invalid")
    page.click("#next")
    expect(page.locator("#moment")).to_have_text("2026-03-02 08:06:00.000")

    page.get_by_text("By channel").click()
    expect(page.locator("tbody").first).to_contain_text("rack R1, module R1.M2")
    page.fill("input#search", "x2")
    expect(page.locator("tr[data-line]")).to_have_count(2)
    page.reload()
    expect(page.locator("tr[data-line][data-state=INVALID]")).to_have_count(2)
    expect(page.locator("#moment")).to_have_text("2026-03-02 08:06:00.000")

    go_to(page, "2026-03-03 00:00")
    expect(page.locator("#remark")).to_contain_text("The recording ends at 2026-03-02 08:09:00")
    go_to(page, "tomorrow")
    expect(page.locator(".error")).to_contain_text("'tomorrow' is not a time")
    expect(page.locator("tr[data-line]")).to_have_count(0)
    expect_refusals(page, 400)


def test_live(page, serve, rack):
    page.goto(f"{serve().url}/inputs")
    t2 = page.locator("[data-element=T2]")
    expect(t2).to_have_attribute("data-state", "clear")
    rack.set(2, False, False)
    expect(t2).to_have_attribute("data-state", "invalid")
    assert purple_lines(page) == ["T2.a", "T2.b"]


def test_names_stay_text_and_channels_show(page, db, start, tmp_path):
    name = "<img src=x onerror=alert(1)>[a](b)"
    rows = [f"08:00:00,{name},{state},{n}" for n, state in enumerate(["1", "INVALID", "1"], 1)]
    ingest(db, log(tmp_path / "log.csv", *rows))
    page.goto(start("serve", "--db", db).url + "/inputs")
    expect(page.locator("tr[data-line] td").first).to_have_text(name)
    expect(page.locator("tr[data-line] .state")).to_have_text(
        ["ACTIVE", "ACTIVE", "INVALID", "ACTIVE"]
    )


def test_the_real_recording(page, db, start, td_data):
    ingest(db, td_data / "all-areas-2026-03-17.jsonl", td_data / "M1.json")
    page.goto(start("serve", "--db", db).url + "/inputs?at=2026-03-17T21:25:00Z")
    expect(page.locator("#counts")).to_contain_text("30,472 lines, 16,608 known5,527 ACTIVE")
    page.click("#page-on")
    expect(page.locator("#page")).to_contain_text("Page 2 of 318")
    page.fill("input#search", "Q7:26")
    states = [("PASSIVE", "ACTIVE")[bit] for bit in (0, 1, 1, 0, 1, 1, 1, 1)]
    expect(page.locator("tr[data-line] .state")).to_have_text(states)
    page.fill("input#search", "M1: signal")
    expect(page.locator("tr[data-line]").first).to_contain_text("Signal")
