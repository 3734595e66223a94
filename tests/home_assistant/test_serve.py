"""`morrow serve` as a process, reading a real Home Assistant's sensors and setting its entities."""

import subprocess
import sys
import time

import pandas as pd

from tests.home_assistant.test_outputs import BATTERY, INVERTER
from tests.servers import wait_for


def test_it_controls_on_live_readings_and_hands_back_when_they_fail_and_at_a_stop(real, write_site, tmp_path):
    hours = pd.date_range(end=pd.Timestamp.now("UTC").floor("h"), periods=14 * 24 + 1, freq="h")[:-1]
    real.import_statistics("sensor.house", "W", "power", mean=pd.Series(500 + 10 * hours.hour, hours))
    real.client.set_state("sensor.house_soc", "90", {"unit_of_measurement": "%"})

    def source(entity):
        return {"source": {"type": "home_assistant", "entity": entity, "url": real.url}}

    def reads(text):
        nonlocal reading
        reading = text

    def comes_to(is_own):
        def is_so():
            assert process.poll() is None, (tmp_path / "said.txt").read_text()
            # A sensor that is never reported again counts as frozen.
            real.client.set_state("sensor.house", reading, {"unit_of_measurement": "W"})
            time.sleep(0.2)
            return (real.text(INVERTER["mode"]) == "Self use") == is_own

        wait_for(is_so, 300)

    site = write_site(
        series={"load": source("sensor.house"), "soc": source("sensor.house_soc")},
        assets={
            "house": {"type": "load", "power_kw": "load"},
            "battery": BATTERY,
            "grid": {"type": "grid", "buy_price": 0.3},
        },
        forecast={"preset": "naive"},
        nightly={"levels": {"battery": "soc"}},
        serve={
            "control": True,
            "min_interval": "1s",
            "stale_after": "15s",
            "home_assistant": {"url": real.url, "assets": {"battery": INVERTER}},
        },
    )
    reading = "700"
    command = [sys.executable, "-m", "pipelines", "serve", site, "--port", "0", "--out", tmp_path / "out"]
    with (tmp_path / "said.txt").open("w") as said:
        process = subprocess.Popen(command, stdout=said, stderr=said)
    try:
        comes_to(is_own=False)
        for _ in range(20):  # a value that is only repeated outlasts stale_after
            real.client.set_state("sensor.house", reading, {"unit_of_measurement": "W"})
            time.sleep(1)
            assert real.text(INVERTER["mode"]) != "Self use"
        reads("unavailable")
        comes_to(is_own=True)
        reads("900")
        comes_to(is_own=False)
        process.terminate()
        assert process.wait(120) == 0
    finally:
        process.kill()
    assert real.text(INVERTER["mode"]) == "Self use"
    assert real.token not in (tmp_path / "said.txt").read_text()
