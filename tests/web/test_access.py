"""By keyboard, on a phone, and in the dark."""

import pytest
from playwright.sync_api import expect

from tests.web.driver import MM2, PHONE, Workbench

UNNAMED = """() => [...document.querySelectorAll("main :is(input, select, textarea, button)")]
  .filter((control) => control.checkVisibility() && !control.labels.length && !control.ariaLabel)
  .filter((control) => !(control.matches("button") && control.innerText))
  .map((control) => control.outerHTML)"""
CUT_BOXES = """() => [...document.querySelectorAll("main input:not([type])")]
  .filter((box) => !box.id.endsWith("/label") && box.checkVisibility() && box.scrollWidth > box.clientWidth)
  .map((box) => box.id)"""
RECORD_CUT_TEXT = """() => {
  const { fillText } = CanvasRenderingContext2D.prototype;
  Object.assign(window, { drawn: 0, cut: [] });
  CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
    const { actualBoundingBoxLeft: left, actualBoundingBoxRight: right } = this.measureText(text);
    const ends = [x - left, x + right].map((end) => this.getTransform().transformPoint({ x: end, y }).x);
    if (text && (Math.min(...ends) < 0 || Math.max(...ends) > this.canvas.width)) window.cut.push(text);
    window.drawn++;
    return fillText.call(this, text, x, y);
  };
}"""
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
    simple.page.get_by_label("Start from").focus()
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
    for key, tab in [("ArrowRight", "Sweep"), ("End", "Staffing"), ("ArrowRight", "Performance")]:
        keyboard.press(key)
        expect(simple.tab(tab)).to_be_focused()
        expect(simple.tab(tab)).to_have_attribute("aria-selected", "true")
        assert simple.settled().page.evaluate(UNNAMED) == []


@pytest.mark.slow
def test_on_a_phone_the_results_come_first_and_nothing_is_cut_off(visit):
    # Axis labels of five and six digits.
    system = MM2 | {"arrival_rate": "100000/s", "service": {"type": "exponential", "mean": "10us"}}
    bench = visit(Workbench.link(system), **PHONE).settled()
    expect(bench.figure("Time in system, p99")).to_be_in_viewport()
    bench.page.evaluate(RECORD_CUT_TEXT)
    bench.button("Pin to compare").tap()
    for tab in ("Performance", "Sweep", "Optimise", "Timeline", "Staffing"):
        bench.tab(tab).tap()
        expect(bench.settled().page.locator("canvas").first).to_be_visible()
        expect(bench.page.locator("#results :is(.figures, .card)").first).to_be_in_viewport()
        for turn in ("#to-inputs", "#to-results"):
            assert not bench.is_wider_than_the_screen(), tab
            assert bench.page.evaluate(CUT_BOXES) == [], tab
            assert bench.page.evaluate(UNNAMED) == [], tab
            bench.page.locator(turn).tap()
    drawn, cut = bench.page.evaluate("[window.drawn, window.cut]")
    assert drawn > 100
    assert cut == []

    # The answer stays in sight during an edit, and an error leads back to its box.
    bench.go().settled().button("Edit the inputs").tap()
    bench.control("/system/arrival_rate").fill("0.5")
    expect(bench.page.get_by_role("button", name="Time in system, p99: 9.21")).to_be_in_viewport()
    bench.control("/system/service/mean").fill("-1")
    expect(bench.error("/system/service/mean")).not_to_be_empty()
    bench.page.locator("#to-results").tap()
    bench.problem.get_by_role("button", name="Mean").tap()
    expect(bench.control("/system/service/mean")).to_be_focused()


def test_a_range_shows_the_whole_of_each_number(simple):
    simple.tab("Sweep").click()
    for end, value in {"from": "1000000/week", "to": "1234567/week", "step": "0.0123456"}.items():
        simple.control(f"/vary/arrival_rate/{end}").fill(value)
    assert simple.page.evaluate(CUT_BOXES) == []


def luminance(color):
    red, green, blue = (c / 255 / 12.92 if c <= 10 else ((c / 255 + 0.055) / 1.055) ** 2.4 for c in color)
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


@pytest.mark.parametrize("scheme", ["dark", "light"])
def test_text_has_enough_contrast(simple, scheme):
    page = simple.page
    page.emulate_media(color_scheme=scheme)
    inks = map(luminance, page.evaluate(COLORS, ["ink", "muted", "accent", "danger"]))
    grounds = ["page", "surface", "accent-wash", "danger-wash", "caution-wash"]
    grounds = [luminance(color) for color in page.evaluate(COLORS, grounds)]
    assert (grounds[0] < 0.1) == (scheme == "dark")
    for ink in inks:
        assert min((max(ink, ground) + 0.05) / (min(ink, ground) + 0.05) for ground in grounds) >= 4.5
