"""Ouessant with its two on/off diesel sets, beside the first release: sizing, a front and a backtest.

python -m benchmarks.diesel --data FOLDER [--release FOLDER] [--only sizing front backtest]

The first release is taken from this repository's history, unless --release names a copy of it.
"""

import argparse
import json
import tempfile
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.sizing import island_site, island_year
from benchmarks.usage import MORROW, Usage, print_header, run_process

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "c003927"
FRONT_DAY, BACKTEST_START = date(2016, 11, 15), date(2016, 10, 1)


def sizing(folder: Path, site: Path, flags: argparse.Namespace) -> list[object]:
    """The sizing benchmark's island, with the site's generators in place of its plain diesel plant."""
    island_year(flags.data).to_csv(folder / "year.csv")
    assets, island = yaml.safe_load(site.read_text("utf-8"))["assets"], island_site(diesel=False)
    island["assets"] |= {name: keys for name, keys in assets.items() if keys["type"] == "generator"}
    (folder / "island.yaml").write_text(json.dumps(island))
    return ["size", folder / "island.yaml"]


def front(folder: Path, site: Path, flags: argparse.Namespace) -> list[object]:
    """Both plan on one model, which the first release trains."""
    common = [site, "--state", folder / "state", "--set=forecast.preset=quick", *flags.set]
    run_process(*MORROW, "train", *common, "--until", FRONT_DAY, "--no-track", folder=flags.release)
    return ["pareto", *common, "--start", FRONT_DAY, "--points", flags.points]


def backtest(folder: Path, site: Path, flags: argparse.Namespace) -> list[object]:
    """With default settings, so the time includes the training and perfect foresight."""
    end = BACKTEST_START + timedelta(days=flags.days)
    return [
        "backtest",
        site,
        "--state",
        folder / "state",
        "--start",
        BACKTEST_START,
        "--end",
        end,
        *flags.set,
    ]


def result(part: str, out: Path) -> str:
    """What was found, since a quicker answer must be no worse."""
    if part == "front":
        points = pd.read_csv(out / "pareto.csv")
        return f"{len(points)} points, at a mean cost of {points['cost'].mean():,.0f}"
    if part == "sizing":
        design = json.loads((out / "design.json").read_text("utf-8"))
        return f"{design['annual_cost']:,.0f} a year, with a gap of {design['gap']:.2%}"
    costs = json.loads((out / "summary.json").read_text("utf-8"))["cost"]
    return f"a bill of {costs['morrow']:,.0f}, and {costs['perfect_foresight']:,.0f} with perfect foresight"


def compare(part: str, command: list[object], folder: Path, release: Path) -> None:
    """Each is a whole process. `python -m` takes the packages from the folder that it runs in."""
    used: list[Usage] = []
    for label, source in (("First release", release), ("Now", ROOT)):
        out = folder / label
        alone = ["--set=sizing.sensitivity=false"] * (part == "sizing" and source is ROOT)  # like for like
        used.append(
            run_process(*MORROW, *command, *alone, "--out", out, "--no-track", exits=(0, 3), folder=source)
        )
        first, last = used[0], used[-1]
        cells = [f"{last.cpu_seconds:.0f}", f"{first.cpu_seconds / last.cpu_seconds:.1f}"]
        cells += [f"{last.wall_seconds:.0f}", f"{first.wall_seconds / last.wall_seconds:.1f}"]
        print(f"| {part} | {label} | {' | '.join(cells)} | {result(part, out)} |", flush=True)


def main() -> None:
    parts = {"sizing": sizing, "front": front, "backtest": backtest}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=lambda text: Path(text).resolve())
    parser.add_argument("--release", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--points", type=int, default=21, help="of the front")
    parser.add_argument("--days", type=int, default=31, help="of the backtest")
    parser.add_argument("--set", action="append", default=[], type="--set={}".format, metavar="KEY=VALUE")
    flags = parser.parse_args()
    if flags.data is None or not (flags.release or (ROOT / ".git").exists()):
        print("Skipped: this needs the real sites, from --data, and the repository's history or --release.")
        return
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if flags.release is None:
            flags.release = folder / "release"
            flags.release.mkdir()
            run_process("git", "archive", "--output", folder / "release.tar", FIRST_RELEASE, folder=ROOT)
            run_process("tar", "xf", folder / "release.tar", folder=flags.release)
        print_header("Work", "Morrow", "CPU, s", "Speed-up", "Wall, s", "Speed-up", "Result")
        for part in flags.only:
            (own := folder / part).mkdir()
            compare(part, parts[part](own, flags.data / "sites/ouessant.yaml", flags), own, flags.release)


if __name__ == "__main__":
    main()
