"""Sizing a year of hours beside PyPSA, a whole feasibility study, and the three sizing examples.

python -m benchmarks.sizing [--data FOLDER] [--only island study papers heuristics] [--no-diesel] [--no-peer]

FOLDER holds the real sites' data/. Without it, the island's year is synthetic and the study is skipped.
The equipment and prices are invented.
"""

import argparse
import json
import logging
import sys
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.usage import Usage, print_header, run_process

CONFIGS = Path(__file__).parents[1] / "configs"
HEURISTICS = {
    "hydrogen-island": "gwo_sca, gwo, sca, pso, ga",
    "car-park": "kho_gwo, gwo, pso, ga",
    "weak-grid": "harmony, pso, ga",
}
GAP, INTEREST, DIESEL_PRICE = 0.01, 0.06, 0.45
# The most units, and one unit's price, life and upkeep.
UNITS = {
    "panels": (200, 55_000, 25, 800),
    "turbines": (30, 600_000, 20, 15_000),
    "batteries": (200, 35_000, 15, 400),
    "electrolysers": (60, 45_000, 15, 1_000),
    "tanks": (500, 15_000, 25, 100),
    "fuel_cells": (40, 60_000, 15, 1_200),
}
PANEL_KW, TURBINE_KW, BATTERY_KWH, BATTERY_KW, STACK_KW, TANK_KWH = 50, 300, 100, 50, 50, 2000
BATTERY_EFFICIENCY, ELECTROLYSER_EFFICIENCY, FUEL_CELL_EFFICIENCY = 0.95, 0.66, 0.5


def island_year(data: Path | None) -> pd.DataFrame:
    """The load, and what one panel and one turbine give, in kW."""
    if data:
        table = pd.read_csv(data / "data/ouessant/Ouessant_data_2016.csv", skiprows=1).iloc[:8760]
        load, sun, speed = (table[key].to_numpy() for key in ("Load", "Ppv1k", "Wind"))
    else:
        from scipy.signal import lfilter

        hour = np.arange(8760)
        winter, noon = np.cos(2 * np.pi * hour / 8760), -np.cos(2 * np.pi * hour / 24)
        weather = lfilter([0.28], [1, -0.96], np.random.default_rng(0).standard_normal((3, 8760)))
        load = 770 + 250 * winter + 100 * noon + 60 * weather[0]
        sun = (noon - 0.3 * winter).clip(0) * (550 + 180 * weather[1]).clip(50, 750)
        speed = (7.5 + 1.5 * winter + 3.3 * weather[2]).clip(0)
    wind = ((speed**3 - 3**3) / (12**3 - 3**3)).clip(0, 1) * (speed <= 25)
    times = pd.date_range("2016-01-01", periods=8760, freq="h", tz="UTC", name="time")
    return pd.DataFrame({"load": load, "panel": PANEL_KW * sun / 1000, "turbine": TURBINE_KW * wind}, times)


def island_site(diesel: bool) -> dict[str, Any]:
    """The problem as a site file."""
    battery = {"capacity_kwh": BATTERY_KWH, "charge_kw": BATTERY_KW, "discharge_kw": BATTERY_KW}
    battery |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), BATTERY_EFFICIENCY)
    stack = {"rated_kw": STACK_KW}
    assets: dict[str, dict[str, Any]] = {
        "island": {"type": "load", "power_kw": "load"},
        "panels": {"type": "pv", "power_kw": "panel"},
        "turbines": {"type": "wind", "power_kw": "turbine"},
        "batteries": {"type": "battery", **battery},
        "electrolysers": {"type": "electrolyser", "efficiency": ELECTROLYSER_EFFICIENCY, **stack},
        "tanks": {"type": "hydrogen_tank", "capacity_kwh": TANK_KWH},
        "fuel_cells": {"type": "fuel_cell", "efficiency": FUEL_CELL_EFFICIENCY, **stack},
    }
    assets["electrolysers"]["green_only"] = False
    for name, terms in UNITS.items():
        assets[name]["invest"] = dict(zip(("max_units", "price", "life_years", "upkeep"), terms, strict=True))
    if diesel:
        assets["diesel"] = {"type": "generator", "rated_kw": 2000, "price": DIESEL_PRICE}
    series = {
        name: {"file": "year.csv", "column": name, "unit": "kW"} for name in ("load", "panel", "turbine")
    }
    sizing = {"annualise": "annuity", "interest_rate": INTEREST, "max_lpsp": 0, "gap": GAP}
    return {
        "name": "island",
        "timezone": "UTC",
        "step": "1h",
        "series": series,
        "assets": assets,
        "sizing": sizing,
    }


