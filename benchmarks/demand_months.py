"""How often a month under a demand charge loses to a rule: 47 months of six real loads, each with a battery.

python -m benchmarks.demand_months --data FOLDER [--sites furniture] [--seed 0] [--cache FOLDER]

Each month is one backtest with the `quick` forecaster, trained as the month begins. None lies in a test span
of `benchmarks.backtest`, so settings may be chosen on them. Models and forecasts are kept in --cache.
"""

import argparse
import statistics
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.forecast_cache import ForecastCache
from benchmarks.usage import print_header
from pipelines.common.jobs import run_jobs
from pipelines.common.terminal import say
from pipelines.site import Site, load_site
from pipelines.workflows.backtest import backtest_site

# By site: the year and its months. Each has two months of readings before it.
MONTHS = {
    "metalworks": (2018, [3, 4, 5, 6, 8, 9, 10, 11, 12]),
    "furniture": (2015, [3, 4, 5, 6, 7, 8, 10, 11, 12]),
    "aew_b": (2019, [3, 4, 5, 6, 7, 8, 9, 11, 12]),
    "cambridge": (2019, [3, 5, 6, 7, 8, 9, 10]),
    "dynhome": (2024, [3, 4, 5, 6, 7, 8, 9]),
    "trondheim": (2021, [1, 2, 3, 4, 5, 6]),
}
# Two sites have no demand charge and are given one. Cambridge keeps only its offices, roof and battery.
OVERRIDES = {
    "cambridge": [
        *(f"assets.{name}=null" for name in ("radiators", "chp", "boiler", "buffer", "vans")),
        *("series.heat=null", "assets.offices.shift=null", "assets.offices.shed=null"),
        "assets.grid.peak_price=10",
    ],
    "dynhome": ["assets.grid.peak_price=4.5"],
}


class Month(NamedTuple):
    """One backtest: a site file, the month's first day, the forecaster's seed and the cache's folder."""

    path: Path
    start: str
    seed: int
    cache: Path

    def load(self) -> tuple[Site, pd.Timestamp, pd.Timestamp, ForecastCache]:
        """Return the site, the month's start and end, and its cache."""
        name = self.path.stem
        forecast = ["forecast.preset=quick", f"forecast.seed={self.seed}"]
        site = load_site(self.path, [*forecast, *OVERRIDES.get(name, [])])
        start = site.instant(self.start, "start")
        cache = ForecastCache(self.cache / f"{name}-{self.start}-{self.seed}")
        return site, start, start + pd.DateOffset(months=1), cache


def _backtest(month: Month) -> tuple[float, float, float, float]:
    """Return the net costs of Morrow, the better rule and perfect foresight, and the share of the saving."""
    site, start, end, cache = month.load()
    result = backtest_site(site, start, end, train=cache.train, forecast=cache.forecast)
    costs = result.net_costs
    share = result.share_of_possible_saving or 0.0
    return costs["morrow"], costs[result.better_rule], costs["perfect_foresight"], share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds sites/ and data/")
    parser.add_argument("--sites", nargs="+", choices=list(MONTHS), default=list(MONTHS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, default=Path(".morrow", "demand-months"))
    parser.add_argument("--jobs", type=int)
    flags = parser.parse_args()
    if flags.data is None:
        say("Skipped: this needs the real sites. Name their folder with --data.")
        return
    months = [
        Month(flags.data / "sites" / f"{name}.yaml", f"{year}-{number:02}-01", flags.seed, flags.cache)
        for name, (year, numbers) in MONTHS.items()
        if name in flags.sites
        for number in numbers
    ]
    print_header("Site", "Month", "Morrow", "Better rule", "Foresight", "Share")
    shares = []
    for month, outcome in zip(months, run_jobs(_backtest, months, flags.jobs), strict=True):
        if outcome.error is not None:
            raise SystemExit(f"{month.path.stem}, {month.start}: {outcome.error}")
        shares.append(outcome.value[-1])
        figures = " | ".join(f"{figure:,.2f}" for figure in outcome.value)
        print(f"| {month.path.stem} | {month.start[:7]} | {figures} |", flush=True)
    say(
        f"{sum(share < 0 for share in shares)} of {len(shares)} months lose to a rule. The share is "
        f"{statistics.median(shares):.2f} at the median and {statistics.mean(shares):.2f} in the mean."
    )


if __name__ == "__main__":
    main()
