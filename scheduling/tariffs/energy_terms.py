"""The model's terms for energy tiers, net metering and a minimum charge.

Each step already pays `Tariff.import_price` and earns `Tariff.export_price`. These terms correct that for
the totals of the billing period.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from scheduling.core.billing_state import EnergyState
from scheduling.formulation.calendar import month_stretch
from scheduling.tariffs.algebra import Numbers
from scheduling.tariffs.charges import EnergyCharge, EnergyTiers, MinimumCharge, NetMetering, days_in
from scheduling.tariffs.span import Span
from scheduling.tariffs.tariff import Tariff, share_of

Sums = dict[str, Any]


class _PeriodTerms(ABC):
    """A charge that is a function of sums over its period."""

    def __init__(self, charge: Any, tariff: Tariff, span: Span) -> None:
        self.charge, self.tariff, self.span = charge, tariff, span
        self.hours, self.taxed = span.inputs.timeline.hours, 1 + tariff.vat
        self._stretch = month_stretch(span.inputs.timeline) if span.repeats and charge.per == "M" else 1.0

    def days(self, period: np.datetime64) -> float:
        """Return the days in a billing period. Where the span repeats, twelve of its months make a year."""
        return days_in(period) * self._stretch

    @abstractmethod
    def opening(self, state: EnergyState) -> Sums:
        """Return the period's sums as the span starts."""

    @abstractmethod
    def sums(self, period: np.datetime64, steps: slice) -> Sums:
        """Return the sums over some of the span's steps."""

    @abstractmethod
    def expected(self, hours: float) -> Sums:
        """Return the sums that are expected over so many hours past the span."""

    @abstractmethod
    def cost(self, ops: Numbers, sums: Sums, period: np.datetime64, bound_kwh: float) -> Any:
        """Return the period's charge, with VAT. `bound_kwh` is an upper bound on any sum of energy."""

    @property
    def needs_bound(self) -> bool:
        """Whether it has a falling price, whose binary variables need a bound on the energy."""
        return False

    def avoidable(self, rest: Sums) -> list[tuple[float, float]]:
        """Return the kWh of the expected `rest` that each generator could replace, and its extra price."""
        return []

    def net(self, weights: np.ndarray, steps: slice) -> Any:
        """Return the sum of weight x import, less the export under net metering."""
        span = self.span
        total = span.ops.total(weights[steps], span.bought[steps])
        if self.tariff.net_metering and span.sold is not None:
            return total - span.ops.total(weights[steps], span.sold[steps])
        return total

    def add(self, state: EnergyState) -> None:
        """Add the span's increase in each period's charge to its costs."""
        span, timeline = self.span, self.span.inputs.timeline
        for period, steps in span.periods(self.charge.period_of(timeline.wall)):
            sums, paid, bound_kwh = self.sums(period, steps), 0.0, 0.0
            if not steps.start:
                opening, bound_kwh = self.opening(state), abs(state.kwh)
                paid = float(self.cost(Numbers(), opening | {"is_opening": True}, period, 0.0))
                sums = {key: kwh + opening.get(key, 0.0) for key, kwh in sums.items()}
            if self.needs_bound:
                bound_kwh += span.ops.most_kw * float(self.hours[steps].sum())
            if span.expected and (hours_left := span.hours_until(self.charge.first_day(period + 1))):
                rest = self.expected(hours_left)
                sums = {key: kwh + rest.get(key, 0.0) for key, kwh in sums.items()}
                bound_kwh += abs(rest.get("kwh", 0.0))
                for most_kwh, price in self.avoidable(rest):
                    generated_kwh = span.ops.optional(most_kwh)
                    sums["kwh"] = sums["kwh"] - generated_kwh
                    span.costs.append((len(timeline), price * generated_kwh))
            # A part of a period that stands for a year is billed as its share of a whole one like it.
            days = float((self.hours / timeline.day_hours)[steps].sum()) if span.repeats else 0.0
            scale = self.days(period) / days if span.repeats else 1.0
            cost = self.cost(
                span.ops, {key: scale * kwh for key, kwh in sums.items()}, period, scale * bound_kwh
            )
            span.costs.append((steps.start, cost * (1 / scale) - paid))