def size_by_pypsa(folder: Path, diesel: bool) -> None:
    """The same problem, solver and gap. Writes design.json, as Morrow does."""
    import pypsa

    logging.disable(logging.WARNING)
    year = pd.read_csv(folder / "year.csv").drop(columns="time")

    def modules(name: str, size: float, rating: str = "p_nom") -> dict[str, Any]:
        most, price, life, upkeep = UNITS[name]
        yearly = price * INTEREST / (1 - (1 + INTEREST) ** -life) + upkeep
        sizes = {f"{rating}_extendable": True, f"{rating}_mod": size, f"{rating}_max": most * size}
        return {"name": name, "capital_cost": yearly / size, **sizes}

    network = pypsa.Network(snapshots=year.index)
    network.add("Bus", ["ac", "hydrogen"])
    network.add("Load", "island", bus="ac", p_set=year["load"])
    network.add("Generator", bus="ac", p_max_pu=year["panel"] / PANEL_KW, **modules("panels", PANEL_KW))
    network.add(
        "Generator", bus="ac", p_max_pu=year["turbine"] / TURBINE_KW, **modules("turbines", TURBINE_KW)
    )
    battery = {"max_hours": BATTERY_KWH / BATTERY_KW, "cyclic_state_of_charge": True}
    battery |= dict.fromkeys(("efficiency_store", "efficiency_dispatch"), BATTERY_EFFICIENCY)
    network.add("StorageUnit", bus="ac", **battery, **modules("batteries", BATTERY_KW))
    network.add("Store", bus="hydrogen", e_cyclic=True, **modules("tanks", TANK_KWH, "e_nom"))
    for name, source, sink, efficiency, input_kw in (
        ("electrolysers", "ac", "hydrogen", ELECTROLYSER_EFFICIENCY, STACK_KW),
        ("fuel_cells", "hydrogen", "ac", FUEL_CELL_EFFICIENCY, STACK_KW / FUEL_CELL_EFFICIENCY),
    ):
        network.add("Link", bus0=source, bus1=sink, efficiency=efficiency, **modules(name, input_kw))
    if diesel:
        network.add("Generator", "diesel", bus="ac", p_nom=2000, marginal_cost=DIESEL_PRICE)
    network.optimize(solver_name="highs", solver_options={"mip_rel_gap": GAP, "threads": 1}, io_api="direct")

    tables = (network.generators, network.storage_units, network.links)
    counts = pd.concat([t.p_nom_opt / t.p_nom_mod for t in tables] + [network.stores.e_nom_opt / TANK_KWH])
    design = {
        "units": {name: round(counts[name]) for name in UNITS},
        "annual_cost": network.objective,
        "gap": network.model.solver_model.getInfo().mip_gap,
    }
    (folder / "design.json").write_text(json.dumps(design))


@dataclass
class Measured:
    """A whole process, from its start to its last file."""

    design: dict[str, Any]
    usage: Usage

    def cells(self) -> str:
        """Its part of a table's row."""
        units = ", ".join(map(str, self.design["units"].values()))
        return (
            f"{units} | {self.design['annual_cost']:,.0f} | {self.design['gap']:.2%} "
            f"| {self.usage.wall_seconds:.1f} | {self.usage.cpu_seconds:.1f} | {self.usage.megabytes:,.0f}"
        )


def measure(folder: Path, *arguments: object) -> Measured:
    """Runs a module that writes design.json in the folder."""
    usage = run_process(sys.executable, "-m", *arguments)
    return Measured(json.loads((folder / "design.json").read_text()), usage)


def size_by_morrow(folder: Path, site: Path, *flags: str) -> Measured:
    """The whole command, with its check and its report."""
    return measure(folder, "pipelines", "size", site, "--out", folder, "--no-track", *flags)


_ALONE = "--set=sizing.sensitivity=false"
_COLUMNS = ("Units", "Annual cost", "Proven gap", "Wall, s", "CPU, s", "Peak, MB")


def bench_island(folder: Path, data: Path | None, diesel: bool, peer: bool) -> None:
    """Each tool's design must cost no less than the bound that the other proved."""
    island_year(data).to_csv(folder / "year.csv")
    (site := folder / "island.yaml").write_text(json.dumps(island_site(diesel)))
    (out := folder / "out").mkdir()
    print_header("Ouessant" if data else "Synthetic island", *_COLUMNS)
    ours = size_by_morrow(out, site, _ALONE)
    print(f"| Morrow | {ours.cells()} |", flush=True)
    print(f"| Morrow, with sensitivity | {size_by_morrow(out, site).cells()} |", flush=True)
    if not peer or not find_spec("pypsa"):
        print("\nPyPSA is skipped." + " Install the benchmark extra." * peer)
        return
    theirs = measure(folder, "benchmarks.sizing", "--pypsa", folder, *["--no-diesel"] * (not diesel))
    print(f"| PyPSA | {theirs.cells()} |")
    costs, gaps = (np.array([run.design[key] for run in (ours, theirs)]) for key in ("annual_cost", "gap"))
    assert costs.min() >= (costs * (1 - gaps)).max() * (1 - 1e-6), "the two solved different problems"
    own, other = ours.usage, theirs.usage
    print(
        f"\nMorrow is {other.wall_seconds / own.wall_seconds:.1f} times as fast by the clock and "
        f"{other.cpu_seconds / own.cpu_seconds:.1f} by CPU time, in {own.megabytes / other.megabytes:.2f} of "
        f"the memory, at {costs[0] / costs[1]:.4f} of the cost. Units: {', '.join(UNITS)}."
    )


