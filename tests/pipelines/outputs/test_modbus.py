"""Modbus against pymodbus servers that behave as inverters, with pysunspec2 as an independent reader."""

import json
from contextlib import ExitStack

import pytest
import yaml
from pytest import approx
from sunspec2.device import Model
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from pipelines.common.errors import InputError
from pipelines.outputs.group import OutputGroup
from pipelines.outputs.set_points import SetPoint
from pipelines.service.simulated_site import SimulatedClock
from pipelines.site import load_site
from pipelines.sources.modbus import sunspec
from pipelines.sources.modbus.register_map import FOLDER, load_map
from tests.pipelines.outputs.modbus_server import SunSpecInverter, VictronGx

ASSETS = {
    "battery": {"type": "battery", "capacity_kwh": 10, "min_kwh": 1, "charge_kw": 5, "discharge_kw": 4},
    "roof": {"type": "pv", "power_kw": 1, "rated_kw": 6},
}
CHARGE, CURTAIL = SetPoint("charge", -2.5, 3, 7), SetPoint("curtail", 1.5)
NO_TIMER = {124: {"WChaMax": 5000, "WChaMax_SF": 0, "StorCtl_Mod": 0, "InOutWRte_SF": -2}}
NO_TIMER[124] |= {"InWRte": 10000, "OutWRte": 10000}


@pytest.fixture
def clock():
    return SimulatedClock(1_736_121_600)


@pytest.fixture
def started(clock):
    with ExitStack() as stack:
        yield lambda kind, **keys: stack.enter_context(kind(clock, **keys))


@pytest.fixture
def commanded(write_site, clock):
    """Returns a function that sends set-points to a server's assets, and returns the status."""
    with ExitStack() as stack:

        def connect(server, **assets):
            serve = {"control": True, "modbus": {"url": server.url, "assets": assets}}
            outputs = OutputGroup(load_site(write_site(assets=ASSETS, serve=serve)), assets, inline=True)
            stack.callback(outputs.close)

            def send(intent="controlling", after=10, **points):
                clock.now += after
                return outputs.send(clock.now, intent, points).status

            send.outputs = outputs
            return send

        yield connect


def test_the_offsets_types_and_scale_factors_are_those_of_pysunspec2():
    for number, points in sunspec.POINTS.items():
        theirs = Model(number).points
        for name, (offset, kind, exponent) in points.items():
            point = theirs[name]
            their_kind = point.pdef["type"].replace("enum", "uint").replace("bitfield", "uint")
            assert (point.offset, their_kind) == (offset, kind), (number, name)
            assert (theirs[point.sf].offset if point.sf else None) == exponent, (number, name)
    assert {
        name: (Model(1).points[name].offset, Model(1).points[name].len) for name in sunspec.TEXTS
    } == sunspec.TEXTS


def test_each_mode_is_written_in_model_124_as_pysunspec2_reads_it(started, commanded):
    inverter = started(SunSpecInverter)
    send, reader = (
        commanded(inverter, battery={}),
        SunSpecModbusClientDeviceTCP(1, "127.0.0.1", inverter.port),
    )
    reader.scan()
    storage = reader.models[124][0]
    for point, bits, most_in, most_out in [
        (CHARGE, 3, 50, -50),
        (SetPoint("discharge", 1), 3, -20, 20),  # the limits never cross, which the inverter would refuse
        (SetPoint("charge", -9), 3, 100, -100),
        (SetPoint("hold", 0), 2, 100, 0),
        (SetPoint("hold", 1.5, 3, 2), 3, -30, 30),  # it knows no import limit, so it is told to discharge
        (SetPoint("follow_load", 1, charge_limit_kw=0), 1, 0, 100),
        (SetPoint("follow_load", 1), 0, 100, 100),
    ]:
        assert (
            send(battery=point) == "controlling"
            and send.outputs.confirmations["battery"].state == "confirmed"
        )
        storage.read()
        assert (storage.StorCtl_Mod.value, storage.InWRte.cvalue, storage.OutWRte.cvalue) == (
            bits,
            most_in,
            most_out,
        )
    assert (storage.InOutWRte_RvrtTms.value, storage.ChaGriSet.value) == (300, 1)
    reader.close()


def test_the_revert_timer_is_kept_from_running_out_and_hands_back_when_morrow_dies(started, commanded, clock):
    inverter = started(SunSpecInverter)
    send = commanded(inverter, battery={})
    for _ in range(20):
        send(battery=CHARGE, after=50)
    assert inverter.mode == "charge" and len(inverter.written("124.StorCtl_Mod")) == 1
    assert send.outputs[0].health().writes_today == {"battery": (1, 200)}
    clock.now += 300
    assert inverter.mode == "own"