class _TierTerms(_PeriodTerms):
    """Energy tiers: cost = sum over edges of (price above - price below) x max(kWh - edge, 0)."""

    charge: EnergyTiers

    def __init__(self, charge: EnergyTiers, tariff: Tariff, span: Span) -> None:
        super().__init__(charge, tariff, span)
        self.weights = self.hours
        if charge.window is not None:
            self.weights = self.hours * span.inputs.of(charge.window)

    @property
    def needs_bound(self) -> bool:
        return min(np.diff([0, *self.charge.prices])) < 0

    def opening(self, state: EnergyState) -> Sums:
        return {"kwh": float(state.kwh)}

    def sums(self, period: np.datetime64, steps: slice) -> Sums:
        return {"kwh": self.net(self.weights, steps)}

    def expected(self, hours: float) -> Sums:
        rest, inputs = self.span.expected, self.span.inputs
        assert rest is not None
        this_month = inputs.timeline.months == inputs.timeline.months[-1]
        share = float(share_of(self.charge.window, inputs)[this_month].mean())
        return {"kwh": share * hours * (rest.import_kw - rest.export_kw * bool(self.tariff.net_metering))}

    def avoidable(self, rest: Sums) -> list[tuple[float, float]]:
        expected = self.span.expected
        if expected is None or rest["kwh"] <= 0:
            return []
        return [(rest["kwh"] * kw / expected.import_kw, price) for kw, price in expected.generators]

    def cost(self, ops: Numbers, sums: Sums, period: np.datetime64, bound_kwh: float) -> Any:
        charge, span, kwh = self.charge, self.span, sums["kwh"]
        least_kwh, most_kwh = (-bound_kwh - 1, bound_kwh + 1) if self.needs_bound else (-np.inf, np.inf)
        cost = 0.0
        if self.tariff.net_metering:  # the first tier's price is not paid back on a surplus
            cost = ops.excess(charge.prices[0], -1 * kwh, least_kwh, most_kwh, True)
        elif self.needs_bound:
            least_kwh = -1.0  # not 0, where the bound would bind and upset the duals
        demand_kw = span.demands_kw.get(charge.demand or "", {}).get(period, 0.0)
        if "is_opening" in sums:
            demand_kw = span.opening_kw.get(charge.demand or "", 0.0)
        for edge, below, above in zip(charge.edges, charge.prices, charge.prices[1:], strict=False):
            edge_kwh = most_edge_kwh = edge.amount * (self.days(period) if edge.per_day else 1)
            if edge.per_kw and ops.is_model and above > below:
                # A higher peak would widen a cheap tier. A plan does not seek that, and counts on none.
                edge_kwh = most_edge_kwh = edge_kwh * ops.least(demand_kw)
            elif edge.per_kw:
                most_edge_kwh = edge_kwh * max(ops.most_kw, ops.least(demand_kw))
                edge_kwh = edge_kwh * demand_kw
            most = most_kwh if edge.per_kw else most_kwh - most_edge_kwh
            least, whole_kwh = least_kwh - most_edge_kwh, None if self.tariff.net_metering else kwh + 1
            cost = cost + ops.excess(above - below, kwh - edge_kwh, least, most, True, whole_kwh)
        return self.taxed * cost


class _NetMeteringTerms(_PeriodTerms):
    """Net metering: credit beyond the period's purchases lapses, and surplus kWh earn `surplus_price`."""

    charge: NetMetering

    def __init__(self, charge: NetMetering, tariff: Tariff, span: Span) -> None:
        super().__init__(charge, tariff, span)
        self.prices = tariff.retail_price(span.inputs)
        self.is_flat = all(isinstance(price, int | float) for price in (*tariff.buy_prices, tariff.buy_fee))

    @property
    def needs_bound(self) -> bool:
        return self.charge.surplus_price > (self.prices[0] if self.is_flat else 0)

    def opening(self, state: EnergyState) -> Sums:
        money = state.kwh * self.prices[0] if state.money is None else state.money * self.taxed
        return {"kwh": float(state.kwh), "money": float(money)}

    def sums(self, period: np.datetime64, steps: slice) -> Sums:
        return {"kwh": self.net(self.hours, steps), "money": self.net(self.hours * self.prices, steps)}

    def expected(self, hours: float) -> Sums:
        rest = self.span.expected
        assert rest is not None
        kwh = hours * (rest.year_net_kw if self.charge.per == "Y" else rest.import_kw - rest.export_kw)
        return {"kwh": kwh, "money": kwh * float(np.average(self.prices, weights=self.hours))}

    def cost(self, ops: Numbers, sums: Sums, period: np.datetime64, bound_kwh: float) -> Any:
        most_kwh, price = bound_kwh + 1 if self.needs_bound else np.inf, self.charge.surplus_price
        if self.is_flat and ops.is_model and self.prices[0] > 0:
            # At one price the two balances change sign together, so no integer variable is needed.
            return ops.excess(float(self.prices[0]) - price, -1 * sums["kwh"], -most_kwh, most_kwh, True)
        # In kWh at the mean price, so that the model's weights stay prices whatever the currency.
        unit = float(np.abs(self.prices).mean()) or 1.0
        lapsed = ops.excess(unit, (-1 / unit) * sums["money"], -np.inf, np.inf, True)
        return lapsed + ops.excess(-price, -1 * sums["kwh"], -most_kwh, most_kwh, True)


class _MinimumTerms(_PeriodTerms):
    """A minimum charge: max(minimum - all other charges, 0). The rest of a period is taken to break even."""

    charge: MinimumCharge

    def opening(self, state: EnergyState) -> Sums:
        return {"short": self.taxed * (state.money or 0.0)}

    def sums(self, period: np.datetime64, steps: slice) -> Sums:
        span, tariff, timeline = self.span, self.tariff, self.span.inputs.timeline
        spent = span.ops.total((tariff.import_price(span.inputs) * self.hours)[steps], span.bought[steps])
        if span.sold is not None:
            spent = spent - span.ops.total(
                (tariff.export_price(span.inputs) * self.hours)[steps], span.sold[steps]
            )
        spent = spent + sum(cost for first, cost in span.costs if steps.start <= first < steps.stop)
        shares = self.hours / timeline.day_hours
        if not self.charge.per_day:
            shares = shares / self.days(period)
        due = self.taxed * self.charge.amount * shares - tariff.standing_cost(timeline, span.repeats)
        return {"short": float(due[steps].sum()) - spent}

    def expected(self, hours: float) -> Sums:
        return {}

    def cost(self, ops: Numbers, sums: Sums, period: np.datetime64, bound_kwh: float) -> Any:
        return ops.excess(1.0, sums["short"], -np.inf, np.inf, True)


_TERMS: dict[type, Any] = {
    EnergyTiers: _TierTerms,
    NetMetering: _NetMeteringTerms,
    MinimumCharge: _MinimumTerms,
}


def add_energy_charge(charge: EnergyCharge, tariff: Tariff, span: Span, state: EnergyState) -> None:
    """Add the span's increase in each period's charge to its costs. `state` holds as the span starts."""
    _TERMS[type(charge)](charge, tariff, span).add(state)
