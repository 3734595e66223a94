"""Runs a home under EMHASS's model predictive control, in EMHASS's own environment. Nothing is fetched.

It reads the JSON that `benchmarks.backtest` writes, and prints the battery's kW at each step. Each step plans
24 hours on the real prices, the step's own readings, and EMHASS's naive forecast: the day before.
"""

import json
import logging
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from emhass.optimization import Optimization


def _optimiser(home: dict, step: pd.Timedelta) -> Optimization:
    settings = json.loads(files("emhass").joinpath("data/config_defaults.json").read_text())
    # The defaults describe two deferrable loads, in lists of two.
    for key, value in settings.items():
        if (
            isinstance(value, list)
            and len(value) == settings["number_of_deferrable_loads"]
            and "sensor" not in key
        ):
            settings[key] = []
    in_watts = {
        "maximum_power_from_grid": "import_kw",
        "maximum_power_to_grid": "export_kw",
        "battery_nominal_energy_capacity": "capacity_kwh",
        "battery_charge_power_max": "charge_kw",
        "battery_discharge_power_max": "discharge_kw",
    }
    settings.update({key: 1000 * home[own] for key, own in in_watts.items()})
    settings.update({f"battery_{key}": home[key] for key in ("charge_efficiency", "discharge_efficiency")})
    settings.update(battery_minimum_state_of_charge=0.0, battery_maximum_state_of_charge=1.0)
    settings.update(set_use_pv=True, set_use_battery=True, compute_curtailment=True, num_threads=1)
    settings.update(optimization_time_step=step, time_zone="UTC", number_of_deferrable_loads=0)
    log = logging.getLogger("emhass")
    log.setLevel(logging.CRITICAL)
    return Optimization(settings, settings, settings, "unit_load_cost", "unit_prod_price", "profit", {}, log)


def main() -> None:
    home = json.loads(Path(sys.argv[1]).read_text("utf-8"))
    step, hours, stored_kwh = pd.Timedelta(hours=home["hours"]), home["hours"], home["initial_kwh"]
    day, optimiser, found_kw = round(24 / hours), _optimiser(home, step), []
    table = pd.DataFrame(home["series"])  # from a day before the span to a day after it
    table.index = pd.date_range("2025-01-01", periods=len(table), freq=step, tz="UTC")
    for now in range(day, len(table) - day):
        prices, present = table.iloc[now : now + day], table.iloc[now]
        pv_w, load_w = (
            pd.Series(1000 * np.append(present[key], table[key].iloc[now - day + 1 : now]), prices.index)
            for key in ("pv_kw", "load_kw")
        )
        plan = optimiser.perform_naive_mpc_optim(
            prices[["unit_load_cost", "unit_prod_price"]].copy(),
            pv_w,
            load_w,
            day,
            soc_init=stored_kwh / home["capacity_kwh"],
            soc_final=optimiser.plant_conf["battery_target_state_of_charge"],
        )
        net_kw = present["load_kw"] - present["pv_kw"]
        wanted_kw = plan["P_batt"].iloc[0] / 1000 if optimiser.optim_status.startswith("Optimal") else net_kw
        room_kw = (home["capacity_kwh"] - stored_kwh) / home["charge_efficiency"] / hours
        held_kw = stored_kwh * home["discharge_efficiency"] / hours
        least_kw = max(-home["charge_kw"], -room_kw, net_kw - home["import_kw"])
        most_kw = min(home["discharge_kw"], held_kw, present["load_kw"] + home["export_kw"])
        found_kw.append(kw := float(min(max(wanted_kw, least_kw), most_kw)))
        stored_kwh -= hours * max(kw / home["discharge_efficiency"], kw * home["charge_efficiency"])
        stored_kwh = min(max(stored_kwh, 0), home["capacity_kwh"])
    print(json.dumps({"battery_kw": found_kw, "end_kwh": stored_kwh}))


if __name__ == "__main__":
    main()
