"""From an empty store to the replay of one's own log, in a real browser."""

from playwright.sync_api import expect

from tests.dashboards.browsing import drawn, exported, stands_at
from tests.support import HALT, ingest, log, run, write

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


def test_a_preview_has_the_offsets_of_the_site_that_comes_along(page, db, start, tmp_path):
    page.goto(f"{start('serve', '--db', db).url}/upload")
    page.set_input_files("#site-file", HALT / "site.toml")
    expect(page.locator("#import")).to_be_visible()
    rows = ["02:50:00+02:00,T2.a,0", "02:10:00+01:00,T2.a,1", "03:30:00+01:00,T2.a,0"]
    text = "time,line,state\n" + "".join(f"2026-10-25 {row}\n" for row in rows)
    page.set_input_files("#files", write(tmp_path / "autumn.csv", text))
    expect(page.locator(".preview > p").first).to_have_text(
        "3 records, from 2026-10-25 02:50:00.000+02:00 to 2026-10-25 03:30:00.000+01:00."
    )
    expect(page.locator(".preview td:first-child").nth(1)).to_contain_text("02:10:00.000+01:00")


def test_an_open_replay_follows_a_new_site_and_a_correction(page, db, start, tmp_path):
    # The store keeps the zone of its first import, so its screens are in UTC until the site comes.
    ingest(db, log(tmp_path / "first.csv", "07:00:00,spare,ACTIVE,"))
    ingest(db, HALT / "log.csv", timezone="Europe/Budapest")
    url = start("serve", "--db", db).url
    # So that nothing is fetched again merely for its age.
    page.add_init_script("const now = performance.now(); performance.now = () => now")
    page.goto(f"{url}/replay?at=2026-03-02T07:05:01Z&line=T2.a")
    expect(page.locator("#diagram")).to_contain_text("There is no site file")
    line = page.locator("#timing [data-line='T2.a'] .value")
    expect(line).to_have_text("PASSIVE07:05:00.000")

    assert run("ingest", "--site", HALT / "site.toml", "--db", db).returncode == 0
    stands_at(page, "08:05:01.000")
    expect(line).to_have_text("PASSIVE08:05:00.000")
    assert drawn(page)[1]["T2"] == "invalid"

    correction = ("correct-clock", "log.csv", "--seconds", "2", "--reason", "slow", "--db", db)
    assert run("sources", *correction).returncode == 0
    expect(page.locator("#station-card [data-element=T2]")).to_have_attribute("data-state", "clear")
    expect(line).to_contain_text("ACTIVE")


def test_from_a_log_alone_to_a_replayed_finding_and_an_adopted_site(page, db, start):
    centre = start("serve", "--db", db)
    page.goto(f"{centre.url}/upload")
    page.set_input_files("#files", HALT.parent / "relay-station" / "log.csv")
    page.click("#import")
    expect(page.locator("#draft")).to_contain_text("5 alarms")
    page.locator("#draft tr", has_text="MT has shown occupied").get_by_role("link").click()
    expect(page.locator("#diagram [data-element=MT]")).to_be_visible()
    expect(page.locator("#findings")).to_contain_text("rests on a draft")

    page.goto(f"{centre.url}/upload")
    page.click("#adopt")
    expect(page.locator("#adopted")).to_be_visible()
    findings = centre.get("/api/v1/findings")
    assert {finding["learned"] for finding in findings} == {False}
