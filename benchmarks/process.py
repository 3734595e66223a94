"""The whole `morrow schedule --no-track` process, report included, beside a PyPSA script for the same day.

python -m benchmarks.process [--data FOLDER]
"""

import compileall
import json
import math
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import yaml

from benchmarks.rye import ASSETS, COLUMNS, DAY, data_folder, rye_series
from benchmarks.usage import MORROW, run_process

ROUNDS = 5


def write_site(path: Path, table: Path) -> Path:
    """Rye, with every series known ahead."""
    series = {
        name: {"file": str(table), "column": column, "unit": "NOK/kWh" if name == "price" else "kW"}
        | {"known_ahead": "3d"}
        for name, column in COLUMNS.items()
    }
    site = {"name": "rye", "timezone": "UTC", "currency": "NOK", "series": series, "assets": ASSETS}
    path.write_text(yaml.safe_dump(site), "utf-8")
    return path


def compare(label: str, table: Path, folder: Path, *flags: str) -> None:
    """The two take turns, so that both meet the same load on the machine."""
    site = write_site(folder / "site.yaml", table)
    ours = [*MORROW, "schedule", site, "--start", DAY, "--no-track", "--out", folder / "out", *flags]
    theirs = [sys.executable, "-m", "benchmarks.pypsa_peer", site, table, DAY, folder / "pypsa.csv"]
    morrow, pypsa = zip(*[(run_process(*ours), run_process(*theirs)) for _ in range(ROUNDS)], strict=True)
    if flags:
        cost = json.loads((folder / "out/summary.json").read_text("utf-8"))["cost"]
        assert math.isclose(cost, float(pypsa[0].stdout.split()[-1]), rel_tol=1e-5, abs_tol=1e-4)
    row = f"{label:32}"
    for key in ("wall_seconds", "cpu_seconds"):
        a, b = (median(getattr(used, key) for used in runs) for runs in (morrow, pypsa))
        row += f"{a:8.2f}{b:7.2f}{b / a:7.1f}"
    print(f"{row}{morrow[0].megabytes:8.0f}{pypsa[0].megabytes:7.0f}")


def main() -> None:
    data = data_folder(__doc__)
    if not find_spec("pypsa"):
        print("Skipped: install the benchmark extra, for PyPSA.")
        return
    # pip compiled PyPSA as it installed it. A checkout may not be compiled, as under PYTHONDONTWRITEBYTECODE.
    for package in ("forecasting", "scheduling", "pipelines"):
        compileall.compile_dir(Path(find_spec(package).origin).parent, quiet=1)
    print(f"{'':32}{'Wall seconds':>22}{'CPU seconds':>22}{'MB':>15}")
    print(f"{'':32}" + "  Morrow  PyPSA  Ratio" * 2 + "  Morrow  PyPSA")
    with tempfile.TemporaryDirectory() as temporary:
        folder, series = Path(temporary), rye_series(data).rename(columns=COLUMNS)
        series.loc[DAY].to_csv(folder / "day.csv")
        series.to_csv(folder / "year.csv")
        year = data / "data/rye/train.csv" if data else folder / "year.csv"
        compare("A day, from a file of that day", folder / "day.csv", folder, "--hours=24")
        compare("A day, from 13 months", year, folder, "--hours=24")
        compare("The same, with our look-ahead", year, folder)


if __name__ == "__main__":
    main()
