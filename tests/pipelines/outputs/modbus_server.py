"""pymodbus servers that behave as synthetic inverters. The SunSpec one is laid out by pysunspec2's models."""

import asyncio
import socket
import struct
import threading

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model


class ModbusServer:
    """Serves `memory`, by device and address. `writes` lists time, device, address and words.

    While `refusal` is set, every write gets that exception.
    """

    def __init__(self, clock):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url, self.clock = f"modbus://127.0.0.1:{self.port}", clock
        self.memory, self.writes, self.refusal, self._server = {}, [], None, None
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def accepts(self, device, address, words):
        return True

    def advance(self):
        """Brings timers up to the clock."""

    def _device(self, device):
        async def action(function, start, address, count, registers, words):
            self.advance()
            memory, span = self.memory[device], range(address, address + count)
            if not all(each in memory for each in span):
                return ExcCodes.ILLEGAL_ADDRESS
            if words and (self.refusal or not self.accepts(device, address, words)):
                return self.refusal or ExcCodes.ILLEGAL_VALUE
            if words:
                memory.update(zip(span, words, strict=True))
                self.writes.append((self.clock(), device, address, list(words)))
            registers[address - start : address - start + count] = [memory[each] for each in span]
            return None

        first, last = min(self.memory[device]), max(self.memory[device])
        data = SimData(first, values=[0] * (last - first + 200), datatype=DataType.REGISTERS)
        return SimDevice(device, data, action=action)

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(20)

    def start(self):
        async def listen():
            self._server = ModbusTcpServer(
                list(map(self._device, self.memory)), address=("127.0.0.1", self.port)
            )
            await self._server.serve_forever(background=True)

        if self._server is None:
            self._run(listen())
        return self

    def stop(self):
        if self._server:
            self._run(self._server.shutdown())
            self._run(asyncio.sleep(0))
            self._server = None

    __enter__ = start

    def __exit__(self, *exception):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)


