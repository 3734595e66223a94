"""`morrow serve` on simulated equipment: its bill beside the backtest's, its faults, and its speed.

python -m benchmarks.serve [--data FOLDER] [--only bill|modbus|outputs|faults|latency]

The two bills need --data, for the solar home. The others run on synthetic sites.
"""

import argparse
import json
import logging
import os
import re
import signal
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

import numpy as np
import pandas as pd
import psutil

from pipelines.examples.synthetic import house_history
from pipelines.outputs.budget import STORED_WRITES
from pipelines.site import load_site
from pipelines.sources.clients.mqtt import MqttClient
from tests.pipelines.outputs.disturbances import Trial, link_to
from tests.pipelines.processes import MORROW, started
from tests.pipelines.service.modbus_site import play_over_modbus
from tests.pipelines.service.rig import Echo, endure, play_solarhome, write_served_site
from tests.servers import FakeHomeAssistant, Mosquitto

WEEK = "2011-11-29"  # the first of the solar home bench's test days
QUICK = ["forecast.preset=naive"]
READINGS, SEEDS, EVENTS = 300, 10, 64


def bill(folder: Path, broker: Mosquitto, data: Path) -> bool:
    bills = play_solarhome(data / "sites/solarhome.yaml", folder, broker, WEEK, 7, QUICK)
    gaps = {key: cost / bills["backtest"] - 1 for key, cost in bills.items()}
    for key, cost in bills.items():
        print(f"solar home, by the {key}: {cost:.4f} EUR ({gaps[key]:+.2%})")
    return max(map(abs, gaps.values())) <= 0.01


def modbus(folder: Path, broker: Mosquitto, data: Path) -> bool:
    week = play_over_modbus(load_site(data / "sites/solarhome.yaml", QUICK), folder, WEEK, 7)
    gap = week["meter"] / week["backtest"] - 1
    print(f"solar home by Modbus: {week}; the meter's bill is {gap:+.2%} from the backtest's")
    return abs(gap) <= 0.01 and week["budgeted"] <= STORED_WRITES


def outputs(folder: Path, broker: Mosquitto) -> bool:
    os.environ["HOME_ASSISTANT_TOKEN"], broken = FakeHomeAssistant.token, []
    logging.disable()
    with FakeHomeAssistant() as home_assistant:
        for kind, server in (("entities", home_assistant), ("mqtt", broker), ("modbus", None)):
            ticks: Counter = Counter()
            for seed in range(SEEDS):
                with link_to(kind, server) as (clock, link):
                    trial = Trial(folder, clock, link).run(seed, EVENTS)
                broken += [f"{kind}, seed {seed}: {fault}" for fault in trial.faults]
                ticks += trial.seen
            print(f"{kind}: {ticks.total()} ticks, by status and confirmation {dict(ticks)}")
    print(*broken, f"broken promises: {len(broken)}", sep="\n")
    return not broken


def faults(folder: Path, broker: Mosquitto) -> bool:
    """The clock changes on day 21, and the month on day 23. The last process runs for 20 days."""
    found = endure(folder, broker, "2025-03-10", 30 * 24, 24, [19.5, 96, 230.5], 1800, folder / "out")
    print(*found.faults, f"broken promises: {len(found.faults)}", sep="\n")
    print(
        f"counts: {dict(found.counts)}; seen to be down: {sorted(found.seen_down)}; saved {found.saved:.2f}"
    )
    print(f"each month's peak in kW, by the service and truly: {found.peaks_kw}")
    print(f"memory in MB at each midnight of the last process: {np.round(found.memory_mb[-1]).tolist()}")
    settled = found.memory_mb[-1][3:]
    return not found.faults and max(settled[-5:]) < 1.05 * max(settled[:5])


def _round_trips(client: MqttClient, topic: str, answers: SimpleQueue) -> np.ndarray:
    """Milliseconds from each publication to its answer. Each load is far enough from the last to get one."""
    seconds, random = [], np.random.default_rng(0)
    for count in range(READINGS):
        while not answers.empty():
            answers.get()
        began = time.perf_counter()
        client.publish(topic, f"{random.uniform(1.5, 2) + count % 2:.3f}")
        answers.get(timeout=60)
        seconds.append(time.perf_counter() - began)
        time.sleep(0.03)
    return 1000 * np.array(seconds)


def latency(folder: Path, broker: Mosquitto) -> bool:
    """The command on the real clock, with a demand charge and steps of 15 minutes."""
    history = house_history()[["load"]].iloc[: 60 * 48]
    history.index = pd.date_range(
        end=pd.Timestamp.now("UTC").floor("30min"), periods=len(history), freq="30min"
    )
    assets = {
        "house": {"type": "load", "power_kw": "load"},
        "battery": {"type": "battery", "capacity_kwh": 200, "charge_kw": 5, "discharge_kw": 5},
        "grid": {"type": "grid", "buy_price": 0.3, "peak_price": 6},
    }
    path = write_served_site(
        folder, {"name": "quick", "timezone": "UTC", "step": "15min", "assets": assets}, history, broker, 3600
    )
    eager = ["serve.min_interval=0s", "serve.deadband=0", "serve.writes_per_day=100000", "series.solar=null"]
    eager += ["forecast.preset=naive", "plan.horizon=1d"]
    command = [*MORROW, "serve", path, "--port", 0, "--out", folder / "out", "--no-track"]
    answers, echoes = SimpleQueue(), SimpleQueue()
    with (
        MqttClient(broker.url) as client,
        started(*command, *(word for key in eager for word in ("--set", key))) as process,
    ):
        client.subscribe("site/battery/set", answers.put)
        client.subscribe("bare", echoes.put)
        Echo(client, "bench").wait()
        if not re.search("http://", said := process.stdout.readline()):
            sys.exit(said + process.stdout.read())
        while True:
            for topic, value in (("load", "0.4"), ("charge", "190")):
                client.publish(topic, value)
            try:
                if json.loads(answers.get(timeout=1).payload)["mode"] != "own":
                    break
            except Empty:
                pass
        service = psutil.Process(process.pid)
        before, served = sum(service.cpu_times()[:2]), _round_trips(client, "load", answers)
        cpu_ms = 1000 * (sum(service.cpu_times()[:2]) - before) / READINGS
        memory_mb = [round(each.memory_info().rss / 2**20) for each in (service, *service.children())]
        bare = _round_trips(client, "bare", echoes)
        process.send_signal(signal.SIGTERM)
        process.wait()
    for name, ms in (("reading to set-point", served), ("the broker alone, one way", bare)):
        print(f"{name}: median {np.median(ms):.1f} ms, 99% {np.quantile(ms, 0.99):.1f}, most {ms.max():.1f}")
    print(
        f"CPU time of the service for each reading: {cpu_ms:.1f} ms; MB of it and its children: {memory_mb}"
    )
    return bool(np.quantile(served, 0.99) < 100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--only", choices=["bill", "modbus", "outputs", "faults", "latency"])
    flags = parser.parse_args()
    if Mosquitto.program is None:
        sys.exit("This needs mosquitto. On Debian: apt-get install mosquitto")
    runs = {run.__name__: partial(run, data=flags.data) for run in (bill, modbus)} if flags.data else {}
    missed = []
    for name, run in (runs | {"outputs": outputs, "faults": faults, "latency": latency}).items():
        if flags.only in (None, name):
            with tempfile.TemporaryDirectory() as folder:
                broker = Mosquitto(Path(folder))
                broker.start()
                try:
                    missed += [name] * (not run(Path(folder), broker))
                finally:
                    broker.stop()
    if missed:
        sys.exit(f"Missed its target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
