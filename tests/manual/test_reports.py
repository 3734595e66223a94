"""Opens each kind of report, as the manual's commands wrote it, in a real browser on a phone's screen."""

import json

import pytest

from pipelines.cli.main import COMMANDS
from pipelines.reports.page import Page, bars, line
from tests.manual.pages import page_with

WITHOUT_REPORT = ("init", "fetch", "serve", "ui", "schema", "models", "tune", "send", "probe")
KINDS = [
    *(name for name in COMMANDS if name not in WITHOUT_REPORT),
    "sweep",
]
LOOK = """
const finish = arguments[0];
const plots = [...document.querySelectorAll('.plot')];
const marks = '.trace path[d], .trace .point, .heatmaplayer image';
requestAnimationFrame(() => setTimeout(() => finish({
    plots: plots.length,
    blank: plots.filter(plot => !plot.querySelector(marks)).map(plot => plot.id),
    squeezed: plots.filter(plot => {
        const area = plot.querySelector('.nsewdrag')?.getBoundingClientRect();
        return area && (area.width < 150 || area.height < 100);
    }).map(plot => plot.id),
    overflow: document.documentElement.scrollWidth - screen.width,
    text: document.body.innerText,
})));
"""


def look_at(browser, path):
    """What is wrong with a page, and what was found on it."""
    for log in ("browser", "performance"):
        browser.get_log(log)
    own = path.resolve().as_uri()
    browser.get(own)
    found = browser.execute_async_script(LOOK)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"]
    if path.is_symlink():  # a tracked report shares its store's plotting library
        asked = [url for url in asked if not (url.startswith("file:") and url.endswith("/plotly.min.mjs"))]
    faults = {
        "errors": [entry["message"] for entry in browser.get_log("browser") if entry["level"] == "SEVERE"],
        "requests": [url for url in asked if url != own and not url.startswith("data:")],
    }
    faults |= {key: found[key] for key in ("blank", "squeezed", "overflow")}
    return {key: value for key, value in faults.items() if value}, found


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_is_drawn_offline_and_fits_a_phone(browser, follow, kind):
    faults, found = look_at(browser, follow(page_with(kind)) / f"{kind}.html")
    assert faults == {} and found["plots"] > 0


def test_users_text_stays_text(browser, tmp_path):
    name = "</script><img src=absent.png><b>" + "long" * 30
    page = Page(name, name)
    page.figures([(name, name)])
    page.warnings([name])
    page.table([[name, 1.0]], [name, name])
    page.plot([line([0, 1], [1, 2], name[:40]), bars([0, 1], [1, 2], "b")], name[:40])
    (tmp_path / "report.html").write_text(page.html(), "utf-8")
    faults, found = look_at(browser, tmp_path / "report.html")
    assert faults == {} and found["text"].count(name[:32]) >= 8


def test_these_checks_can_fail(browser, tmp_path):
    html = '<div class="plot" id="p" style="width: 900px">a</div><img src="absent.png"><script>no()</script>'
    (tmp_path / "bad.html").write_text(html)
    assert set(look_at(browser, tmp_path / "bad.html")[0]) == {"errors", "requests", "blank", "overflow"}


def test_on_a_phone_a_swipe_scrolls_and_a_long_legend_leaves_the_plot_its_height(browser, tmp_path):
    page = Page("Plots")
    for count in (1, 14, 1):
        page.plot([line([0, 1], [index, 2], f"a rather long name, number {index}") for index in range(count)])
    (tmp_path / "report.html").write_text(page.html(), "utf-8")
    assert look_at(browser, tmp_path / "report.html")[0] == {}
    areas = "[...document.querySelectorAll('.nsewdrag')].map(area => area.getBoundingClientRect())"
    plain, crowded, _ = browser.execute_script(f"return {areas}")
    assert crowded["height"] > 0.9 * plain["height"]

    x_range = "return document.querySelector('.plot').layout.xaxis.range"
    before, (x, y) = browser.execute_script(x_range), (plain["x"] + 60, plain["bottom"] - 20)
    for kind, moved in (
        ("touchStart", 0),
        *(("touchMove", step) for step in range(10, 200, 20)),
        ("touchEnd", None),
    ):
        touches = [] if moved is None else [{"x": x + moved / 3, "y": y - moved}]
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
    assert browser.execute_script(x_range) == before and browser.execute_script("return scrollY") > 50


def test_what_is_folded_is_printed(browser, tmp_path):
    page = Page("Bill")
    with page.folded("January"):
        page.table([["Energy", 1.0]], ["Charge", "Cost"])
    (tmp_path / "report.html").write_text(page.html(), "utf-8")
    browser.get((tmp_path / "report.html").as_uri())
    is_shown = []
    for media in ("print", ""):
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
        is_shown.append(browser.execute_script("return document.querySelector('td').checkVisibility()"))
    assert is_shown == [True, False]
