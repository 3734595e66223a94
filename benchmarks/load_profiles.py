"""How well a load made from twelve bills stands for the real one, on the real sites that have a year.

python -m benchmarks.load_profiles --data FOLDER

The bills are worked out from each site's readings. PV and a battery are then judged on the real load, on the
synthetic one, and on each bill's energy spread flat. The PV has clear skies, and makes a third of the load's
energy. The battery gives a quarter of the highest peak for two hours, and only shaves each month's peak.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.usage import print_header
from pipelines.history import load_data
from pipelines.history.bills import BillPeriod
from pipelines.history.standard_profiles import load_from_bills
from pipelines.site import load_site

BUILDINGS = {
    "furniture": "shop",
    "metalworks": "workshop",
    "aew_b": "business",
    "cambridge": "office",
    "trondheim": "home",
}


def shaved_kw(kw: np.ndarray, hours: float, battery_kw: float) -> float:
    """How far a lossless battery of two hours can lower the peak."""
    cuts, used_kwh, is_held = np.linspace(0, battery_kw, 200), np.zeros(200), np.ones(200, bool)
    limits = kw.max() - cuts
    for now in kw:
        used_kwh = (used_kwh + hours * (now - limits).clip(-battery_kw)).clip(0)
        is_held &= used_kwh <= 2 * battery_kw
    return float(cuts[is_held].max())


def figures(kw: pd.Series, sun_kw: np.ndarray, hours: float, battery_kw: float) -> np.ndarray:
    """The sum of the monthly peaks, the PV energy that the site uses, and the sum of the peaks shaved."""
    months = [month.to_numpy() for _, month in kw.groupby(pd.DatetimeIndex(kw.index).month)]
    shaved = sum(shaved_kw(month, hours, battery_kw) for month in months)
    return np.array([sum(month.max() for month in months), np.minimum(kw, sun_kw).sum(), shaved])


def main() -> None:
    """Prints each figure's error, as a share of the real one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    if (folder := parser.parse_args().data) is None:
        print("This benchmark needs the real sites. Give --data.")
        return
    titles = [
        f"{figure}, {load}" for figure in ("Peaks", "PV used", "Peak shaved") for load in ("shaped", "flat")
    ]
    print_header("Site", "Building", *titles)
    for name, building in BUILDINGS.items():
        site = load_site(folder / "sites" / f"{name}.yaml")
        series = next(key for key, role in site.roles.items() if role.kind == "load")
        real = load_data(site).frame[series].interpolate(limit_direction="both")
        real = real.loc[str(real.groupby(real.index.year).count().idxmax())]
        times, hours, bills = real.index, site.step.total_seconds() / 3600, []
        for _, month in real.groupby(times.month):
            first = month.index[0].date().replace(day=1)
            bills.append(
                BillPeriod(
                    first, (first + pd.DateOffset(months=1)).date(), month.sum() * hours, month.max(), name
                )
            )
        shaped = load_from_bills(bills, building, site.timezone).reindex(times, method="ffill")
        height = -np.cos(2 * np.pi * (times.hour + times.minute / 60) / 24) - 0.45 * np.cos(
            2 * np.pi * times.dayofyear / 365
        )
        sun_kw = height.to_numpy().clip(0) * real.sum() / 3 / height.to_numpy().clip(0).sum()
        loads = (real, shaped, real.groupby(times.month).transform("mean"))
        truth, *others = (figures(kw, sun_kw, hours, real.max() / 4) for kw in loads)
        errors = np.transpose(others / truth - 1).ravel()
        print(f"| {name} | {building} | {' | '.join(f'{round(100 * error):+}%' for error in errors)} |")


if __name__ == "__main__":
    main()
