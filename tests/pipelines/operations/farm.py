"""A small synthetic site whose files grow night by night, and ways to read what it published."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from pytest import approx

from pipelines.common.state import State

ZONE = "Europe/Oslo"  # its clocks go forward on 2025-03-30
SITE = {
    "name": "farm",
    "timezone": ZONE,
    "step": "1h",
    "series": {
        "load": {"file": "load.csv", "column": "load", "unit": "kW"},
        "price": {"file": "price.csv", "column": "price", "known_ahead": "1d"},
    },
    "assets": {
        "house": {"type": "load", "power_kw": "load"},
        "battery": {
            "type": "battery",
            "capacity_kwh": 40,
            "initial_kwh": 5,
            "charge_kw": 3,
            "discharge_kw": 3,
        }
        | {"charge_efficiency": 1, "discharge_efficiency": 1},
        "grid": {"type": "grid", "buy_price": "price"},
    },
    "forecast": {"preset": "naive"},
    "plan": {"method": "deterministic", "horizon": "2d"},
}


def _history():
    times = pd.date_range("2025-02-01", "2025-05-01", freq="h", tz=ZONE, name="time")
    noise, angle = np.random.default_rng(0).normal(size=(2, len(times))), times.hour * np.pi / 12
    return pd.DataFrame(
        {
            "load": 10 - 3 * np.cos(angle) + 0.5 * noise[0],
            "price": 0.3 + 0.1 * np.sin(angle) + 0.01 * noise[1],
        },
        times,
    ).round(4)


@dataclass
class Farm:
    folder: Path
    history: pd.DataFrame = field(default_factory=_history)

    def __post_init__(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        self.site, self.out = self.folder / "site.yaml", self.folder / "out"
        self.site.write_text(yaml.safe_dump(SITE))
        self.state = State.of(self.site)
        self.model = self.state.folder / "model/model.safetensors"

    def evening(self, day, meter_lag="0h", has_prices=True):
        """Writes the files as they stand at 22:00 on `day`, and returns that night's command."""
        now = pd.Timestamp(f"{day} 22:00", tz=ZONE)
        self.history["load"][self.history.index < now - pd.Timedelta(meter_lag)].to_csv(
            self.folder / "load.csv"
        )
        last = now.date() + pd.Timedelta(days=int(has_prices))
        self.history["price"][self.history.index.date <= last].to_csv(self.folder / "price.csv")
        return ["nightly", self.site, "--now", f"{day}T22:00", "--out", self.out]

    @property
    def status(self):
        return json.loads((self.out / "status.json").read_text())

    def plan(self, day=None):
        return read_plan(self.out if day is None else self.out / "days" / str(day))


def read_plan(folder):
    """A published schedule and summary, checked here to belong together and to be feasible."""
    table = pd.read_csv(folder / "schedule.csv", index_col="time")
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["verified"] and (summary["start"], summary["steps"]) == (table.index[0], len(table))
    assert pd.read_csv(folder / "setpoints.csv")["time"].tolist() == table.index.tolist()
    assert (table["grid.kw"] + table["battery.kw"]).tolist() == approx(table["house.kw"].tolist())
    assert table["battery.kwh"].diff()[1:].tolist() == approx((-table["battery.kw"][1:]).tolist(), abs=1e-6)
    assert table["battery.kwh"].between(-1e-6, 40 + 1e-6).all()
    return table, summary


def opening_kwh(table):
    return table["battery.kwh"].iloc[0] + table["battery.kw"].iloc[0]
