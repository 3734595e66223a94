"""Draws docs/figures from the bundled examples, whose data is synthetic: python scripts/manual_figures.py"""

import tempfile
from pathlib import Path

import matplotlib.dates as dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pipelines
from pipelines.examples.catalogue import write_example

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
BLUE, ORANGE, GREEN, INK = "#0072b2", "#e69f00", "#009e73", "#1f2933"
STYLE = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.constrained_layout.use": True,
    "figure.figsize": (8, 3.1),
    "font.family": "sans-serif",
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays text, which keeps the files small
    "svg.hashsalt": "morrow",  # the same figure gives the same file
}


def example(name: str, folder: Path) -> pipelines.Site:
    """A bundled site, with the forecaster that needs no training time."""
    return pipelines.load_site(write_example(name, folder / name), ["forecast.preset=naive"])


def save(figure: plt.Figure, name: str, source: str) -> None:
    """Writes a figure, with a line that says where its data comes from."""
    figure.supxlabel(f"Synthetic data: the example {source}", x=1, ha="right", size=8, color="grey")
    figure.savefig(FIGURES / f"{name}.svg", metadata={"Date": None, "Creator": None})


def wall_clock(axes: plt.Axes, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Labels an axis by day and hour, and gives the times to plot on it."""
    axes.xaxis.set_major_formatter(dates.DateFormatter("%a %H:%M"))
    axes.xaxis.set_major_locator(dates.HourLocator([0, 12]))
    axes.margins(x=0)
    return times.tz_localize(None)


def peak_shaving(site: pipelines.Site) -> None:
    """The workshop's load and import in closed loop."""
    realised = pipelines.backtest(site, "2025-03-03", "2025-03-05").tables["realised"]
    figure, axes = plt.subplots()
    times = wall_clock(axes, realised.index)
    axes.fill_between(times, realised["grid.kw"], step="post", color=BLUE, alpha=0.6, lw=0, label="Import")
    axes.step(times, realised["workshop.kw"], where="post", color=INK, label="Load")
    axes.axhline(realised["grid.kw"].max(), color=ORANGE, ls="--", label="Billed peak")
    axes.set(ylabel="kW", ylim=(0, None))
    figure.legend(loc="outside upper left", ncols=3)
    save(figure, "peak-shaving", "business")


def cost_to_go(site: pipelines.Site) -> None:
    """The two slopes of the workshop's cost-to-go."""
    pipelines.train(site, "2025-03-03")
    tables = pipelines.schedule(site, "2025-03-03").tables
    figure, (energy, peak) = plt.subplots(1, 2)
    for time, colour in (("09:00", BLUE), ("13:00", ORANGE), ("22:00", GREEN)):
        values = tables["storage_value"].at_time(time).iloc[0].to_numpy(float)
        ends = f"{int(time[:2]) + 1}:00"
        energy.stairs(values, np.linspace(0, 100, len(values) + 1), baseline=None, color=colour, label=ends)
    energy.set(xlabel="State of charge, %", ylabel="Value of a stored kWh, USD", yscale="log")
    energy.yaxis.set_major_formatter("{x:g}")
    energy.legend()
    curve = tables["peak_value"].at_time("00:00")
    limits_kw, costs = curve["import_limit_kw"].to_numpy(), curve["extra_cost"].to_numpy()
    peak.stairs(np.diff(costs) / np.diff(limits_kw), limits_kw, baseline=None, color=BLUE)
    peak.axhline(18, color=INK, ls="--", lw=1, label="Demand charge")
    peak.set(xlabel="Import limit, kW", ylabel="Cost of one more kW, USD", ylim=(-1, 23))
    peak.legend(loc="upper left")
    save(figure, "cost-to-go", "business")


def forecast(site: pipelines.Site) -> None:
    """The island's load: a day's quantiles, some scenarios, and what came."""
    pipelines.train(site, "2025-06-14")
    tables = pipelines.forecast(site, "2025-06-14").tables
    bands = tables["forecasts"].query("series == 'load'").loc["2025-06-14"]
    figure, axes = plt.subplots()
    times = wall_clock(axes, bands.index)
    axes.fill_between(times, bands["q0.1"], bands["q0.9"], color=BLUE, alpha=0.25, lw=0, label="10% to 90%")
    axes.plot(times, bands["q0.5"], color=BLUE, label="Median")
    for place, (_, scenario) in enumerate(list(tables["scenarios"].groupby("scenario"))[:5]):
        kw = scenario["load"].loc[bands.index]
        axes.plot(times, kw, color=ORANGE, lw=0.7, label=None if place else "Five scenarios")
    axes.plot(times, pipelines.read_series(site)["load"].loc[bands.index], ".", color=INK, label="Measured")
    axes.set(ylabel="Load, kW")
    figure.legend(loc="outside upper left", ncols=4)
    save(figure, "forecast", "island")


def front(site: pipelines.Site) -> None:
    """The office's Pareto front, and its compromise."""
    points = pipelines.pareto(site, "2025-06-02", points=11).tables["pareto"]
    chosen = points[points["chosen"]]
    figure, axes = plt.subplots()
    axes.plot(points["emissions_kg"], points["cost"], "o-", color=BLUE, ms=4, label="Pareto front")
    axes.plot(chosen["emissions_kg"], chosen["cost"], "o", color=ORANGE, ms=10, label="Compromise")
    axes.set(xlabel="Emissions, kg", ylabel="Cost, USD")
    axes.legend()
    save(figure, "front", "building")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, plt.rc_context(STYLE):
        business = example("business", Path(name))
        peak_shaving(business)
        cost_to_go(business)
        forecast(example("island", Path(name)))
        front(example("building", Path(name)))
