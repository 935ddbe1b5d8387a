"""By keyboard, on a phone, and in the dark."""

import pytest
from playwright.sync_api import expect

from tests.web.driver import Workbench

UNNAMED = """() => [...document.querySelectorAll("main :is(input, select, textarea, button)")]
  .filter((control) => control.checkVisibility() && !control.labels.length && !control.ariaLabel)
  .filter((control) => !(control.matches("button") && control.innerText))
  .map((control) => control.outerHTML)"""
COLORS = """(names) => names.map((name) => {
  const probe = document.body.appendChild(document.createElement("i"));
  probe.style.color = `var(--${name})`;
  return getComputedStyle(probe).color.match(/\\d+/g).map(Number);
})"""


def tab_to(bench, control):
    for _ in range(60):
        bench.page.keyboard.press("Tab")
        if control.evaluate("control => control === document.activeElement"):
            return
    pytest.fail(f"Tab never reaches {control}")


def test_the_keyboard_alone_will_do(simple):
    keyboard = simple.page.keyboard
    tab_to(simple, simple.control("/system/arrival_rate"))
    keyboard.type("0.5")
    expect(simple.figure("Mean wait")).to_have_text("1 s")
    tab_to(simple, simple.button("Add start threshold"))
    keyboard.press("Enter")
    expect(simple.control("/system/start_threshold")).to_be_focused()
    # Waiting for a second customer adds half the time between arrivals.
    expect(simple.figure("Mean wait")).to_have_text("2 s")

    tab_to(simple, simple.tab("Performance"))
    for key, tab in [("ArrowRight", "Sweep"), ("End", "Optimise"), ("ArrowRight", "Performance")]:
        keyboard.press(key)
        expect(simple.tab(tab)).to_be_focused()
        expect(simple.tab(tab)).to_have_attribute("aria-selected", "true")
        assert simple.settled().page.evaluate(UNNAMED) == []


def test_it_fits_a_phone_and_keeps_the_answer_in_sight(visit):
    bench = visit(Workbench.link(), viewport={"width": 340, "height": 560}, has_touch=True).settled()
    bench.control("/system/arrival_rate").fill("0.5")
    glance = bench.page.get_by_role("button", name="Time in system, p99: 9.21")
    expect(glance).to_be_in_viewport()
    glance.tap()
    expect(bench.figure("Mean wait")).to_be_in_viewport()
    bench.button("Pin to compare").tap()
    for tab in ("Performance", "Sweep", "Optimise"):
        bench.tab(tab).tap()
        expect(bench.settled().page.locator("canvas").first).to_be_visible()
        assert not bench.is_wider_than_the_screen(), tab


def luminance(color):
    red, green, blue = (c / 255 / 12.92 if c <= 10 else ((c / 255 + 0.055) / 1.055) ** 2.4 for c in color)
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_text_has_enough_contrast(visit, scheme):
    page = visit(Workbench.link(), color_scheme=scheme).page
    inks = map(luminance, page.evaluate(COLORS, ["ink", "muted", "accent", "danger"]))
    grounds = ["page", "surface", "accent-wash", "danger-wash", "caution-wash"]
    grounds = [luminance(color) for color in page.evaluate(COLORS, grounds)]
    assert (grounds[0] < 0.1) == (scheme == "dark")
    for ink in inks:
        assert min((max(ink, ground) + 0.05) / (min(ink, ground) + 0.05) for ground in grounds) >= 4.5
