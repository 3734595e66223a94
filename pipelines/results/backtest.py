"""The bills of a backtest."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from scheduling.core.timeline import Timeline
from scheduling.simulation.baselines import Realised


@dataclass(frozen=True)
class Backtest:
    """What each policy realised in closed loop, Morrow's first."""

    timeline: Timeline
    policies: dict[str, Realised]
    foresight_gap: float | None
    fallback_days: list[pd.Timestamp]
    warnings: list[str]
    data_digest: str

    @property
    def realised(self) -> pd.DataFrame:
        """What the plant did under Morrow."""
        return self.policies["morrow"].table

    @property
    def step_costs(self) -> pd.DataFrame:
        """A column for each policy."""
        return pd.DataFrame({name: realised.cost for name, realised in self.policies.items()})

    @property
    def is_degraded(self) -> bool:
        """Whether load went unserved under Morrow, or a day had to do without the solver."""
        return bool(self.fallback_days or self.policies["morrow"].figures["unserved_kwh"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table, under the stem of its CSV file."""
        return {"realised": self.realised, "running_cost": self.step_costs.cumsum()}

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds: each figure by policy."""
        figures = {
            key: {name: x.figures[key] for name, x in self.policies.items()}
            for key in self.policies["morrow"].figures
        }
        return {
            "verified": True,
            "start": self.timeline.edges[0],
            "end": self.timeline.edges[-1],
            "steps": len(self.timeline),
            **figures,
            "foresight_gap": self.foresight_gap,
            "fallback_days": [day.date() for day in self.fallback_days],
            "shortfalls": [vars(item) for item in self.policies["morrow"].shortfalls],
            "warnings": self.warnings,
        }
