"""A design, with the figures of its checked run through the year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduling.assets import Electrolyser, Ev, Generator, Grid, HydrogenMarket
from scheduling.assets.base import is_electric
from scheduling.assets.storage import Storage
from scheduling.core.state import GeneratorState, PlantState
from scheduling.formulation.audit import Audit
from scheduling.optimisation.reading import read_dispatch
from scheduling.plans.plan import ScenarioDispatch, energy_figures
from scheduling.plans.plant import Assets
from scheduling.plans.verification import check_table, require_sound
from scheduling.sizing.costs import present_worth
from scheduling.sizing.exact.model import EMITTED, UNSERVED, Found, SizingModel
from scheduling.sizing.study import Study, exceeds


@dataclass(frozen=True, eq=False)
class Design:
    """Costs and amounts are a year's. `amounts` are those that `Study.limits` bounds.

    `value` is what the search minimised, and `bound` the least that it could be for any design.
    """

    study: Study
    counts: np.ndarray
    dispatch: ScenarioDispatch
    running_costs: dict[str, float]
    amounts: np.ndarray
    value: float
    bound: float

    @property
    def gap(self) -> float:
        """How far above the optimum it can be, as a share."""
        return round(Found(self.counts, self.value, self.bound).gap, 9)

    @property
    def units(self) -> dict[str, int]:
        """How many of each sized asset."""
        return self.study.named(self.counts)

    @property
    def table(self) -> pd.DataFrame:
        """What every asset does at each step, in the columns of a schedule."""
        return self.dispatch.table

    @property
    def owning_costs(self) -> dict[str, float]:
        """Price and upkeep, by asset."""
        return dict(zip(self.units, (self.study.unit_costs * self.counts).tolist(), strict=True))

    @property
    def unserved_cost(self) -> float:
        """What `sizing.unserved_price` adds."""
        return float(self.amounts[UNSERVED]) * self.study.settings.unserved_price

    @property
    def annual_cost(self) -> float:
        """Owning, running, and any price on unserved energy."""
        return sum(self.owning_costs.values()) + sum(self.running_costs.values()) + self.unserved_cost

    @property
    def lpsp(self) -> float:
        """Unserved over demanded energy."""
        return round(self.study.lpsp(float(self.amounts[UNSERVED])), 9)

    @property
    def emissions_kg(self) -> float:
        """A year's emissions."""
        return float(self.amounts[EMITTED])

    @property
    def fits(self) -> bool:
        """Whether it keeps to all the limits."""
        return not exceeds(self.amounts, self.study.limits).any()

    @property
    def investment(self) -> float:
        """What is paid on the first day."""
        return float(self.counts @ self.study.prices)

    @property
    def yearly_outlay(self) -> float:
        """Upkeep and running costs."""
        upkeep = float(self.counts @ [invest.upkeep for invest in self.study.invests.values()])
        return upkeep + sum(self.running_costs.values()) + self.unserved_cost

    def midnight_kwh(self, store: str) -> float:
        """What one unit of a sized store usually holds as a day ends."""
        days = self.study.inputs.timeline.days
        levels = self.table[f"{store}.kwh"].to_numpy()[np.append(days[1:] != days[:-1], True)]
        return float(np.median(levels)) / self.units[store]

    def figures(self) -> dict[str, float | None]:
        """The headline figures."""
        study, hours = self.study, self.study.inputs.timeline.hours
        supplied = {
            name: float(
                sum(self.table.get(f"{name}.{key}", 0 * hours).clip(0) @ hours for key in ("kw", "heat_kw"))
            )
            for name, asset in study.assets.items()
            if asset.renewable or isinstance(asset, Generator | Grid | HydrogenMarket)
        }
        green = sum(
            kwh for n, kwh in supplied.items() if study.assets[n].renewable or n in study.settings.renewable
        )
        served_kwh = study.demand_kwh - float(self.amounts[UNSERVED])
        energy = energy_figures(study.assets, self.table, hours)
        return {
            "annual_cost": self.annual_cost,
            "lpsp": self.lpsp,
            "cost_per_kwh": self.annual_cost / served_kwh if served_kwh > 1e-3 else None,
            "renewable_share": green / sum(supplied.values()) if sum(supplied.values()) else None,
            "emissions_kg": self.emissions_kg,
            "net_present_cost": self.annual_cost * present_worth(study.settings),
            "investment": self.investment,
            "demand_kwh": study.demand_kwh,
            "unserved_kwh": float(self.amounts[UNSERVED]),
            "curtailed_kwh": energy["curtailed_kwh"] * study.repeats,
            "hydrogen_kg": energy["hydrogen_kg"] * study.repeats,
        }


def _faults(assets: Assets, dispatch: ScenarioDispatch) -> list[str]:
    """The scheduler's independent check, on a span that begins as it ends."""
    last, inputs = dispatch.table.iloc[-1], dispatch.inputs

    def carries_over(name: str) -> bool:
        if isinstance(asset := assets[name], Ev):  # a year is not whole weeks, so they may be away as it ends
            sessions = asset.sessions(name, inputs, PlantState())
            return bool(sessions.plugged[-1] and not sessions.leaves[-1])
        return isinstance(asset, Storage)

    start = PlantState(
        levels_kwh={name: last[f"{name}.kwh"] for name in assets if carries_over(name)},
        generators={
            name: GeneratorState(kw=last[f"{name}.kw"], running=round(last.get(f"{name}.on", 0)))
            for name, asset in assets.items()
            if isinstance(asset, Generator)
        },
        peaks_kw={name: 0 for name, asset in assets.items() if isinstance(asset, Grid)},
    )
    # Sizing has its own rule for green hydrogen, which is checked below.
    green = [name for name, a in assets.items() if isinstance(a, Electrolyser) and a.green_only]
    plain = dict(assets) | {name: assets[name].model_copy(update={"green_only": False}) for name in green}
    found = check_table(plain, inputs, start, dispatch.table, dispatch.shortfalls, is_plan=False)
    if green:
        sources = [f"{n}.kw" for n, a in assets.items() if a.renewable and is_electric(a.bus)]
        Audit(green[0], {}, inputs, start, {}, faults=found.faults).at_most(
            "takes more than the renewable output",
            dispatch.table[[f"{name}.kw" for name in green]].to_numpy().sum(1),
            dispatch.table[sources].to_numpy().clip(0).sum(1),
        )
    return found.faults + [
        f"{name}: its cost is stated as {dispatch.cost_by_asset[name]:.9g}, but comes to {cost.sum():.9g}"
        for name, cost in found.cost.items()
        if abs(dispatch.cost_by_asset[name] - cost.sum()) > 1e-3 + 1e-5 * np.abs(cost).sum()
    ]


def read_design(model: SizingModel, found: Found) -> Design:
    """The design whose operation is in the model's solver, once that has passed the check."""
    study, solver, (operation,) = model.study, model.solver, model.operations
    solver.solution[model.counts] = found.units
    dispatch = read_dispatch(operation, solver)
    require_sound(_faults(study.built(found.units), dispatch))
    running = {name: cost * study.repeats for name, cost in dispatch.cost_by_asset.items()}
    for name, asset in study.assets.items():
        if isinstance(asset, Grid) and asset.peak_price:
            peaks_kw = float(solver.values(operation.blocks[name].variables["rise"]).sum())
            running[name] += asset.peak_price * peaks_kw * (study.peak_repeats - study.repeats)
    amounts = np.array([amount.at(solver.solution) for amount in model.amounts]).round(6)
    return Design(study, found.units, dispatch, running, amounts, found.value, found.bound)
