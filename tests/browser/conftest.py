import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30_000)


@pytest.fixture(scope="session")
def browser():
    """The system's Chromium, or else the one that `playwright install chromium` fetched."""
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    # To a browser, console.test is an insecure origin, like a cluster on a private network.
    hosts = "--host-resolver-rules=MAP console.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=[hosts])


@pytest.fixture
def page(browser):
    """A fresh profile. An uncaught error in the console's scripts fails the test."""
    context = browser.new_context(viewport={"width": 1100, "height": 640})
    page, errors = context.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    context.close()
    assert errors == []
