"""Time and memory to load synthetic one-minute readings, beside pandas told the format in advance.

python -m benchmarks.ingest [--years 1 5 10] [--dialects plain german us]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

# Separator, decimal mark, formats of date and clock, the clock's zone, and whether cells are quoted.
DIALECTS = {
    "plain": (",", ".", "%Y-%m-%d", " %H:%M:%S", "UTC", False),
    "german": (";", ",", "%d.%m.%Y", " %H:%M", "Europe/Berlin", False),
    "us": (",", ".", "%m/%d/%Y", " %I:%M %p", "America/Denver", True),
}


def write_site(folder: Path, dialect: str, years: int) -> float:
    """Writes the meter's file and the site file, and returns the mean power."""
    separator, mark, date, clock, zone, is_quoted = DIALECTS[dialect]
    count = years * 365 * 1440
    wall = pd.date_range("2014-01-01", periods=count, freq="min", tz=zone).tz_localize(None)
    watts = np.random.default_rng(0).integers(10_000, 30_000, count)
    days, minutes = np.divmod((wall - wall[0]) // pd.Timedelta(minutes=1), 1440)
    dates = pd.date_range(wall[0], periods=days.max() + 1).strftime(date).tolist()
    clocks = pd.date_range(wall[0], periods=1440, freq="min").strftime(clock).tolist()
    quote = '"' * is_quoted
    with (folder / "meter.csv").open("w") as file:
        file.write(f"time{separator}Power [kW]\n")
        file.writelines(
            f"{quote}{dates[day]}{clocks[minute]}{quote}{separator}"
            f"{quote}{w // 1000}{mark}{w % 1000:03}{quote}\n"
            for day, minute, w in zip(days.tolist(), minutes.tolist(), watts.tolist(), strict=True)
        )
    assets = {"works": {"type": "load", "power_kw": "load"}}
    site = {"name": "synthetic", "timezone": zone, "step": "15min", "series": {"load": {"file": "meter.csv"}}}
    (folder / "site.yaml").write_text(json.dumps(site | {"assets": assets}))
    return float(watts.mean() / 1000)


def load(reader: str, folder: Path, dialect: str) -> pd.Series:
    """The quarter-hours, by Morrow or by its peer."""
    if reader == "morrow":
        from pipelines.history import load_data
        from pipelines.site import load_site

        return load_data(load_site(folder / "site.yaml", None)).frame["load"]
    separator, mark, date, clock, zone, _ = DIALECTS[dialect]
    table = pd.read_csv(folder / "meter.csv", sep=separator, decimal=mark)
    times = pd.DatetimeIndex(pd.to_datetime(table["time"], format=date + clock))
    return table.iloc[:, 1].set_axis(times.tz_localize(zone, ambiguous="infer")).resample("15min").mean()


def run(*arguments: object) -> list[float]:
    """Runs one job in a process of its own, whose peak of memory is then the job's."""
    command = [sys.executable, "-m", "benchmarks.ingest", "--job", *map(str, arguments)]
    return list(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))


def do_job(job: str, folder: str, dialect: str, years: str) -> list[float]:
    """The mean power, and for a reader its CPU seconds and peak megabytes."""
    if job == "write":
        return [write_site(Path(folder), dialect, int(years))]
    mean = float(load(job, Path(folder), dialect).mean())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [mean, time.process_time(), peak / (2**20 if sys.platform == "darwin" else 2**10)]


def main() -> None:
    """Prints a row for each dialect and size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", nargs="+", type=int, default=[1, 5, 10])
    parser.add_argument("--dialects", nargs="+", choices=DIALECTS, default=list(DIALECTS))
    parser.add_argument("--job", nargs=4, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        print(json.dumps(do_job(*arguments.job)))
        return
    print("| Dialect | Years | File, MB | CPU, s | Peak, MB | CPU against pandas | Memory against pandas |")
    print("|---|---|---|---|---|---|---|")
    for dialect in arguments.dialects:
        for years in arguments.years:
            with tempfile.TemporaryDirectory() as folder:
                written, ours, peer = (
                    run(job, folder, dialect, years) for job in ("write", "morrow", "pandas")
                )
                size = (Path(folder) / "meter.csv").stat().st_size / 2**20
            np.testing.assert_allclose([ours[0], peer[0]], written[0], rtol=1e-9)
            print(
                f"| {dialect} | {years} | {size:.0f} | {ours[1]:.1f} | {ours[2]:,.0f} "
                f"| {ours[1] / peer[1]:.2f} | {ours[2] / peer[2]:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