class SunSpecInverter(ModbusServer):
    """A hybrid inverter at device 1, and its grid meter at 200, with the revert timers of models 123 and 124.

    Only a write of a limit restarts a timer, and limits that cross are refused. `points` gives raw values by
    model, in place of the usual ones.
    """

    def __init__(self, clock, battery_w=5000, rated_w=6000, base=40000, points=None, modules=True):
        super().__init__(clock)
        self.places, self._limited_at = {}, {}
        usual = {
            1: {"Mn": "Synthetic", "Md": "Hybrid 6", "Vr": "1.0"},
            103: {"W": 0, "W_SF": 0},
            120: {"WRtg": rated_w // 10, "WRtg_SF": 1, "WHRtg": 1000, "WHRtg_SF": 1},
            123: {"WMaxLimPct": 10000, "WMaxLimPct_SF": -2, "WMaxLimPct_RvrtTms": 0, "WMaxLim_Ena": 0},
            124: {
                "WChaMax": battery_w,
                "WChaMax_SF": 0,
                "StorCtl_Mod": 0,
                "ChaState": 5000,
                "ChaState_SF": -2,
            }
            | {"InWRte": 10000, "OutWRte": 10000, "InOutWRte_SF": -2, "InOutWRte_RvrtTms": 0, "ChaGriSet": 0},
        }
        names = ("MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4")
        if modules:
            usual[160] = {"DCW_SF": 0, "N": 4, "module": [{"IDStr": name, "DCW": 0} for name in names]}
        models = {model: own for model, own in (usual | (points or {})).items() if own is not None}
        self._lay_out(1, base, models)
        self._base = base
        self.add_meter(200)

    def add_meter(self, device):
        self._lay_out(device, self._base, {1: {"Mn": "Synthetic", "Md": "Meter"}, 203: {"W": 0, "W_SF": 0}})

    def show_meter(self, device, kw):
        self.memory[device][self.places["203.W"][1]] = round(1000 * kw) & 0xFFFF

    def _lay_out(self, device, base, models):
        words = [0x5375, 0x6E53]
        for number, values in models.items():
            model = Model(number, data={"ID": number} | values)
            data = model.get_mb()
            own = list(struct.unpack(f">{len(data) // 2}H", data))
            own[1] = len(own) - 2
            points = dict(model.points)
            for place, module in enumerate(model.groups.get("module", [])):
                points[f"DCW{place}"] = module.points["DCW"]
            for name, point in points.items():
                self.places[f"{number}.{name}"] = device, base + len(words) + point.offset, point.len
            words += own
        self.memory[device] = dict(enumerate([*words, 0xFFFF, 0], base))

    def __getitem__(self, name):
        """A raw number, read as signed."""
        device, address, length = self.places[name]
        data = struct.pack(f">{length}H", *(self.memory[device][address + at] for at in range(length)))
        return int.from_bytes(data, "big", signed=True)

    def __setitem__(self, name, raw):
        device, address, _ = self.places[name]
        self.memory[device][address] = round(raw) & 0xFFFF

    def written(self, name):
        """The times at which a point was written."""
        return [time for time, *place, _ in self.writes if tuple(place) == self.places[name][:2]]

    def accepts(self, device, address, words):
        name = next(name for name, place in self.places.items() if place[:2] == (device, address))
        if name in ("124.InWRte", "124.OutWRte"):
            other = self["124.OutWRte" if name == "124.InWRte" else "124.InWRte"]
            if struct.unpack(">h", struct.pack(">H", words[0]))[0] + other < 0:
                return False
        if name in ("124.InWRte", "124.OutWRte", "123.WMaxLimPct"):
            self._limited_at[name[:3]] = self.clock()
        return True

    def advance(self):
        for switch, timer in (
            ("124.StorCtl_Mod", "124.InOutWRte_RvrtTms"),
            ("123.WMaxLim_Ena", "123.WMaxLimPct_RvrtTms"),
        ):
            since = self._limited_at.get(switch[:3])
            if since is not None and 0 < self[timer] <= self.clock() - since:
                self[switch] = 0

    def window_kw(self):
        """The least and the most that the battery may supply."""
        self.advance()
        bits, rated_kw = self["124.StorCtl_Mod"], self["124.WChaMax"] / 1000
        least = -rated_kw * (self["124.InWRte"] / 10000 if bits & 1 else 1)
        most = rated_kw * (self["124.OutWRte"] / 10000 if bits & 2 else 1)
        return least, most

    @property
    def mode(self):
        """What it truly does, by Morrow's name."""
        least, most = self.window_kw()
        return "charge" if most < 0 else "discharge" if least > 0 else "hold" if most == 0 else "own"

    def output_limit_kw(self):
        self.advance()
        return self["120.WRtg"] / 100 * (self["123.WMaxLimPct"] / 10000 if self["123.WMaxLim_Ena"] else 1)

    def show(self, load_kw, pv_kw, battery_kw, charge_percent):
        """Puts flows in the registers."""
        self["103.W"] = 1000 * (pv_kw + battery_kw)
        self.show_meter(200, load_kw - pv_kw - battery_kw)
        self["160.DCW0"] = self["160.DCW1"] = 500 * pv_kw
        self["160.DCW2"], self["160.DCW3"] = 1000 * max(-battery_kw, 0), 1000 * max(battery_kw, 0)
        self["124.ChaState"] = 100 * charge_percent


class VictronGx(ModbusServer):
    """The registers of a GX device, with 1.2 kW of load, 0.5 kW of PV, and the battery giving 0.4 kW."""

    def __init__(self, clock):
        super().__init__(clock)
        self.memory[100] = dict.fromkeys([*range(808, 851), *range(2700, 2718)], 0)
        self.memory[100] |= {817: 1200, 850: 500, 842: -400 & 0xFFFF, 820: 400, 821: -100 & 0xFFFF, 843: 55}
