"""A real browser, for the replay page."""

import os
import shutil

import pytest

QUIET = ["background-networking", "component-update", "sync", "quic"]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not on the path")
    flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def tab(browser):
    """Opening one costs more than most tests do."""
    return browser.new_page()


@pytest.fixture
def show(tab, tmp_path):
    """Open some HTML from a file. Any error, dialog or request fails the test."""
    address, trouble = (tmp_path / "page.html").as_uri(), []
    listeners = dict.fromkeys(("console", "pageerror", "dialog"), lambda what: trouble.append(what))
    listeners["request"] = lambda request: request.url == address or trouble.append(request.url)
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.set_viewport_size({"width": 1366, "height": 768})
    tab.emulate_media(color_scheme="light")

    def opened(html):
        (tmp_path / "page.html").write_text(html, "utf-8")
        tab.goto(address)
        return tab

    yield opened
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not trouble
