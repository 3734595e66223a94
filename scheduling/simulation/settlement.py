"""The money value of what a plant holds, so that policies which end in different states can be compared."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from scheduling.assets import Appliance, Asset, Ev, Store, Zone
from scheduling.assets.base import AC, HYDROGEN, HYDROGEN_KWH_PER_KG, is_electric
from scheduling.assets.hydrogen_delivery import HydrogenDelivery
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.core.windows import daily_windows
from scheduling.formulation.descriptions import INNER_BUS, Columns, columns_of
from scheduling.plans.plant import Assets, conversions, dispatchables
from scheduling.value.equivalent import EquivalentPlant, is_scheduled


def stored_value(assets: Assets, measured: Inputs, table: pd.DataFrame) -> pd.Series:
    """Return what the plant's stored energy is worth at the end of each step of `table`.

    Batteries, and tanks that only feed a fuel cell, count for the electricity that they could deliver. All
    else counts for the supply that it spares later: a vehicle's charge, stored heat or hydrogen, a zone's
    warmth, and the part of an appliance's run or of a delivery that is done before it is due.
    """
    plant, prices = EquivalentPlant.of(assets, measured), _supply_prices(assets, measured)
    value = np.zeros(len(table))
    for storage in (plant.battery, plant.tank):
        for name, spec in storage.members.items():
            usable_kwh = (table[f"{name}.kwh"].to_numpy() - spec.floor_kwh).clip(0)
            value += prices[AC] * storage.physics.discharge_efficiency * usable_kwh
    for name, asset in assets.items():
        if name not in plant.battery.members and name not in plant.tank.members:
            value += _spared_cost(name, asset, measured, columns_of(name, table), prices)
    return pd.Series(value, table.index)


def _supply_prices(assets: Assets, measured: Inputs) -> dict[str, float]:
    """Return the span's mean price of a kWh on each bus, from its cheapest source. It is 0 with no source.

    Hydrogen that can be sold has the best mean price that a buyer pays.
    """

    def mean(values: np.ndarray) -> float:
        return float(np.average(values, weights=measured.timeline.hours))

    def market(bus: str, owner: str = "") -> str:
        return AC if is_electric(bus) and bus != INNER_BUS else bus.replace(INNER_BUS, f"<{owner}>")

    offers = [offer for _, offer in dispatchables(assets, measured) if offer.most_kw.any()]
    prices: dict[str, float] = {}
    for offer in (o for o in offers if o.role in ("market", "generator") and not is_scheduled(o)):
        price = max(mean(offer.full_load_price), 0.0)
        prices[market(offer.bus)] = min(price, prices.get(market(offer.bus), np.inf))
    prices.setdefault(AC, 0.0)
    ways = [
        (market(way.source, name), market(way.sink, name), mean(way.gain))
        for name, way in conversions(assets, measured)
        if way.most_kw.any() and market(way.sink, name) != AC
    ]
    for source, sink, gain in ways * len(ways):  # as in the Bellman-Ford search for shortest paths
        if source in prices:
            prices[sink] = min(prices[source] / gain, prices.get(sink, np.inf))
    if sales := [mean(o.price) for o in offers if o.role == "sale" and o.bus == HYDROGEN]:
        prices[HYDROGEN] = max(0.0, *sales)
    return {bus: prices.get(market(bus), 0.0) for asset in assets.values() for bus in (AC, *asset.buses())}


def _spared_cost(
    name: str, asset: Asset, measured: Inputs, columns: Columns, prices: Mapping[str, float]
) -> np.ndarray | float:
    """Return the cost of the later supply that one asset's state spares, at the end of each step."""
    timeline, price = measured.timeline, prices.get(asset.bus, 0.0)
    if isinstance(asset, Store):
        usable_kwh = (columns["kwh"] - asset.units * asset.lowest_floor_kwh).clip(0)
        return np.asarray(price * asset.discharge_efficiency * usable_kwh)
    if isinstance(asset, Ev):
        sessions, target_kwh = (
            asset.sessions(name, measured, PlantState()),
            asset.count * asset.leaves_with_kwh,
        )
        charged_kwh = np.minimum(columns["kwh"], target_kwh) - asset.count * asset.arrives_with_kwh
        spare_kwh = (columns["kwh"] - target_kwh).clip(0) * (asset.discharge_kw != 0)
        kwh = charged_kwh / asset.charge_efficiency + spare_kwh * asset.discharge_efficiency
        return np.asarray(price * kwh * ((sessions.plugged > 0) & ~sessions.leaves))
    if isinstance(asset, Zone):
        low_c, high_c = asset.band(measured)
        is_cold_outside = (
            np.average(asset.free_c(measured) - (low_c + high_c) / 2, weights=timeline.hours) < 0
        )
        sign, _, bus, _ = asset.sides()[0 if is_cold_outside else -1]
        margin_c = columns["temperature_c"] - low_c if sign > 0 else high_c - columns["temperature_c"]
        return np.asarray(prices[bus] * asset.capacity_kwh_per_c * margin_c.clip(0))
    if isinstance(asset, Appliance):
        done_kwh = np.zeros(len(timeline))
        for window in daily_windows(timeline, asset.earliest, asset.latest, asset.days):
            is_open = timeline.elapsed_hours[1:][window.steps] < window.closes - 1e-9
            done_kwh[window.steps] = (columns["kw"] * timeline.hours)[window.steps].cumsum() * is_open
        return price * done_kwh
    if isinstance(asset, HydrogenDelivery):  # what is delivered early has also been paid for early
        paid_per_kg = np.average(measured.of(asset.price_per_kg), weights=timeline.hours)
        early_kg = columns["delivered_kg"] * ~asset.periods(timeline).is_due
        return np.asarray((price * HYDROGEN_KWH_PER_KG - paid_per_kg) * early_kg)
    return 0.0
