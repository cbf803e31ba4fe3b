"""From the horn to the failed part, in a real browser."""

from datetime import UTC, datetime

from playwright.sync_api import expect

from tests.dashboards.browsing import drawn, exported
from tests.support import HALT, until, write


def test_from_the_horn_to_the_moment(page, start, db, config, rack, panel, tmp_path):
    module = '[[module]]\nid = "R7.M4"\nrack = "R7"\nlines = ["T2.a", "T2.b"]\n'
    site = write(tmp_path / "site.toml", (HALT / "site.toml").read_text() + module)
    centre = start("serve", "--db", db, "--site", site, "--config", config)
    page.goto(centre.url)
    t2 = page.locator("#station-card [data-element=T2]")
    expect(t2).to_have_attribute("data-state", "clear")
    expect(page.locator("#alarms")).to_have_text("No alarm.")
    expect(page.locator("[data-table=sources] tbody")).to_contain_text("answers")

    pulled = datetime.now(UTC)
    rack.set(2, False, False)
    until(lambda: panel.coils() == [0, 0, 1, 1])
    sounded = datetime.now(UTC)
    lit = page.locator("[data-relay][data-on=true]")
    expect(lit).to_have_text(["Lamp lit", "Horn sounds"])
    expect(page.locator("#malfunction-lamp")).to_contain_text("HORN")
    expect(t2).to_have_attribute("data-state", "invalid")
    alarm = page.locator("[data-alarm]")
    expect(alarm).to_have_attribute("data-alarm", "plug-removed:T2")
    expect(alarm.locator("dl")).to_contain_text("RackR7ModuleR7.M4LinesT2.a, T2.b")

    page.click("#silence")
    until(lambda: panel.coils() == [0, 0, 1, 0])
    expect(lit).to_have_text(["Lamp lit"])

    page.get_by_text("Show when it began").click()
    expect(page.locator("#subject h2")).to_have_text("T2 section · rack R7 · module R7.M4")
    expect(page.locator("#subject [data-wired]")).to_have_count(2)
    for row in page.locator("#subject [data-wired]").all():
        expect(row).to_contain_text("PASSIVE")
        expect(row).to_contain_text("R7.M4")
    expect(page.locator("#timing [data-line=T2\\.a]")).to_have_attribute("data-state", "PASSIVE")
    began, _ = drawn(page)
    records = centre.get("/api/v1/events?line=T2.a")
    assert began == datetime.fromisoformat(records[-1]["time"])
    # A record has the time at which its poll was answered.
    assert pulled <= began <= sounded


def test_acknowledging_shelving_and_a_lost_centre(page, serve, rack, panel):
    rack.set(2, False, False)
    centre = serve()
    page.goto(f"{centre.url}/alarms")
    until(lambda: panel.coils() == [0, 0, 1, 1])
    page.get_by_role("button", name="Acknowledge", exact=True).click()
    until(lambda: panel.coils() == [0, 0, 1, 0])

    page.get_by_role("button", name="Shelve…").click()
    page.get_by_label("Reason").fill("=New plug <b>ordered</b>")
    page.get_by_role("button", name="Shelve", exact=True).click()
    until(lambda: panel.coils() == [0, 0, 0, 0])
    expect(page.locator("[data-alarm]")).to_contain_text("=New plug <b>ordered</b>")
    page.get_by_role("button", name="Unshelve").click()
    until(lambda: panel.coils()[2] == 1)

    actions = page.locator("[data-table=journal] td.of-action")
    expect(actions).to_contain_text(["unshelved", "shelved", "acknowledged", "raised", "started"])
    heading, *rows = exported(page, "[data-table=journal]")
    (reason,) = [row[heading.index("Text")] for row in rows if row[1] == "shelved"]
    assert "New plug <b>ordered</b>" in reason
    assert not reason.startswith("=")

    expect(page.locator("#lost")).to_be_hidden()
    assert page.errors == []
    centre.kill()
    expect(page.locator("#lost")).to_be_visible()
    page.goto("about:blank")
    page.errors.clear()
