"""The bills of a backtest."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from scheduling.control.rules import RULES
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
    control: dict[str, Any]  # what the plant followed, how many plans were made, and the readings' resolution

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

    @property
    def net_costs(self) -> dict[str, float]:
        """Each policy's bill, less the value of what its storage holds at the end."""
        return {name: x.figures["cost"] - x.figures["end_storage_value"] for name, x in self.policies.items()}

    @property
    def better_rule(self) -> str:
        """The rule with the lowest net cost. Of equals, the simpler."""
        return min(RULES, key=self.net_costs.__getitem__)

    @property
    def share_of_possible_saving(self) -> float | None:
        """(better rule - Morrow) / (better rule - perfect foresight), in net costs.

        It is None where there is no bill for perfect foresight, or that saves nothing.
        """
        costs = self.net_costs
        rule = costs[self.better_rule]
        possible = rule - costs.get("perfect_foresight", rule)
        return (rule - costs["morrow"]) / possible if possible > 1e-6 * abs(rule) + 1e-9 else None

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
            **self.control,
            **figures,
            "better_rule": self.better_rule,
            "share_of_possible_saving": self.share_of_possible_saving,
            "foresight_gap": self.foresight_gap,
            "fallback_days": [day.date() for day in self.fallback_days],
            "shortfalls": [vars(item) for item in self.policies["morrow"].shortfalls],
            "warnings": self.warnings,
        }
