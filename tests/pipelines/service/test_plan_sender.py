"""The nightly plan, sent to an inverter with no live readings."""

from pipelines.common.state import State
from pipelines.service.plan_sender import PlanSender
from pipelines.service.simulated_site import SimulatedClock
from pipelines.site import load_site
from tests.pipelines.outputs.modbus_server import SunSpecInverter
from tests.pipelines.service.house import BATTERY, PRICE, seconds


def test_the_nightly_plan_is_sent_step_by_step_and_handed_back_when_it_ends(
    morrow, write_site, tmp_path, monkeypatch
):
    """A load of 1 kW: the battery's 6 kWh are bought before 06:00, and cover six dear hours."""
    monkeypatch.setattr("pipelines.outputs.plan_files.schedule_report", lambda *_: "")
    clock = SimulatedClock(seconds("2025-01-06T22:00"))
    assets = {
        "house": {"type": "load", "power_kw": 1},
        "battery": BATTERY,
        "grid": {"type": "grid", "buy_price": PRICE},
    }
    with SunSpecInverter(clock, battery_w=2000) as inverter:
        serve = {"control": True, "modbus": {"url": inverter.url, "assets": {"battery": {}}}}
        path = write_site(assets=assets, plan={"horizon": "1d"}, serve=serve)
        sender = PlanSender(load_site(path), State.of(path), tmp_path / "out", clock, inline=True)
        assert sender.turn() == "waiting"
        done = morrow("nightly", path, "--now", "2025-01-06T22:00", "--out", "out", "--no-track", "--send")
        assert done.code == 0 and "already being sent" in done.said
        stored_kwh = []
        for hour in range(24):
            clock.now = seconds("2025-01-07") + 3600 * hour
            assert sender.turn() == "controlling"
            least_kw, most_kw = inverter.window_kw()
            kwh = stored_kwh[-1] if hour else 0
            stored_kwh.append(min(max(kwh - min(max(1, least_kw), most_kw), 0), 6))
        assert (stored_kwh[5], stored_kwh[-1]) == (6, 0)
        inverter["124.StorCtl_Mod"] = 2
        clock.now += 3600
        assert (sender.turn(), inverter["124.StorCtl_Mod"], sender.close()) == ("waiting", 0, [])
