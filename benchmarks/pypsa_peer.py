"""The same plant in PyPSA, from site-file keys. It uses none of Morrow's code.

As a script it is the peer of `morrow schedule`: python -m benchmarks.pypsa_peer SITE CSV DATE OUT
"""

import logging
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import yaml

warnings.filterwarnings("ignore", category=FutureWarning, module="pypsa")

Keys = dict[str, Any]
PLENTY_KW = 1e4
HYDROGEN_KWH_PER_KG = 33.33
_HOME_BUS = {
    "heat_store": "heat",
    "boiler": "heat",
    "hydrogen_tank": "hydrogen",
    "hydrogen_market": "hydrogen",
}


class Plant:
    """A network over hourly series. `paid` is what the objective holds that is no new cost."""

    def __init__(self, assets: dict[str, Keys], series: pd.DataFrame) -> None:
        self.network, self.series, self.paid = pypsa.Network(), series.reset_index(drop=True), 0.0
        self.network.set_snapshots(self.series.index)
        self.network.add("Bus", ["ac", "dc", "heat", "hydrogen"])
        if any(keys.get("bus") == "heat" for keys in assets.values()):
            self.network.add("Generator", "vent", bus="heat", p_nom=PLENTY_KW, p_min_pu=-1, p_max_pu=0)
        for name, keys in assets.items():
            getattr(self, f"add_{keys['type']}")(
                name, keys.get("bus", _HOME_BUS.get(keys["type"], "ac")), keys
            )

    def of(self, value: Any) -> Any:
        return self.series[value] if isinstance(value, str) else value

    def add_load(self, name: str, bus: str, keys: Keys) -> None:
        self.network.add("Load", name, bus=bus, p_set=self.of(keys["power_kw"]))
        if shed := keys.get("shed"):
            most_kw = shed["max_share"] * self.of(keys["power_kw"])
            self.network.add(
                "Generator", name, bus=bus, p_nom=1, p_max_pu=most_kw, marginal_cost=shed["price"]
            )

    def add_wind(self, name: str, bus: str, keys: Keys) -> None:
        kw = self.of(keys["power_kw"]).clip(upper=keys.get("rated_kw"))
        self.network.add("Generator", name, bus=bus, p_nom=1, p_min_pu=kw.clip(upper=0), p_max_pu=kw)

    add_pv = add_wind

    def add_grid(self, name: str, bus: str, keys: Keys) -> None:
        size = {"p_nom": keys.get("import_kw", PLENTY_KW)}
        if peak_price := keys.get("peak_price"):
            so_far_kw = keys.get("peak_so_far_kw", 0)
            size = {"p_nom_extendable": True, "p_nom_min": so_far_kw, "p_nom_max": size["p_nom"]}
            size["capital_cost"] = peak_price
            self.paid += peak_price * so_far_kw
        price = self.of(keys["buy_price"]) + keys.get("buy_fee", 0)
        self.network.add("Generator", name, bus=bus, marginal_cost=price, **size)
        if keys.get("export_kw"):
            self._add_buyer(f"{name} export", bus, keys["export_kw"], keys["sell_price"])

    def _add_buyer(self, name: str, bus: str, kw: float, price: float) -> None:
        self.network.add("Generator", name, bus=bus, p_nom=kw, p_min_pu=-1, p_max_pu=0, marginal_cost=price)

    def add_hydrogen_market(self, name: str, bus: str, keys: Keys) -> None:
        self._add_buyer(name, bus, PLENTY_KW, keys["sell_price_per_kg"] / HYDROGEN_KWH_PER_KG)

    def add_battery(self, name: str, bus: str, keys: Keys) -> None:
        """A store that ends no lower than it began, behind a link each way if it has losses or ratings."""
        capacity_kwh, first_kwh, loss = (
            keys["capacity_kwh"],
            keys["initial_kwh"],
            keys.get("loss_per_hour", 0),
        )
        floor = np.full(len(self.series), keys.get("min_kwh", 0) / capacity_kwh)
        floor[-1] = first_kwh / capacity_kwh
        if "charge_kw" in keys:
            into, out_of = keys["charge_efficiency"], keys["discharge_efficiency"]
            self.network.add("Bus", name)
            self._add_link(f"{name} in", bus, name, keys["charge_kw"], into)
            wear = keys.get("wear_price", 0) * out_of
            self._add_link(
                f"{name} out", name, bus, keys["discharge_kw"] / out_of, out_of, marginal_cost=wear
            )
            bus = name
        # PyPSA spares the initial level the first hour's loss.
        level = {"e_nom": capacity_kwh, "e_initial": first_kwh * (1 - loss), "e_min_pu": floor}
        self.network.add("Store", name, bus=bus, standing_loss=loss, **level)

    add_heat_store = add_hydrogen_tank = add_battery

    def _add_link(self, name: str, source: str, sink: str, input_kw: float, gain: float, **more: Any) -> None:
        self.network.add("Link", name, bus0=source, bus1=sink, p_nom=input_kw, efficiency=gain, **more)

    def add_electrolyser(self, name: str, bus: str, keys: Keys) -> None:
        self._add_link(name, bus, "hydrogen", keys["rated_kw"], keys["efficiency"])

    def add_fuel_cell(self, name: str, bus: str, keys: Keys) -> None:
        self._add_link(name, "hydrogen", bus, keys["rated_kw"] / keys["efficiency"], keys["efficiency"])

    def add_heat_pump(self, name: str, bus: str, keys: Keys) -> None:
        self._add_link(name, bus, "heat", keys["rated_kw"] / keys["cop"], keys["cop"])

    def add_converter(self, name: str, bus: str, keys: Keys) -> None:
        for ends in (("ac", "dc"), ("dc", "ac")):
            self._add_link(
                f"{name} {ends[0]}", *ends, keys["rated_kw"] / keys["efficiency"], keys["efficiency"]
            )

    def add_generator(self, name: str, bus: str, keys: Keys) -> None:
        kw, more = keys["rated_kw"], {"marginal_cost": keys["price"]}
        if "heat_ratio" in keys:
            self.network.add("Bus", name)
            self.network.add("Generator", name, bus=name, p_nom=kw)
            self._add_link(name, name, bus, kw, 1, bus2="heat", efficiency2=keys["heat_ratio"], **more)
            return
        if "min_kw" in keys:
            more |= {"committable": True, "p_min_pu": keys["min_kw"] / kw, "up_time_before": 0}
            more |= {"start_up_cost": keys["start_price"], "stand_by_cost": keys["running_price"]}
            more |= {f"{key}_time": int(keys[key].removesuffix("h")) for key in ("min_up", "min_down")}
            more["down_time_before"] = 100
        self.network.add("Generator", name, bus=bus, p_nom=kw, **more)

    add_boiler = add_generator

    def spread(self, scenarios: list[pd.DataFrame], assets: dict[str, Keys]) -> None:
        """Makes it a stochastic network of equally likely scenarios of load, wind and PV."""
        names = [f"s{index}" for index in range(len(scenarios))]
        self.network.set_scenarios(dict.fromkeys(names, 1 / len(names)))
        for scenario, series in zip(names, scenarios, strict=True):
            for name, keys in assets.items():
                if keys["type"] == "load":
                    self.network.loads_t.p_set[scenario, name] = series[keys["power_kw"]].to_numpy()
                elif keys["type"] in ("wind", "pv"):
                    kw = series[keys["power_kw"]].clip(upper=keys.get("rated_kw")).to_numpy()
                    self.network.generators_t.p_max_pu[scenario, name] = kw
                    self.network.generators_t.p_min_pu[scenario, name] = kw.clip(max=0)

    def least_cost(self) -> float:
        """Solves on HiGHS, by PyPSA's quickest route: in memory, with no log."""
        for name in ("pypsa", "linopy"):
            logging.getLogger(name).setLevel(logging.ERROR)
        with warnings.catch_warnings(action="ignore"):
            _, condition = self.network.optimize(io_api="direct", output_flag=False, mip_rel_gap=0)
        assert condition == "optimal", condition
        return float(self.network.objective) - self.paid


def main() -> None:
    site, table, day, out = sys.argv[1:]
    series = pd.read_csv(table, index_col="time", parse_dates=True).loc[day]
    keys = yaml.safe_load(Path(site).read_text("utf-8"))
    series = pd.DataFrame({name: series[spec["column"]] for name, spec in keys["series"].items()})
    plant = Plant(keys["assets"], series)
    print(plant.least_cost())
    pd.concat([plant.network.generators_t.p, plant.network.links_t.p0], axis=1).to_csv(out)


if __name__ == "__main__":
    main()
