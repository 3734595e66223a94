"""A night for many variants of Rye, in local processes and on Dask, beside one command for each site.

python -m benchmarks.many_sites [--data ../shared] [--sites 100] [--jobs 2]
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

from pipelines.forecasts import model_folder
from pipelines.site import load_site
from pipelines.state import State

NOW = "2020-11-14T22:00"
SAMPLE = 4  # sites that are run by a command of their own
MORROW = [sys.executable, "-m", "pipelines"]


def write_sites(rye: Path, folder: Path, count: int) -> list[Path]:
    """Rye with batteries of different sizes. Each site reads the whole meter file for itself."""
    document = load_site(rye).document
    for series in document["series"].values():
        series["file"] = str((rye.parent / series["file"]).resolve())
    paths = [folder / f"rye-{number}.yaml" for number in range(count)]
    for number, path in enumerate(paths):
        document["name"], document["assets"]["battery"]["capacity_kwh"] = path.stem, 250 + 5 * number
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


def megabytes(folder: Path) -> float:
    return sum(path.lstat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def run_nights(way: str, sites: list[Path], trained: Path, folder: Path, jobs: int) -> tuple[float, float]:
    """CPU and wall seconds for each site. Every site must end with a plan that is not degraded."""
    state = folder / "state"
    state.mkdir(parents=True)
    shutil.copy(trained / "mlflow.db", state)
    for site in sites:
        shutil.copytree(model_folder(State.of(sites[0], trained)), model_folder(State.of(site, state)))

    def nightly(*words: object) -> None:
        command = [*MORROW, "nightly", "--now", NOW, "--state", str(state), *map(str, words)]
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared"))
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=2)
    flags = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    for name in ("MORROW_NO_TRACK", "MLFLOW_TRACKING_URI"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        sites, trained = write_sites(flags.data / "sites/rye.yaml", folder, flags.sites), folder / "trained"
        train = ["train", str(sites[0]), "--until", NOW, "--state", str(trained)]
        subprocess.run([*MORROW, *train], check=True, capture_output=True, cwd=folder)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        print(f"One training: {cpu_seconds():.0f} CPU s, {peak:.0f} MB")
        ways = {"a command each": sites[:SAMPLE], "--jobs": sites}
        ways |= {"--cluster": sites} if find_spec("distributed") else {}
        peer = None
        for number, (way, chosen) in enumerate(ways.items()):
            cpu, wall = run_nights(way, chosen, trained, folder / str(number), flags.jobs)
            peer = peer or cpu
            print(
                f"{way}, {len(chosen)} sites: {cpu:.2f} CPU s and {wall:.2f} s a site; {peer / cpu:.1f} times less CPU"
            )
        state, out = folder / "1/state", folder / "1/out" / sites[0].stem
        own = State.of(sites[0], state)
        plan = sum(path.stat().st_size for path in out.glob("days/*/*") if path.name != "report.html") / 1e6
        tracked = (
            megabytes(state / "artifacts")
            + ((state / "mlflow.db").stat().st_size - (trained / "mlflow.db").stat().st_size) / 1e6
        )
        print(
            f"MB a site: model {megabytes(model_folder(own)):.2f}, report {(out / 'report.html').stat().st_size / 1e6:.2f}"
        )
        print(
            f"MB a night: plan {plan:.3f}, state {megabytes(own.folder / 'nights'):.3f}, MLflow {tracked / len(sites):.3f}"
        )
        print(f"MB a training in MLflow: {megabytes(trained / 'artifacts'):.2f}")


if __name__ == "__main__":
    main()
