"""From an empty store to the replay of one's own log, in a real browser."""

from playwright.sync_api import expect

from tests.dashboards.browsing import exported, stands_at
from tests.support import HALT, write

MARKUP = "<img src=x onerror=alert(1)>"
FORMULA = "=1+2"


def test_a_log_with_a_doubt_and_no_site(page, db, start, tmp_path):
    centre = start("serve", "--db", db)
    page.goto(centre.url)
    page.get_by_role("link", name="Upload a log").click()
    rows = ["Zeit;Eingang;Zustand", "02/03/2026 08:00:00;Kő;1", "02/03/2026 08:00:01;Kő;0"]
    rows += [f"02/03/2026 08:00:{n:02};L;{n % 2}" for n in range(2, 40)]
    rows.append("02/03/2026 08:01:00;L;perhaps")
    page.set_input_files("#files", write(tmp_path / "log.csv", "\n".join(rows) + "\n"))
    expect(page.locator("#status .error")).to_contain_text("--date-order")

    page.get_by_label("--date-order").select_option("dmy")
    preview = page.locator(".preview")
    expect(preview).to_contain_text("40 records, from 2026-03-02 08:00:00.000")
    expect(preview).to_contain_text("1 row cannot be read")
    expect(preview).to_contain_text("perhaps")
    assert centre.get("/api/v1/events") == []

    page.click("#import")
    expect(page.locator("#stored")).to_contain_text("40 new, 0 already known, 1 rejected")
    page.get_by_role("link", name="Open the replay").click()
    expect(page.locator("#diagram")).to_contain_text("There is no site file")
    line = page.locator("#timing [data-line=Kő]")
    expect(line).to_have_attribute("data-state", "ACTIVE")
    page.keyboard.press("ArrowRight")
    expect(line).to_have_attribute("data-state", "PASSIVE")


def test_names_stay_text(page, db, start, tmp_path):
    def renamed(name):
        text = (HALT / name).read_text().replace("T2.a", FORMULA).replace('"T2"', f'"{MARKUP}"')
        return write(tmp_path / name, text.replace("Example halt", MARKUP))

    centre = start("serve", "--db", db)
    page.goto(f"{centre.url}/upload")
    page.set_input_files("#site-file", renamed("site.toml"))
    expect(page.locator("#import")).to_be_visible()
    page.set_input_files("#files", renamed("log.csv"))
    expect(page.locator(".preview")).to_contain_text("49 records")
    page.click("#import")
    page.get_by_role("link", name="Open the replay").click()
    stands_at(page, "08:00:00.000")
    page.keyboard.press("Shift+ArrowRight")
    stands_at(page, "08:05:00.000")
    expect(page.locator("#subject h2")).to_contain_text(MARKUP)
    expect(page.locator("#site")).to_contain_text(MARKUP)
    expect(page.locator(f"[data-element='{MARKUP}']")).to_contain_text(MARKUP[:8])
    expect(page.locator("#findings")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0

    lines = {form: exported(page, "#subject .foot", form) for form in ("csv", "xlsx")}
    assert [row[1] for row in lines["csv"][1:]] == [f"'{FORMULA}", "T2.b"]
    # A formula would be read as its value.
    assert [row[1] for row in lines["xlsx"][-2:]] == [FORMULA, "T2.b"]

    page.get_by_role("link", name="Analytics").click()
    expect(page.locator("[data-table=report-exceptions]")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
