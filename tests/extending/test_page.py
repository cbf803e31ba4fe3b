"""A page, added to a copy of the source as one file, its script and one registration."""

from playwright.sync_api import expect

from tests.dashboards.conftest import browser as browser
from tests.dashboards.conftest import page as page


def test_a_new_page_is_in_the_menu_and_its_script_reaches_its_route(extend, start, halt, page):
    extend()
    page.goto(start("serve", "--db", halt).url + "/alarms")
    page.get_by_role("link", name="Zone").click()
    expect(page.locator("#zone")).to_have_text("Europe/Budapest")
    expect(page).to_have_title("Zone · PSDK")
