"""The realised bills of the whole fleet, beside the better rule, perfect foresight and, on homes, EMHASS.

python -m benchmarks.backtest --data FOLDER [--spans test] [--sites rye] [--seeds 0 1 2] [--set KEY=VALUE]
    [--emhass PYTHON] [--cache FOLDER]

Settings are chosen on the `tuning` spans, never on the `test` ones. Models and forecasts are kept in --cache,
so only the first run pays for them. The `fine` spans are of sites whose readings are finer than their step.
--emhass names a Python that has EMHASS installed.
"""

import argparse
import json
import resource
import statistics
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.forecast_cache import ForecastCache
from benchmarks.usage import print_header, run_process
from pipelines.common.jobs import run_jobs
from pipelines.common.terminal import say, warn
from pipelines.history import SiteData, load_data
from pipelines.planning.past_readings import measured_inputs
from pipelines.site import Site, load_site
from pipelines.workflows.backtest import backtest_site
from scheduling.core.state import PlantState
from scheduling.core.timeline import DAY, advance
from scheduling.plans.plant import electric_load_kw, grid_connections, renewable_kw, stationary_storage

SPANS = {
    "test": {
        "trondheim": ["2022-01-01 2023-01-01"],
        "rye": ["2020-10-01 2021-02-01"],
        "ouessant": ["2016-10-01 2016-11-01"],
        "cambridge": ["2019-04-01 2019-05-01"],
        "metalworks": ["2018-07-01 2018-08-01"],
        "furniture": ["2015-09-01 2015-10-01"],
        "aew_b": ["2019-10-01 2019-11-01"],
        "dynhome": ["2024-11-15 2024-12-15"],
        "sierracrest": ["2017-03-01 2017-04-01"],
        "solarhome": ["2011-11-29 2011-12-29"],
    },
    "tuning": {
        "trondheim": ["2021-01-01 2021-04-01"],
        "rye": ["2020-04-01 2020-07-01"],
        "ouessant": ["2016-05-01 2016-07-01"],
        "cambridge": ["2019-02-01 2019-04-01"],
        "metalworks": ["2018-03-01 2018-06-01"],
        "furniture": ["2015-04-01 2015-07-01"],
        "aew_b": ["2019-04-01 2019-07-01"],
        "dynhome": ["2024-04-01 2024-07-01"],
        "sierracrest": ["2016-12-01 2017-03-01"],
        "solarhome": ["2012-02-01 2012-05-01"],
    },
    "fine": {"sceaux": ["2008-06-01 2008-07-01"], "institute": ["2022-10-01 2022-11-01"]},
    "fine_tuning": {"sceaux": ["2008-05-01 2008-06-01"], "institute": ["2022-11-01 2022-11-27"]},
}
HOMES = ("dynhome", "sierracrest", "solarhome")  # one battery and no demand charge, as EMHASS can state
_NO_LIMIT_KW = 100.0


class Job(NamedTuple):
    site: Path
    start: str
    end: str
    seed: int
    overrides: list[str]
    cache: Path
    emhass: Path | None


def _emhass_bill(site: Site, data: SiteData, start: pd.Timestamp, end: pd.Timestamp, python: Path) -> float:
    inputs = measured_inputs(site, data, advance(start, -DAY), advance(end, DAY))[0]
    ((name, grid),) = grid_connections(site.assets).items()
    (battery,) = stationary_storage(site.assets, inputs, PlantState()).values()
    buying, selling = grid.dispatchable(inputs)
    load_kw, pv_kw = electric_load_kw(site.assets, inputs), renewable_kw(site.assets, inputs)
    series = {
        "load_kw": load_kw,
        "pv_kw": pv_kw,
        "unit_load_cost": buying.price,
        "unit_prod_price": selling.price,
    }
    ratings = {"import_kw": buying.most_kw, "export_kw": selling.most_kw}
    ratings |= {"charge_kw": battery.charge_kw, "discharge_kw": battery.discharge_kw}
    home = {key: min(float(kw[0]), _NO_LIMIT_KW) for key, kw in ratings.items()} | vars(battery.physics)
    home |= {"capacity_kwh": battery.capacity_kwh, "initial_kwh": float(battery.arrival_kwh[0])}
    home |= {"hours": float(inputs.timeline.hours[0]), "series": {k: v.tolist() for k, v in series.items()}}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "home.json")).write_text(json.dumps(home), "utf-8")
        printed = run_process(python, Path(__file__).with_name("emhass_peer.py"), path).stdout
    battery_kw = np.array(json.loads(printed.splitlines()[-1])["battery_kw"])
    first = DAY // site.step
    stop = first + len(battery_kw)
    grid_kw = np.maximum((load_kw - pv_kw)[first:stop] - battery_kw, -home["export_kw"])
    return float(grid.bill(name, inputs.part(first, stop), PlantState(), grid_kw).cost.sum())


