"""Time and memory of `morrow schedule` at ten times the usual history, assets, scenarios and horizon.

python -m benchmarks.growth

The site is Rye's plant on synthetic series, so that any size can be made.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml

from benchmarks.rye import ASSETS, DAY, data_folder, synthetic_series
from benchmarks.usage import MORROW, run_process

# Runs the command twice in one process, and times the second, which has nothing left to import.
_TWICE = """
import sys, time
from pipelines.cli.main import main
for arguments in (sys.argv[1:] + ["--hours=1"], sys.argv[1:]):
    began = time.process_time()
    try:
        main(arguments)
    except SystemExit as stop:
        assert not stop.code
print(time.process_time() - began)
"""
USUAL = {"days": 400, "copies": 1, "scenarios": 10, "horizon_days": 3}
GROWN = {"History": "days", "Assets": "copies", "Scenarios": "scenarios", "Horizon": "horizon_days"}


def copied_assets(copies: int) -> dict[str, Any]:
    """Copies of all but the grid, whose efficiencies differ a little so that no two are alike."""
    assets = {"grid": ASSETS["grid"]}
    for copy in range(copies):
        for name, keys in ASSETS.items():
            worn = {key: value * (1 - copy / 200) for key, value in keys.items() if "efficiency" in key}
            assets |= {} if name == "grid" else {f"{name}_{copy}": keys | worn}
    return assets


def measure(
    folder: Path, method: str, days: int, copies: int, scenarios: int, horizon_days: int
) -> tuple[float, float]:
    """CPU seconds without imports, and the process's peak MB. Seasonal forecasts stand in for a model."""
    synthetic_series(days).to_csv(folder / "series.csv")
    series = {name: {"file": "series.csv", "column": name, "unit": "kW"} for name in ("load", "wind", "sun")}
    site = {
        "name": "growth (synthetic)",
        "timezone": "UTC",
        "series": series | {"price": {"file": "series.csv", "column": "price", "known_ahead": "1d"}},
        "assets": copied_assets(copies),
        "forecast": {"preset": "naive"},
        "plan": {
            "method": method,
            "scenarios": scenarios,
            "horizon": f"{horizon_days}d",
            "time_limit": "10min",
        },
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(site), "utf-8")
    run_process(*MORROW, "train", folder / "site.yaml", "--until", DAY, "--no-track")
    flags = ["--start", DAY, "--no-track", "--out", folder / "out"]
    used = run_process(sys.executable, "-c", _TWICE, "schedule", folder / "site.yaml", *flags)
    return float(used.stdout.split()[-1]), used.megabytes


def main() -> None:
    data_folder(__doc__)  # accepted like the others', though no real history is long enough
    print(f"{'Ten times the':15}{'Method':15}{'CPU s':>8}{'grown':>8}{'Ratio':>7}{'MB':>7}{'grown':>7}")
    with tempfile.TemporaryDirectory() as folder:
        usual = {method: measure(Path(folder), method, **USUAL) for method in ("deterministic", "stochastic")}
        for label, key in GROWN.items():
            method = "stochastic" if key == "scenarios" else "deterministic"
            seconds, megabytes = measure(Path(folder), method, **USUAL | {key: 10 * USUAL[key]})
            before, mb_before = usual[method]
            print(
                f"{label:15}{method:15}{before:8.2f}{seconds:8.2f}{seconds / before:7.1f}"
                f"{mb_before:7.0f}{megabytes:7.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
