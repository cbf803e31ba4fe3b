import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import PATIENCE_S, program

expect.set_options(timeout=PATIENCE_S * 1000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        yield browser
        browser.close()


@pytest.fixture
def page(browser, start):
    """A browser page that fails its test on a console error, or a request to anywhere else.

    Requests may only go to a centre. The page is closed before the centres that the test has
    started. A test that has a centre refuse something, or go away, clears `page.errors`.
    """
    page = browser.new_page(viewport={"width": 1600, "height": 1000})
    page.set_default_timeout(PATIENCE_S * 1000)
    page.errors, thrown, urls = [], [], []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: thrown.append(error))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.close()
    assert (thrown, page.errors) == ([], [])
    assert [
        url for url in urls if not url.removeprefix("blob:").startswith("http://127.0.0.1:")
    ] == []
