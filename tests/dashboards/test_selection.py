"""What the replay says of the thing that is selected, and how one gets back from a jump."""

from playwright.sync_api import expect

from tests.dashboards.browsing import expect_refusals, go_to, stands_at
from tests.support import ROOT, ingest, until


def test_what_is_wrong_shows_before_the_validity_timeout(page, halt, start):
    page.goto(f"{start('serve', '--db', halt).url}/replay?at=2026-03-02T08:05:00&select=T2")
    card, findings = page.locator("#subject"), page.locator("#subject [data-holds]")
    expect(card.locator(".scroll .tag").first).to_have_text("clear")
    expect(card).to_contain_text("The lines of “clear” disagree")
    expect(findings).to_have_attribute("data-holds", "plug-removed")
    expect(findings).to_contain_text("Check the element's plug")
    for time, number in (("08:05:00.500", 1), ("08:04:59.999", 0)):
        go_to(page, time)
        expect(card).to_contain_text(f"as at 2026-03-02 {time}")
        expect(card).not_to_contain_text("disagree.")
        expect(findings).to_have_count(number)


def test_a_whole_site_and_a_whole_module(page, db, start):
    """The sample has a power cut at 07:33, and its module VE3 has 15 lines."""
    sample = ROOT / "sample_logs" / "szombathely"
    ingest(db, sample / "log.csv", site=sample / "site.toml")
    url = start("serve", "--db", db).url
    page.goto(f"{url}/replay?at=2026-03-02T07:33:10&select=szombathely")
    expect(page.locator("#subject [data-holds]")).to_have_attribute("data-holds", "supply-lost")
    expect(page.locator("#subject h2")).to_have_text("szombathely site")
    expect(page.locator("#subject .empty")).to_have_count(0)
    page.goto(f"{url}/replay?at=2026-03-02T07:45:10&select=VE3")
    expect(page.locator("#timing [data-line]")).to_have_count(15)


def test_back_undoes_a_jump_and_a_refused_time_can_be_put_right(page, halt, start):
    def arrives(time):
        stands_at(page, time)
        until(lambda: time in page.evaluate("location.href"))

    page.goto(f"{start('serve', '--db', halt).url}/replay?at=2026-10-25T02:30")
    expect(page.locator("#remark")).to_contain_text("+01:00")
    page.click("#next")
    page.click("#play")
    expect(page.locator("#remark")).to_contain_text("+01:00")
    expect(page.locator("#at")).to_have_value("2026-10-25T02:30")
    expect_refusals(page, 400)

    go_to(page, "2026-03-02 08:01:02")
    arrives("08:01:02.000")
    page.keyboard.press("ArrowRight")
    arrives("08:01:04.000")
    page.keyboard.press("Shift+ArrowRight")
    arrives("08:05:00.000")
    go_to(page, "08:08")
    arrives("08:08:00.000")
    for time, selected in (("08:05:00.000", "T2 section"), ("08:01:04.000", "Selection")):
        with page.expect_event("load"):
            page.evaluate("history.back()")
        arrives(time)
        expect(page.locator("#subject h2")).to_have_text(selected)
