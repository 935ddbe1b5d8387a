import contextlib
import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import PATIENCE, running_server
from tests.web.driver import Workbench

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"
# The browser logs every refusal, and the tests provoke these on purpose.
REFUSAL = re.compile(r"Failed to load resource: the server responded with a status of (400|401|422|503)")


@pytest.fixture(scope="session")
def server():
    with running_server() as running:
        yield running


# Playwright keeps an event loop running, which must not reach the tests of other modules.
@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        if os.environ.get("CI") == "true":
            pytest.fail("chromium is not installed, and CI may skip no test")
        pytest.skip("chromium is not installed")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE.split())


@pytest.fixture
def visit(browser, server):
    """Opens pages. A script error, a policy violation or a request to another host fails the test."""
    faults = []

    def on_console(message):
        if message.type == "error" and not REFUSAL.match(message.text):
            faults.append(message.text)

    with contextlib.ExitStack() as stack:

        def open_page(fragment="", url=server.url, **options):
            options.setdefault("viewport", {"width": 1400, "height": 900})
            context = browser.new_context(permissions=["clipboard-read", "clipboard-write"], **options)
            page = stack.enter_context(context).new_page()
            page.set_default_timeout(1000 * PATIENCE)
            page.on("console", on_console)
            page.on("pageerror", lambda error: faults.append(error.stack))
            page.on("request", lambda request: url in request.url or faults.append(request.url))
            page.goto(f"{url}/{fragment}")
            return Workbench(page)

        yield open_page
    assert faults == []


@pytest.fixture
def simple(visit):
    """M/M/1 at load 0.8, whose time in the system is exponential with a mean of 5 s."""
    return visit(Workbench.link()).settled()
