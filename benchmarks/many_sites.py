"""A night for many variants of a site, in local processes and on Dask, beside one command for each site.

python -m benchmarks.many_sites [--data FOLDER] [--sites 100] [--jobs 2] [--first-nights [--peer CHECKOUT]]

The site is Rye, or without --data the synthetic island.
"""

import argparse
import json
import os
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import yaml

from pipelines.common.state import State
from pipelines.examples.catalogue import write_example
from pipelines.forecasts import model_folder
from pipelines.site import load_site

RYE_NOW, ISLAND_NOW = "2020-11-14T22:00", "2025-06-13T22:00"
SAMPLE = 4  # sites that are run by a command of their own
MORROW = [sys.executable, "-m", "pipelines"]


def write_sites(model: Path, folder: Path, count: int) -> list[Path]:
    """The model site with batteries of different sizes. Each site reads the whole meter file for itself."""
    document = load_site(model).document
    battery = document["assets"]["battery"]
    kwh = battery["capacity_kwh"]
    for series in document["series"].values():
        series["file"] = str((model.parent / series["file"]).resolve())
    paths = [folder / f"site-{number}.yaml" for number in range(count)]
    for number, path in enumerate(paths):
        document["name"], battery["capacity_kwh"] = path.stem, kwh * (0.5 + number / count)
        path.write_text(yaml.safe_dump(document))
    return paths


@contextmanager
def dask_cluster(workers: int) -> Iterator[str]:
    """A scheduler and its workers, on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    roles = [["worker", address, "--no-nanny", "--nthreads", "1"]] * workers + [
        ["scheduler", "--port", str(port)]
    ]
    commands = [[sys.executable, "-m", "dask", *role, *loopback] for role in roles]
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    try:
        from distributed import Client

        with Client(address, timeout=120) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def cpu_seconds() -> float:
    """Of all the processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def peak_megabytes() -> float:
    """Of the largest process so far."""
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024


def megabytes(place: Path) -> float:
    """Of a file, or of all in a folder."""
    return sum(path.stat().st_size for path in (place, *place.rglob("*")) if path.is_file()) / 1e6


def run_nights(
    way: str, sites: list[Path], now: str, trained: Path, folder: Path, jobs: int
) -> tuple[float, float]:
    """CPU and wall seconds for each site. Every site must end with a plan that is not degraded."""
    state = folder / "state"
    state.mkdir(parents=True)
    shutil.copy(trained / "mlflow.db", state)
    for site in sites:
        shutil.copytree(model_folder(State.of(sites[0], trained)), model_folder(State.of(site, state)))

    def nightly(*words: object) -> None:
        command = [*MORROW, "nightly", "--now", now, "--state", str(state), *map(str, words)]
        subprocess.run(command, check=True, capture_output=True)

    cpu, began = cpu_seconds(), time.perf_counter()
    if way == "a command each":
        for site in sites:
            nightly(site, "--out", folder / "out" / site.stem)
    elif way == "--jobs":
        nightly(*sites, "--out", folder / "out", "--jobs", jobs)
    else:
        with dask_cluster(jobs) as address:
            nightly(*sites, "--out", folder / "out", "--cluster", address)
    statuses = [json.loads(path.read_text()) for path in folder.glob("out/*/status.json")]
    assert [(s["outcome"], s["tracking"]) for s in statuses] == [("ok", "recorded")] * len(sites)
    return (cpu_seconds() - cpu) / len(sites), (time.perf_counter() - began) / len(sites)


def first_nights(sites: list[Path], now: str, folder: Path, checkout: Path) -> float:
    """Runs each site's first night with the naive preset, on the code in `checkout`. Returns CPU s a site."""
    state, out, cpu = folder / "state", folder / "out", cpu_seconds()
    flags = ["--now", now, "--state", state, "--out", out, "--jobs", 1, "--set", "forecast.preset=naive"]
    command, environment = [*MORROW, "nightly", *sites, *flags], os.environ | {"PYTHONPATH": str(checkout)}
    subprocess.run(list(map(str, command)), check=True, capture_output=True, cwd=checkout, env=environment)
    cpu, own = (cpu_seconds() - cpu) / len(sites), out / sites[0].stem
    night = json.loads((own / "status.json").read_text())["run_id"]
    [files] = state.glob(f"artifacts/*/{night}")
    plan = megabytes(own / ".plans") - megabytes(own / "report.html")
    print(f"{checkout}: {cpu:.2f} CPU s a site; {plan:.3f} MB in --out, {megabytes(files):.3f} MB in MLflow")
    return cpu


def show_sizes(sites: list[Path], trained: Path, folder: Path) -> None:
    """What the nights in `folder` left on disk, for each site."""
    state, out = folder / "state", folder / "out" / sites[0].stem
    own, report = State.of(sites[0], state), megabytes(out / "report.html")
    database = megabytes(state / "mlflow.db") - megabytes(trained / "mlflow.db")
    sizes = {
        "a site's model": megabytes(model_folder(own)),
        "a site's report": report,
        "a night's plan": megabytes(out / ".plans") - report,
        "a night's state": megabytes(own.folder / "nights"),
        "a night in MLflow's database": database / len(sites),
        "a night in MLflow's files": megabytes(state / "artifacts") / len(sites),
        "a training in MLflow's files": megabytes(trained / "artifacts"),
    }
    for what, size in sizes.items():
        print(f"{size:8.3f} MB  {what}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the real sites")
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--first-nights", action="store_true", help="time only those, with the naive preset")
    parser.add_argument("--peer", type=Path, help="a checkout of another release, for --first-nights")
    flags = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    for name in ("MORROW_NO_TRACK", "MLFLOW_TRACKING_URI"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        model = flags.data / "sites/rye.yaml" if flags.data else write_example("island", folder / "island")
        now = RYE_NOW if flags.data else ISLAND_NOW
        print(f"Site: {load_site(model).name}; {flags.jobs} at once")
        sites, trained = write_sites(model, folder, flags.sites), folder / "trained"
        if flags.first_nights:
            cpu = first_nights(sites, now, folder / "own", Path(__file__).parents[1])
            if flags.peer:
                print(
                    f"Speed-up: {first_nights(sites, now, folder / 'peer', flags.peer.resolve()) / cpu:.1f}"
                )
            return
        train = ["train", str(sites[0]), "--until", now, "--state", str(trained)]
        subprocess.run([*MORROW, *train], check=True, capture_output=True, cwd=folder)
        print(f"One training: {cpu_seconds():.0f} CPU s, {peak_megabytes():.0f} MB")
        ways = {"a command each": sites[:SAMPLE], "--jobs": sites}
        ways |= {"--cluster": sites[: max(len(sites) // 4, 2)]} if find_spec("distributed") else {}
        peer = None
        print(f"{'Way':16}{'Sites':>6}{'CPU s a site':>14}{'Wall s a site':>15}{'Ratio':>7}")
        for number, (way, chosen) in enumerate(ways.items()):
            cpu, wall = run_nights(way, chosen, now, trained, folder / str(number), flags.jobs)
            peer = peer or cpu
            print(f"{way:16}{len(chosen):6}{cpu:14.2f}{wall:15.2f}{peer / cpu:7.1f}")
        show_sizes(sites, trained, folder / "1")


if __name__ == "__main__":
    main()
