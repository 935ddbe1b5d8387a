"""What a user does on the workbench, and reads from it."""

import base64
import csv
import json
import zlib

from playwright.sync_api import expect

MM1 = {"model": "mg1", "arrival_rate": 0.8, "service": {"type": "exponential", "mean": 1}}

_DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


class Workbench:
    def __init__(self, page):
        self.page = page

    @staticmethod
    def link(system=MM1, **changes):
        """A share link of version 1, written without the page's help."""
        report = {"quantiles": [0.5, 0.99], "tail_at": []}
        state = {"view": "solve", "time_unit": "s", "system": system, "report": report} | changes
        return "#v1=" + base64.urlsafe_b64encode(zlib.compress(json.dumps(state).encode())).decode().rstrip(
            "="
        )

    @staticmethod
    def state_in(link):
        return json.loads(zlib.decompress(base64.urlsafe_b64decode(link.partition("#v1=")[2] + "==")))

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
        head = self.page.get_by_role("rowheader", name=label, exact=True)
        return self.page.get_by_role("region", name=table).locator("tr", has=head).locator("td")

    def chart(self, title):
        """The series and marks of a chart, once it is on a canvas."""
        card = self.page.locator(".card", has=self.page.get_by_role("heading", name=title, exact=True))
        expect(card.locator("canvas")).to_be_visible()
        chart = json.loads(card.locator("chart-plot").evaluate("plot => JSON.stringify(plot.chart)"))
        return chart | {"series": {series["name"]: series for series in chart["series"]}}

    def entries(self):
        """What each box and list of the form and the question holds, by its id."""
        controls = self.page.locator(":is(#system, #report, #question) :is(input, select, textarea)")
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

    def drop(self, name, text):
        self.page.evaluate(_DROP, [name, text])

    def is_wider_than_the_screen(self):
        return self.page.evaluate(
            "document.documentElement.scrollWidth > document.documentElement.clientWidth"
        )
