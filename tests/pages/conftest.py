import shutil
from pathlib import Path

import pytest
from playwright.sync_api import Error, expect, sync_playwright

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        try:
            running = playwright.chromium.launch(executable_path=path, args=_QUIET)
        except Error:
            if path or Path(playwright.chromium.executable_path).exists():
                raise
            pytest.skip("there is no Chromium; install it, or see tests/support/get-chromium")
        yield running


@pytest.fixture
def page(browser):
    """It fails its test if it logs an error, or asks for anything beyond loopback."""
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.set_default_timeout(90_000)
        page.errors, local = [], ("http://127.0.0.1:", "file:", "data:", "blob:")
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: request.url.startswith(local) or page.errors.append(request.url))
        yield page
    assert page.errors == []
