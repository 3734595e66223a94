"""The operator's page in Chromium, on a phone's screen."""

import json

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.pipelines.outputs.stand_ins import EntityInverter
from tests.pipelines.processes import wait_until

LOOK = """return {
    text: document.body.innerText,
    overflow: document.documentElement.scrollWidth - screen.width,
    drawn: ['planned', 'realised'].map(k => document.querySelectorAll(`.chosen path.${k}[d^=M]`).length),
}"""


def test_an_operator_logs_in_reads_the_plan_and_pauses(browser, served):
    name = "</script><img src=absent.png>" + "long" * 20
    site = served("a-token-for-a-test", name=name)

    def shown(words):
        return wait_until(lambda: words in (found := browser.execute_script(LOOK))["text"] and found, 60)

    browser.get(site.url)
    browser.find_element("id", "token").send_keys("a-token-for-a-test\n")
    shown("In control")
    for log in ("browser", "performance"):
        browser.get_log(log)
    browser.refresh()
    found = shown("charge at 2.00 kW")
    assert (found["overflow"], found["drawn"]) == (0, [4, 4])
    # Against its own mode, the first hour's 2 kWh of charge have cost 0.20 and saved nothing yet.
    for words in (name, "A kWh costs 0.100 EUR now", "−0.20 EUR", "3.00 kW", "Posted readings"):
        assert words in found["text"]
    browser.find_element("css selector", "[data-day='1']").click()
    assert shown("Tuesday 7 January")["drawn"] == [4, 0]
    browser.find_element("id", "pause").click()
    shown("Resume")
    assert site.house.command.mode == "own"
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"]
    assert asked and [url for url in asked if not url.startswith((site.url, "data:"))] == []
    assert [entry["message"] for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    browser.get("about:blank")


@pytest.fixture
def shown(browser):
    """Waits until the page has some words, and returns all of its text."""
    yield lambda words: wait_until(
        lambda: words in (text := browser.execute_script(LOOK)["text"]) and text, 30
    )
    browser.get("about:blank")


def test_the_page_says_only_what_a_failing_output_has_confirmed(
    browser, served, shown, home_assistant, monkeypatch
):
    inverter = EntityInverter(home_assistant, lambda: 0)
    site = served(serve={"home_assistant": inverter.settings()})
    browser.get(site.url)
    assert "It has confirmed that it is to charge at 2.00 kW" in shown("In control")
    site.house.post(meter=1.5)
    shown("attery: charging at 0.50 kW")  # what the meter shows, and not what it was told

    inverter.answer = 500
    site.house.wait(1)
    assert "HTTP 500" in shown("Not confirmed") and browser.title == "test: Not confirmed"
    ActionChains(browser).double_click(browser.find_element("id", "pause")).perform()
    text = shown("Morrow is paused. The equipment has not confirmed the hand-back")
    assert inverter.mode == "charge" and "runs in its own mode" not in text and "Resume" in text
    assert site.get("/health").json()["status"] == "unconfirmed"

    inverter.answer = None
    site.house.wait(1)
    assert "charge at" not in shown("The equipment runs in its own mode until you resume").lower()
    assert inverter.mode == "own" and site.house.service.stored.is_paused

    monkeypatch.setattr(site.house.service, "pause", lambda _: 1 / 0)
    wait_until(lambda: browser.find_element("id", "pause").get_attribute("aria-disabled") == "false")
    browser.find_element("id", "pause").click()
    shown("It could not be resumed")
    site.house.wait(1)
    assert "It could not be resumed" in shown("05:33")  # so it has outlasted a refresh

    monkeypatch.setattr("pipelines.service.overview.overview", lambda _: 1 / 0)
    shown("Morrow does not answer")
    assert browser.title == "test: No answer"


def test_an_operator_overrides_looks_back_by_keyboard_and_logs_out(browser, served, shown):
    site = served("a-token-for-a-test", minutes=60, start="2025-01-06T23:00")
    site.house.post(load=1, charge=0)
    browser.get(f"{site.url}/login")
    browser.find_element("id", "token").send_keys("a-token-for-a-test\n")
    shown("Charge until 03:00, to 100%")

    browser.execute_script("getSelection().selectAllChildren(document.querySelector('#next li'))")
    selected = browser.execute_script("return getSelection().toString()")
    site.house.wait(1)
    shown("00:01")
    assert "Charge" in selected == browser.execute_script("return getSelection().toString()")

    browser.find_element("id", "choice").send_keys("Hold")
    browser.execute_script("document.getElementById('until').value = '05:00'")
    browser.find_element("css selector", "#override button").click()
    # Of six cheap hours, one and the minute that has passed are left: 3.97 kWh are lost, at 0.20 each.
    assert "Expected cost: 0.79 EUR" in shown("Hold until 05:00") and site.house.command.mode == "hold"
    assert "Charge from 05:00 to 06:00, to 34%" in shown("You asked for this")
    browser.find_element("css selector", "[data-undo]").click()
    wait_until(lambda: not site.house.service.stored.overrides)

    browser.find_element("id", "earlier").click()
    assert "Jan 2025" in shown("Monday 6 January")
    browser.find_element("css selector", "#days svg").send_keys(Keys.END)
    shown("23:00 1.00, plan 1.00")

    browser.find_element("css selector", "#logout button").click()
    shown("Enter this site's token")
    browser.get(site.url)
    shown("Enter this site's token")
