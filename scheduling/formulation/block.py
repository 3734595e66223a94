"""An asset's block of the model, with the verbs in which its equations are written.

Variables are NumPy arrays of Pyomo variables, one for each step, so an equation covers all steps at once.
The model makes them through `Components`, so that reading a site file need not import Pyomo.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scheduling.core.priority import Priority
from scheduling.formulation.context import Components, Context, Slack, Term
from scheduling.formulation.descriptions import FixedPower, Port, PortRole


class State(NamedTuple):
    """Something that one step hands to the next: its value before the first step, and after each."""

    first: Any
    values: np.ndarray


def _each(value: Any, size: int) -> list[Any]:
    """One plain Python value for each step, since Pyomo is slow with NumPy's own numbers."""
    return list(value.tolist()) if isinstance(value, np.ndarray) and value.ndim else [value] * size


def _filled(value: Any, size: int) -> np.ndarray:
    """An array with a value for each of `size` places. It is several times as quick as `np.broadcast_to`."""
    return value if isinstance(value, np.ndarray) and value.shape == (size,) else np.full(size, value)


class Block:
    """One asset in one context. `units` is a number, or a Pyomo variable when the asset is being sized."""

    def __init__(
        self, context: Context, components: Components, name: str, units: Any = 1, most_units: float = 1
    ) -> None:
        self.context, self._components, self.name = context, components, name
        self.units, self.most_units = units, most_units
        self.inputs, self.timeline = context.inputs, context.inputs.timeline
        self.hours = self.timeline.hours
        self.variables: dict[str, np.ndarray] = {}
        self.rows: dict[str, list[Any]] = {}
        self.columns: dict[str, Any] = {}
        self.costs: list[Term] = []
        self.fixed_cost = np.zeros(len(self.hours))
        self.emissions: list[Term] = []
        self.limits: dict[str, Term] = {}
        self.states: dict[str, State] = {}
        self.flows: list[tuple[str, Any]] = []
        self.by_products: list[tuple[str, Any]] = []  # heat that may be vented, by bus
        self.fixed_power: FixedPower | None = None
        self.green_credit_kw: Any = None  # the green surplus that it claims, where that is not what it takes
        self.tighten: Callable[[Any], None] | None = None  # given the solver, once it has a solution
        self.period_charges: Any = None  # the `PeriodCharges` of a tariff, whose cost belongs to no one step

    @property
    def is_sized(self) -> bool:
        """Whether the number of units is left to the solver."""
        return not isinstance(self.units, int | float)

    def variable(
        self, key: str, upper: Any = np.inf, lower: Any = 0, *, size: int | None = None, integer: Any = False
    ) -> np.ndarray:
        """A variable for each step, or `size` of them. `integer` says which are integers."""
        size = len(self.hours) if size is None else size
        variables = self._components.variables(
            key, _each(lower, size), _each(upper, size), _filled(integer, size)
        )
        self.variables[key] = variables
        return variables

    def rated(self, key: str, per_unit: Any, limit: str | None = None) -> np.ndarray:
        """A variable that stays within a rating times the number of units. `limit` names it in reports."""
        per_unit = _filled(np.inf if per_unit is None else per_unit, len(self.hours)).astype(float)
        upper = per_unit * self.most_units if self.most_units else np.zeros(len(per_unit))
        variables = self.variable(key, upper)
        if self.is_sized:
            bounded = np.isfinite(per_unit) & (per_unit > 0)
            self.at_most(f"{key}_rating", variables[bounded], self.times_units(per_unit[bounded]))
        if limit:
            self.limits[limit] = (upper, variables)
        return variables

    def times_units(self, per_unit: Any) -> Any:
        """An amount for one unit, or an array of them, times the number of units."""
        if self.is_sized and isinstance(per_unit, np.ndarray):
            return np.fromiter((amount * self.units for amount in per_unit.tolist()), object, len(per_unit))
        return per_unit * self.units

    def carry(
        self, key: str, values: np.ndarray, initial: float, upper: float = np.inf, lower: float = 0
    ) -> np.ndarray:
        """Declares `values` a state, and returns its value as each step begins.

        The first is `initial` in a plan. Where the span repeats, or carries on from a plan's horizon, the
        model ties it to the other end instead, within `lower` to `upper`.
        """
        first: Any = initial
        if self.context.ends == "cyclic":
            first = values[-1]
        elif self.context.ends == "free":
            first = self.variable(f"first_{key}", upper, lower, size=1)[0]
        self.states[key] = State(first, values)
        return lagged(first, values)

    def day_ahead(self, make: Callable[[], Any]) -> Any:
        """Decisions that all scenarios share: `make` builds them for the first, and the rest reuse them."""
        shared, slacks = self.context.shared, self.context.slacks
        if self.name in shared:
            made, own = shared[self.name]
            slacks += own  # what these decisions leave unmet is unmet in every scenario
            return made
        before, made = len(slacks), make()
        shared[self.name] = made, slacks[before:]
        return made

    def first_stage(self, column: str) -> np.ndarray:
        """Day-ahead decisions that are already taken, for as many first steps as there are values."""
        return self.context.first_stage.get(f"{self.name}.{column}", np.empty(0))

    def slack(
        self,
        key: str,
        priority: Priority,
        reason: str,
        upper: Any = np.inf,
        *,
        steps: Any = None,
        kwh_each: Any = 1.0,
        weight: float = 1.0,
        asset: str | None = None,
        avoidable: bool = False,
        due: bool | None = None,
    ) -> np.ndarray:
        """How far something is left unmet, at each of `steps` (default: all).

        For a deadline, `due` says whether it falls within the timeline.
        """
        steps = np.arange(len(self.hours)) if steps is None else np.asarray(steps, int)
        variables = self.variable(key, 0.0, size=len(steps))
        upper, kwh_each = (_filled(value, len(steps)).astype(float) for value in (upper, kwh_each))
        slack = Slack(
            asset or self.name, reason, priority, variables, steps, upper, kwh_each, weight, avoidable
        )
        if due is not None:
            slack = replace(slack, is_deadline=True, is_reported=due)
        self.context.slacks.append(slack)
        return variables

    def deviation(self, excess: np.ndarray) -> Any:
        """In real time: a variable that equals max(`excess`, 0) once it is minimised."""
        key = f"deviation_{len(self.variables)}"
        deviation = self.variable(key)
        self.at_most(key, excess, deviation)
        return deviation[0]

    def aim(
        self,
        values: np.ndarray,
        low: float | None = None,
        high: float | None = None,
        priority: float = Priority.AIMS,
        weight: float = 1.0,
    ) -> None:
        """In real time: keeps `values` from `low` to `high` as far as higher priorities allow.

        It ranks above cost. Unlike a `slack`, a miss is not reported as a shortfall.
        """
        if low is not None:
            self.context.aims.append((priority, self.deviation(low - values) * weight))
        if high is not None:
            self.context.aims.append((priority, self.deviation(values - high) * weight))

    def steer(self, price: float, amount: Any) -> None:
        """In real time: adds `price` x `amount` to the objective, but not to the reported cost."""
        if price:
            self.context.steering.append(amount * float(price))

    def equal(self, key: str, left: Any, right: Any) -> None:
        """Requires `left == right`, element by element. `left` is an array or a list."""
        self._require(key, left, right, True)

    def at_most(self, key: str, left: Any, right: Any) -> None:
        """Requires `left <= right`, element by element. `left` is an array or a list."""
        self._require(key, left, right, False)

    def _require(self, key: str, left: Any, right: Any, exact: bool) -> None:
        left = left.tolist() if isinstance(left, np.ndarray) else left
        right = right if isinstance(right, list) else _each(right, len(left))
        rows = [a == b if exact else a <= b for a, b in zip(left, right, strict=True)]
        # A row of plain numbers that holds says nothing.
        rows = [row for row in rows if row is not True and row is not np.True_]
        self.rows[key] = self._components.constraints(key, rows)

    def supply(self, bus: str, kw: Any) -> None:
        """Puts power on a bus. Drawing from it is supplying a negative amount."""
        self.flows.append((bus, kw))
        self.context.supplies.setdefault(bus, []).append(kw)

    def port(self, role: PortRole, bus: str, kw: Any, low: Any = 0.0, high: Any = 0.0) -> Port:
        """A port of all its units, each of which can supply from `low` to `high` kW."""
        return Port(role, bus, kw, low, high, self.units, self.most_units)

    def pay(self, price: Any, variables: np.ndarray) -> None:
        """Adds to each step's cost."""
        if np.any(price):
            self.costs.append((_filled(price, len(variables)), variables))

    @property
    def period_cost(self) -> Any:
        """What the whole timeline adds to its charges on billing periods: an expression, or a number."""
        return self.period_charges.cost if self.period_charges else 0.0

    def emit(self, kg: Any, variables: np.ndarray) -> None:
        """Adds to each step's emissions."""
        if np.any(kg):
            self.emissions.append((_filled(kg, len(variables)), variables))

    def avoid(self, weight: Any, variables: np.ndarray) -> None:
        """Breaks ties: among plans of equal cost, prefers less of these. A weight of 1 is one kWh's worth."""
        self.context.tie_breaks.append((_filled(weight, len(variables)), variables))

    def one_way(self, forward: np.ndarray, backward: np.ndarray) -> None:
        """Forbids both flows in one step. Binaries are added only if a solution does that."""
        self.context.opposites.append((forward, backward))
        self.avoid(self.hours, backward)

    def show(self, **columns: Any) -> None:
        """Names the asset's columns in the schedule."""
        self.columns |= columns


def lagged(first: Any, values: np.ndarray) -> np.ndarray:
    """Each step's value in the step before, with `first` ahead of them all."""
    before = np.empty(len(values), object)
    before[0], before[1:] = first, values[:-1]
    return before
