"""The lived bill of four real sites, beside the simple rules and perfect foresight.

Run as `python -m benchmarks.backtest --data FOLDER`. Each is `morrow backtest` with default settings.
"""

import argparse
import json
import tempfile
from pathlib import Path

from benchmarks.usage import MORROW, run_process
from pipelines.common.terminal import say, show_table, warn

WINDOWS = {
    "rye": [("2020-10-01", "2021-02-01"), ("2020-05-01", "2020-07-01")],
    "ouessant": [("2016-10-01", "2016-11-01")],
    "cambridge": [("2019-04-01", "2019-05-01")],
    "metalworks": [("2018-07-01", "2018-08-01"), ("2018-02-01", "2018-07-01"), ("2018-08-01", "2018-12-01")],
}


def _show(site: Path, start: str, end: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        command = ["backtest", str(site), "--start", start, "--end", end, "--out", out, "--no-track"]
        usage = run_process(*MORROW, *command, exits=(0, 3))
        summary = json.loads((Path(out) / "summary.json").read_text("utf-8"))
    costs = summary["cost"]
    rows = [
        [
            name,
            f"{cost:,.0f}",
            f"{costs['morrow'] / cost:.3f}" if cost else "",
            f"{summary['unserved_kwh'][name]:,.0f}",
            ", ".join(f"{store} {kwh:,.0f}" for store, kwh in summary["end_levels_kwh"][name].items()),
        ]
        for name, cost in costs.items()
    ]
    header = ["Policy", f"Bill {summary['currency']}", "Morrow / this", "Unserved kWh", "End levels kWh"]
    show_table(f"{site.stem}, {start} up to {end}", rows, header)
    warn(*summary["warnings"])
    say(f"{usage.wall_seconds:.0f} s, {usage.megabytes / 2**10:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds sites/ and data/")
    parser.add_argument("--sites", nargs="+", choices=list(WINDOWS), default=list(WINDOWS))
    flags = parser.parse_args()
    if flags.data is None:
        say("Skipped: this needs the real sites. Name their folder with --data.")
        return
    for name in flags.sites:
        for start, end in WINDOWS[name]:
            _show(flags.data / "sites" / f"{name}.yaml", start, end)


if __name__ == "__main__":
    main()