def test_a_limit_that_is_switched_on_unchanged_restarts_the_timer(started, commanded):
    inverter = started(SunSpecInverter)
    send = commanded(inverter, battery={})
    for point in (CHARGE, SetPoint("follow_load", 1)):
        send(battery=point)
    send(battery=SetPoint("follow_load", 1), after=400)
    send(battery=SetPoint("follow_load", 1, charge_limit_kw=5))
    assert inverter.window_kw() == (-5, 5) and inverter["124.StorCtl_Mod"] == 1


def test_a_device_with_no_revert_timer_is_refused_until_that_is_accepted(started, commanded):
    inverter = started(SunSpecInverter, points=NO_TIMER)
    with pytest.raises(
        InputError, match=r"serve.modbus.assets.battery: it has no revert timer.*accept_no_expiry"
    ):
        commanded(inverter, battery={})
    inverter.stop()
    send = commanded(inverter, battery={})  # it cannot be asked at the start
    inverter.start()
    assert send(battery=CHARGE) == "unconfirmed" and inverter.mode == "own"
    assert "accept_no_expiry" in send.outputs.faults()[0]
    send = commanded(inverter, battery={"accept_no_expiry": True})
    assert send(battery=CHARGE) == "controlling" and inverter.mode == "charge"
    assert send.outputs.cautions == ["battery has no expiry: if Morrow dies, its last command stands."]


def test_pv_is_curtailed_and_a_hybrids_limit_counts_its_battery(started, commanded):
    inverter = started(SunSpecInverter)
    send = commanded(inverter, battery={}, roof={})
    send(roof=CURTAIL, battery=SetPoint("hold", 0))
    assert (inverter.output_limit_kw(), inverter["123.WMaxLimPct_RvrtTms"]) == (1.5, 300)
    send(roof=CURTAIL, battery=SetPoint("charge", -0.9))
    assert inverter.output_limit_kw() == approx(0.6)
    assert send(roof=SetPoint("run", 4)) == "controlling" and inverter.output_limit_kw() == 6


def test_a_device_of_the_700_models_takes_a_power_and_a_limit(started, commanded):
    controls = {"WSetEna": 0, "WSetMod": 0, "WSet": 0, "WSet_SF": 1, "WSetEnaRvrt": 1, "WSetRvrtTms": 0}
    controls |= {"WMaxLimPctEna": 0, "WMaxLimPct": 1000, "WMaxLimPct_SF": -1}
    controls |= {"WMaxLimPctEnaRvrt": 1, "WMaxLimPctRvrtTms": 0}
    models = {123: None, 124: None, 704: controls, 713: {"WHRtg": 10, "WH_SF": 3, "SoC": 50, "Pct_SF": 0}}
    inverter = started(SunSpecInverter, points=models, modules=False, base=50000)
    send = commanded(inverter, battery={})
    send(battery=CHARGE)
    assert [inverter[f"704.WSet{end}"] for end in ("", "Mod", "Ena", "EnaRvrt", "RvrtTms")] == [
        -250,
        1,
        1,
        0,
        300,
    ]
    assert send("paused") == "paused" and inverter["704.WSetEna"] == 0
    commanded(inverter, roof={})(roof=CURTAIL)
    assert [inverter[f"704.WMaxLimPct{end}"] for end in ("", "Ena", "EnaRvrt", "RvrtTms")] == [250, 1, 0, 300]


def test_victrons_map_regulates_the_grid_in_memory_and_holds_by_a_stored_limit(started, commanded):
    gx, keys = started(VictronGx), {"map": "victron", "accept_no_expiry": True}
    with pytest.raises(InputError, match="no revert timer"):
        commanded(gx, battery={"map": "victron"})
    send, memory = commanded(gx, battery=keys, roof=keys), gx.memory[100]
    send("waiting")
    send(battery=CHARGE, roof=SetPoint("curtail", 1))
    # The net load is 0.7 kW, and the battery is to take 2.5. Of 1 kW of PV, 0.2 are left over.
    assert [memory[address] for address in (2716, 2717, 2704, 2706)] == [0, 3200, 400, 2]
    memory[820] += 1000
    send(battery=CHARGE, roof=SetPoint("curtail", 1))
    assert (memory[2717], memory[2706], send.outputs.confirmations["battery"].state) == (4200, 2, "confirmed")
    assert send.outputs[0].health().writes_today["battery"] == (1, 200)  # the first hand-back
    send(battery=SetPoint("hold", 0))
    assert [memory[address] for address in (2717, 2704, 2706)] == [0, 0, 0xFFFF]
    assert send("paused") == "paused" and memory[2704] == 400