def _run(job: Job) -> dict:
    site = load_site(job.site, [f"forecast.seed={job.seed}", *job.overrides])
    cache = ForecastCache(job.cache / f"{job.site.stem}-{job.start}-{site.forecast.preset}-{job.seed}")
    data, start, end = load_data(site), site.instant(job.start, "start"), site.instant(job.end, "end")
    began = time.process_time()
    result = backtest_site(site, start, end, data=data, train=cache.train, forecast=cache.forecast)
    found = result.summary() | {"seconds": time.process_time() - began - cache.seconds}
    found["gigabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    if job.emhass and job.site.stem in HOMES:
        found["cost"]["emhass"] = _emhass_bill(site, data, start, end, job.emhass)
    return found


def _row(job: Job, found: dict) -> list[str]:
    bills, share = found["cost"], found["share_of_possible_saving"]
    policies = ("morrow", found["better_rule"], "emhass", "perfect_foresight")
    return [
        job.site.stem,
        f"{job.start} {job.end}",
        str(job.seed),
        *(f"{bills[name]:,.2f}" if name in bills else "" for name in policies),
        "" if share is None else f"{share:.2f}",
        f"{found['unserved_kwh']['morrow']:,.1f}",
        str(found["plans"]),
        str(len(found["fallback_days"])),
        f"{found['seconds']:.0f}",
        f"{found['gigabytes']:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds sites/ and data/")
    parser.add_argument("--spans", nargs="+", choices=list(SPANS), default=["test", "tuning"])
    sites = [*SPANS["test"], *SPANS["fine"]]
    parser.add_argument("--sites", nargs="+", choices=sites, default=sites)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--cache", type=Path, default=Path(".morrow", "fleet"))
    parser.add_argument("--emhass", type=Path, metavar="PYTHON")
    parser.add_argument("--jobs", type=int)
    flags = parser.parse_args()
    if flags.data is None:
        say("Skipped: this needs the real sites. Name their folder with --data.")
        return
    header = ["From, up to", "Seed", "Morrow", "Better rule", "EMHASS", "Foresight", "Share", "Unserved kWh"]
    for kind in flags.spans:
        jobs = [
            Job(
                flags.data / "sites" / f"{name}.yaml",
                *span.split(),
                seed,
                flags.set,
                flags.cache,
                flags.emhass,
            )
            for name in flags.sites
            for span in SPANS[kind].get(name, [])
            for seed in flags.seeds
        ]
        outcomes = list(zip(jobs, run_jobs(_run, jobs, flags.jobs), strict=True))
        done = [(job, outcome.value) for job, outcome in outcomes if outcome.error is None]
        print_header(f"Site, on the {kind} spans", *header, "Plans", "Days by rule", "CPU s", "GB")
        for each in done:
            print(f"| {' | '.join(_row(*each))} |")
        if shares := [x for _, found in done if (x := found["share_of_possible_saving"]) is not None]:
            say(f"The share is at the median {statistics.median(shares):.2f}, and at least {min(shares):.2f}")
        warn(
            *(
                f"{job.site.stem}: {text}"
                for job, found in done
                for text in found["warnings"]
                if "foresight" in text
            )
        )
        if failed := [f"{job.site.stem}: {outcome.error}" for job, outcome in outcomes if outcome.error]:
            raise SystemExit("\n".join(failed))


if __name__ == "__main__":
    main()
