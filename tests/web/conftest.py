import contextlib
import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import PATIENCE, running_server
from tests.web.driver import MM2, Workbench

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


class Pages:
    """Opens pages, and notes each script error, policy violation and request to another host."""

    def __init__(self, browser):
        self.browser, self.faults = browser, []

    def _on_console(self, message):
        if message.type == "error" and not REFUSAL.match(message.text):
            self.faults.append(message.text)

    def open(self, url, fragment, **options):
        options.setdefault("viewport", {"width": 1400, "height": 900})
        context = self.browser.new_context(permissions=["clipboard-read", "clipboard-write"], **options)
        page = context.new_page()
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", self._on_console)
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("request", lambda request: url in request.url or self.faults.append(request.url))
        page.goto(f"{url}/{fragment}")
        return Workbench(page)


@pytest.fixture(scope="module")
def pages(browser):
    return Pages(browser)


@pytest.fixture(scope="module")
def shared(pages, server):
    return pages.open(server.url, Workbench.link()).settled()


@pytest.fixture
def visit(pages, shared, server):
    """Opens a link: in the module's shared page, unless it has a service or options of its own."""
    pages.faults.clear()
    with contextlib.ExitStack() as stack:

        def open_page(fragment="", url=None, **options):
            if not (url or options):
                return shared.follow(fragment)
            bench = pages.open(url or server.url, fragment, **options)
            stack.callback(bench.page.context.close)
            return bench

        yield open_page
    shared.page.unroute_all()
    assert pages.faults == []


@pytest.fixture
def simple(visit):
    """M/M/1 at load 0.8, whose time in the system is exponential with a mean of 5 s."""
    return visit(Workbench.link()).settled()


@pytest.fixture
def pool(visit):
    """M/M/2 at load 0.5."""
    return visit(Workbench.link(MM2)).settled()