def furniture_site(data: Path, months: int) -> dict[str, Any]:
    """A furniture shop's quarter-hours and a Swiss roof of another year, with fade, tax and a loan."""
    load = {"file": str(data / "data/furniture/LP_G_MH.csv"), "column": "LP_G_MH", "unit": "W", "scale": 500}
    roof = {"file": str(data / "data/aew/B.csv"), "column": "Generation_kW", "unit": "kW", "stamp": "end"}
    panels = {"max_units": 40, "price": 9000, "life_years": 25, "upkeep": 150, "fade_per_year": 0.005}
    battery = {"max_units": 30, "price": 7000, "life_years": 15, "upkeep": 70, "fade_per_year": 0.02}
    finance = {"energy_escalation": 0.03, "tax_rate": 0.3, "loan": {"share": 0.6, "rate": 0.05, "years": 10}}
    ratings = {"capacity_kwh": 20, "charge_kw": 10, "discharge_kw": 10, "wear_price": 0.02}
    return {
        "name": "Furniture shop",
        "timezone": "Europe/Berlin",
        "step": "15min",
        "currency": "EUR",
        "location": {"latitude": 47.4, "longitude": 8.15, "country": "DE"},
        "series": {"load": load, "sun": roof | {"scale": 1 / 16, "lay_on": "load"}},
        "assets": {
            "shop": {"type": "load", "power_kw": "load"},
            "roof": {"type": "pv", "power_kw": "sun", "rated_kw": 10, "invest": panels},
            "battery": {"type": "battery", **ratings, "invest": battery},
            "grid": {
                "type": "grid",
                "buy_price": 0.2,
                "peak_price": 12,
                "sell_price": 0.06,
                "export_kw": 300,
            },
        },
        "sizing": {"interest_rate": 0.07, "inflation_rate": 0.02, "project_years": 20, "finance": finance}
        | {"control_months": months, "time_limit": "3h"},
    }


def bench_study(folder: Path, data: Path, months: int) -> None:
    """From the site file to the document and the workbook, with real control."""
    (site := folder / "furniture.yaml").write_text(json.dumps(furniture_site(data.resolve(), months)))
    run = size_by_morrow(folder, site)
    print_header("Study", *_COLUMNS)
    print(f"| Furniture shop | {run.cells()} |")
    print_header("Units", "Annual cost with foresight", "Under real control", "NPV under real control")
    for row in run.design["real_control"]["tried"]:
        costs = " | ".join(f"{row[key]:,.0f}" for key in ("foresight_annual_cost", "annual_cost", "npv"))
        print(f"| {', '.join(map(str, row['units'].values()))} | {costs} |", flush=True)


def bench_papers(folder: Path) -> None:
    """The examples as they are shipped, without the sensitivity analysis."""
    print_header("Example", *_COLUMNS)
    for example in HEURISTICS:
        run = size_by_morrow(folder, CONFIGS / f"{example}.yaml", _ALONE)
        print(f"| {example} | {run.cells()} |", flush=True)


def bench_heuristics(folder: Path) -> None:
    """The heuristic of each example's study, and its rivals, at their default effort."""
    print_header("Example", "Method", "Runs that fit", "Best", "Mean", "Spread", "Above exact", "Seconds")
    for example, methods in HEURISTICS.items():
        run = size_by_morrow(folder, CONFIGS / f"{example}.yaml", "--set", f"sizing.compare=[{methods}]")
        for method, row in run.design["heuristics"].items():
            forms = {"best": ",.0f", "mean": ",.0f", "spread": ".2%", "above_exact": ".2%", "seconds": ".1f"}
            cells = ["" if row[key] is None else format(row[key], form) for key, form in forms.items()]
            print(f"| {example} | {method} | {row['runs_that_fit']} of {row['runs']} | {' | '.join(cells)} |")


def main() -> None:
    """Prints a table for each part."""
    parts = ["papers", "heuristics", "study", "island"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--no-diesel", action="store_true", help="wind, sun and stores must serve every hour")
    parser.add_argument("--no-peer", action="store_true", help="skip PyPSA, which takes minutes")
    parser.add_argument("--months", type=int, default=1, help="the study's months under real control")
    parser.add_argument("--pypsa", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.pypsa:
        size_by_pypsa(arguments.pypsa, not arguments.no_diesel)
        return
    with tempfile.TemporaryDirectory() as name:
        if "papers" in arguments.only:
            bench_papers(Path(name))
        if "heuristics" in arguments.only:
            bench_heuristics(Path(name))
        if "study" in arguments.only and arguments.data:
            bench_study(Path(name), arguments.data, arguments.months)
        if "island" in arguments.only:
            bench_island(Path(name), arguments.data, not arguments.no_diesel, not arguments.no_peer)


if __name__ == "__main__":
    main()