def test_a_users_map_has_its_own_timer_word_order_and_quantities(started, commanded, tmp_path):
    (tmp_path / "maker.yaml").write_text("""
        name: Maker
        device_id: 100
        registers:
          watts: {address: 2700, type: float32, low_word_first: true}
          minutes: {address: 2702}
          floor: {address: 2703, scale: 0.1}
          mode: {address: 2704}
        battery:
          own: {mode: 0, floor: floor_percent}
          hold: {minutes: expiry_min, mode: 3}
          charge: {watts: -power_w, minutes: expiry_min, mode: 1}
          discharge: {watts: power_w, floor: floor_percent, minutes: expiry_min, mode: 2}
    """)
    device = started(VictronGx)
    send = commanded(device, battery={"map": "maker.yaml"})
    send(battery=CHARGE)
    assert [device.memory[100][2700 + at] for at in range(5)] == [0x4000, 0x451C, 5, 100, 1]  # 2500.0
    send(battery=SetPoint("discharge", 1, 2.55))
    assert [device.memory[100][2700 + at] for at in range(5)] == [0, 0x447A, 5, 260, 2]  # 1000.0


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            "hold: {most_discharge: 0}",
            "hold: {most_dis: 0}",
            r"line 2\d: battery.hold.most_dis: there is no such",
        ),
        (
            "hold: {most_discharge: 0}",
            "hold: {most_discharge: -10}",
            "uint16 at a scale of 10 cannot hold -10",
        ),
        ("hold: {most_discharge: 0}", "", "battery: give the writes for hold too"),
        ("charge: {grid_set_point: grid_w}", "charge: {grid_set_point: 2*x}", "give a number, or one of"),
        ("  battery: {address: 842", "  store: {address: 842", "grid_w needs the readings grid and battery"),
        ("volatile: true", "volatil: true", "grid_set_point.volatil: unknown key"),
        ("address: 843", "address: 400843", "readings.charge.address.0: Input should be less"),
    ],
)
def test_a_fault_in_a_map_is_named_with_its_line(tmp_path, old, new, said):
    (tmp_path / "map.yaml").write_text((FOLDER / "victron.yaml").read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=said):
        load_map("map.yaml", tmp_path)


def test_probe_only_reads_and_drafts_a_site_that_fetches(started, morrow, tmp_path):
    inverter = started(SunSpecInverter, base=0)
    inverter.show(load_kw=1.2, pv_kw=3, battery_kw=-2.5, charge_percent=55)
    done = morrow("probe", f"127.0.0.1:{inverter.port}")
    for words in (
        "Device 1: Synthetic Hybrid 6 1.0",
        "pv: 3000 W",
        "battery: -2500 W",
        "grid: 700 W",
        "charge: 55 %",
    ):
        assert words in done.said
    keys = yaml.safe_load(done.stdout)
    assert keys["assets"]["battery"] == {
        "type": "battery",
        "capacity_kwh": 10,
        "charge_kw": 5,
        "discharge_kw": 5,
    }
    assert keys["serve"]["modbus"]["assets"].keys() == {"battery", "pv"} and not keys["serve"]["control"]
    (tmp_path / "site.yaml").write_text(f"name: probed\ntimezone: UTC\n{done.stdout}")
    fetched = json.loads(morrow("fetch", "site.yaml", "--json").stdout)
    assert {source["new_values"] for source in fetched["sources"]} == {1} and inverter.writes == []


def test_probe_tries_the_shipped_maps_and_says_what_it_cannot_reach(started, morrow):
    gx = started(VictronGx)
    found = json.loads(morrow("probe", "127.0.0.1", "--port", gx.port, "--json").stdout)
    readings = {name: value for name, (value, _) in found["devices"][0]["readings"].items()}
    assert readings == {"grid": 300, "load": 1200, "pv": 500, "battery": 400, "charge": 55}
    assert "accept_no_expiry" in " ".join(found["notes"])
    gx.stop()
    done = morrow("probe", "127.0.0.1", "--port", gx.port)
    assert done.code == 2 and "cannot be reached" in done.said
