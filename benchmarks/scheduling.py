"""Build and solve beside PyPSA, a 21-point front, and each real site's plans.

python -m benchmarks.scheduling [--data FOLDER]
"""

import json
import math
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from benchmarks.rye import ASSETS, data_folder, past_days, problem, rye_series, timed
from benchmarks.usage import MORROW, run_process
from scheduling.optimisation.pareto import pareto_front
from scheduling.optimisation.planner import make_plan

SITE_DAYS = {
    "rye": "2020-11-15",
    "cambridge": "2019-11-15",
    "metalworks": "2018-11-15",
    "ouessant": "2016-11-15",
}


def beside_pypsa(label: str, assets: dict, scenarios: list[pd.DataFrame]) -> str:
    """A row of the table. Morrow's time includes reading the plan and its independent check."""
    from benchmarks.pypsa_peer import Plant

    def peer() -> float:
        plant = Plant(assets, scenarios[0])
        if len(scenarios) > 1:
            plant.spread(scenarios, assets)
        return plant.least_cost()

    ours, cost = timed(lambda: make_plan(problem(assets, scenarios), is_valued=False).cost, 9)
    theirs, peer_cost = timed(peer, 3)
    assert math.isclose(cost, peer_cost, rel_tol=1e-5, abs_tol=1e-4), (cost, peer_cost)
    return f"{label:14}{ours:10.3f}{theirs:10.3f}{theirs / ours:8.1f}{cost:10.3f}{peer_cost:12.3f}"


def front(day: list[pd.DataFrame]) -> None:
    """Rye has no emissions, so it gets a grid that has some and a generator that is cleaner and dearer."""
    assets = ASSETS | {
        "grid": ASSETS["grid"] | {"peak_price": 0, "emission_kg_per_kwh": 0.5},
        "biogas": {"type": "generator", "rated_kw": 40, "price": 1, "emission_kg_per_kwh": 0.05},
    }
    once, found = timed(lambda: pareto_front(problem(assets, day), 21), 5)
    caps = found.table["emissions_kg"] + 1e-6
    afresh, _ = timed(
        lambda: [make_plan(problem(assets, day, emission_cap_kg=cap), is_valued=False) for cap in caps], 3
    )
    print(
        f"\nA front of {len(caps)} checked points: {once:.3f} s, and {afresh:.3f} s with a new model for each"
    )
    print(f"({afresh / once:.1f} times as long).")


def real_sites(data: Path) -> None:
    """The whole command, with a model from the quick preset."""
    print(f"\n{'Site':12}{'Method':15}{'CPU s':>7}{'Wall s':>8}{'MB':>6}{'Gap':>8}")
    with tempfile.TemporaryDirectory() as folder:
        for site, day in SITE_DAYS.items():
            common = [
                data / f"sites/{site}.yaml",
                "--state",
                folder,
                "--no-track",
                "--set=forecast.preset=quick",
            ]
            run_process(*MORROW, "train", *common, "--until", day)
            for method in ("deterministic", "stochastic"):
                flags = ["--start", day, "--out", folder, f"--set=plan.method={method}"]
                used = run_process(*MORROW, "schedule", *common, *flags)
                summary = json.loads(Path(folder, "summary.json").read_text("utf-8"))
                print(
                    f"{site:12}{method:15}{used.cpu_seconds:7.1f}{used.wall_seconds:8.1f}"
                    f"{used.megabytes:6.0f}{summary['gap']:8.2%}"
                )


def main() -> None:
    data = data_folder(__doc__)
    series = rye_series(data)
    if data:  # first, since a child process starts with this one's peak of memory
        real_sites(data)
    if find_spec("pypsa"):
        day = beside_pypsa("A Rye day", ASSETS, past_days(series, 1))
        # PyPSA would share one peak among the scenarios, where each has its own bill.
        no_peak = ASSETS | {"grid": ASSETS["grid"] | {"peak_price": 0}}
        many = beside_pypsa("20 scenarios", no_peak, past_days(series, 20))
        print(f"\n{'CPU seconds':14}{'Morrow':>10}{'PyPSA':>10}{'Ratio':>8}{'Cost':>10}{'PyPSA cost':>12}")
        print(day, many, sep="\n")
    else:
        print("PyPSA is skipped: install the benchmark extra.")
    front(past_days(series, 1))


if __name__ == "__main__":
    main()
