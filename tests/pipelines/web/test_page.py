"""The operator's page in Chromium, on a phone's screen."""

import json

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
