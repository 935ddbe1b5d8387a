"""What a user does on the workbench, and reads from it."""

import base64
import csv
import json
import os
import shutil
import subprocess
import zlib
from pathlib import Path

import pytest
from playwright.sync_api import expect

MM1 = {"model": "mg1", "arrival_rate": 0.8, "service": {"type": "exponential", "mean": 1}}
MM2 = MM1 | {"model": "multi_server", "arrival_rate": 1, "servers": 2}
"""A third of its customers wait, for an exponential time with a mean of 1 s."""
EXAMPLES = Path(__file__).parents[2] / "examples"
PHONE = {"viewport": {"width": 390, "height": 750}, "has_touch": True}

_FOLLOW = """(fragment) => {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  for (const id of ["inputs", "toast"]) document.getElementById(id).replaceChildren();
  history.pushState(null, "", `/${fragment}`);
  dispatchEvent(new PopStateEvent("popstate"));
}"""
_DROP = """([name, bytes]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def run_curl(command, folder=None, **environment):
    if not shutil.which("curl"):
        pytest.skip("curl is not installed")
    environment |= {"PATH": os.environ["PATH"]}
    done = subprocess.run(["sh"], input=command.encode(), env=environment, cwd=folder, capture_output=True)
    return json.loads(done.stdout)


class Workbench:
    def __init__(self, page):
        self.page = page

    @staticmethod
    def link(system=MM1, version=2, **changes):
        """A share link, written without the page's help."""
        report = {"quantiles": [0.5, 0.99], "tail_at": []}
        state = {"view": "solve", "time_unit": "s", "system": system, "report": report}
        state |= {"method": "auto"} if version > 1 else {}
        packed = base64.urlsafe_b64encode(zlib.compress(json.dumps(state | changes).encode()))
        return f"#v{version}={packed.decode().rstrip('=')}"

    @staticmethod
    def state_in(link):
        return json.loads(zlib.decompress(base64.urlsafe_b64decode(link.partition("=")[2] + "==")))

    def follow(self, fragment):
        """Opens a link in the page as it stands, which is far quicker than loading a new one."""
        self.page.evaluate(_FOLLOW, fragment)
        expect(self.page.locator("#inputs > *").first).to_be_attached()
        return self

    def go(self, *system, **changes):
        return self.follow(self.link(*system, **changes))

    def settled(self):
        expect(self.page.locator("#results[aria-busy=false]:not(.outdated)")).to_be_attached()
        return self

    def control(self, pointer):
        return self.page.locator(f'[id="{pointer}"]')

    def error(self, pointer):
        return self.control(f"{pointer}:error")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def tab(self, name):
        return self.page.get_by_role("tab", name=name)

    @property
    def problem(self):
        return self.page.locator("#problem")

    def figure(self, label):
        term = self.page.get_by_text(label, exact=True)
        return self.page.locator(".figures > div", has=term).locator("dd").first

    def row(self, table, label):
        head = self.page.get_by_role("rowheader", name=label, exact=True).or_(
            self.page.get_by_role("rowheader").filter(has=self.page.get_by_text(label, exact=True))
        )
        return self.page.get_by_role("region", name=table, exact=True).locator("tr", has=head).locator("td")

    def chart(self, title):
        """The series and marks of a chart, once it is on a canvas."""
        card = self.page.locator(".card", has=self.page.get_by_role("heading", name=title, exact=True))
        expect(card.locator("canvas")).to_be_visible()
        chart = json.loads(card.locator("chart-plot").evaluate("plot => JSON.stringify(plot.chart)"))
        return chart | {"series": {series["name"]: series for series in chart["series"]}}

    def track(self, title):
        """The series of one of the charts that share a time axis, by name."""
        figure = self.page.locator(".tracks figure", has=self.page.get_by_role("heading", name=title))
        expect(figure.locator("canvas")).to_be_visible()
        chart = json.loads(figure.locator("chart-plot").evaluate("plot => JSON.stringify(plot.chart)"))
        return {series["name"]: series | {"range": chart["x"]["range"]} for series in chart["series"]}

    def steps(self, title, name):
        return [step["value"] for step in self.track(title)[name]["steps"]]

    def request(self):
        """The body of the current tab's request."""
        return json.loads(self.copied("Copy as curl").partition("<<'JSON'\n")[2].removesuffix("JSON\n"))

    def entries(self):
        """What each box and list of the form and the question holds, by its id."""
        controls = self.page.locator(":is(#inputs, #question) :is(input, select, textarea)")
        return dict(controls.evaluate_all("all => all.map((control) => [control.id, control.value])"))

    def copied(self, name):
        self.page.locator("#toast").evaluate("toast => toast.replaceChildren()")
        self.button(name).click()
        expect(self.page.locator("#toast")).to_contain_text("copied")
        return self.page.evaluate("navigator.clipboard.readText()")

    def csv(self):
        with self.page.expect_download() as download:
            self.button("Download CSV").click()
        return list(csv.DictReader(download.value.path().read_text().splitlines()))

    def drop(self, name, content):
        self.page.evaluate(_DROP, [name, list(content.encode() if isinstance(content, str) else content)])

    def is_wider_than_the_screen(self):
        return self.page.evaluate(
            "document.documentElement.scrollWidth > document.documentElement.clientWidth"
        )
