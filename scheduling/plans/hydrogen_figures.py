"""The cost and emissions of each kilogram of hydrogen that is produced."""

import numpy as np
import pandas as pd

from scheduling.assets import Electrolyser
from scheduling.assets.base import HYDROGEN_KWH_PER_KG, is_electric
from scheduling.assets.roles import StationaryStorage
from scheduling.core.inputs import Inputs
from scheduling.formulation.descriptions import columns_of
from scheduling.plans.plant import Assets, dispatchables

_LEAST_KG = 1e-6


def hydrogen_totals(assets: Assets, inputs: Inputs, table: pd.DataFrame) -> np.ndarray | None:
    """Return the hydrogen produced in kg, its cost, and its emissions in kg; or None with no electrolyser.

    Electrolysers are the marginal consumers. In each step they are assigned purchased and generated power
    first, and then discharge from storage, at the mean cost and emissions of all charging. The rest is the
    site's wind and PV power, valued at the export price, as is all the input of an electrolyser with
    `green_matching: step`. Standby, compression and starts count; demand charges and capital do not.
    """
    if not any(isinstance(asset, Electrolyser) for asset in assets.values()):
        return None
    hours = inputs.timeline.hours
    made_kwh = start_cost = 0.0
    green_kw, other_kw, stored_kw, released_kw, export_price = np.zeros((5, len(hours)))
    paid = np.zeros((3, len(hours)))  # kW, and their cost and emissions an hour
    for name, asset in assets.items():
        columns = columns_of(name, table)
        kw = sum((flow.kw for flow in asset.flows(columns) if is_electric(flow.bus)), 0 * hours)
        if isinstance(asset, Electrolyser):
            is_green = asset.takes_green_only and not asset.keeps_green_credit
            own_kw = (columns["kw"] + columns.get("compressor_kw", 0)) * is_green
            made_kwh += float(columns["hydrogen_kw"] @ hours)
            green_kw, other_kw = green_kw + own_kw, other_kw - kw - own_kw
            start_cost += asset.start_cost(inputs, columns)
        elif isinstance(asset, StationaryStorage):
            stored_kw, released_kw = stored_kw + (-kw).clip(0), released_kw + kw.clip(0)
        for offer in (offer for _, offer in dispatchables({name: asset}, inputs) if is_electric(offer.bus)):
            if offer.role == "sale":  # with the line full, more could not have been sold
                export_price = np.maximum(
                    export_price, offer.price * (offer.most_kw + kw > 1e-6) * (offer.most_kw > 0)
                )
            elif offer.role != "shedding":
                on, given_kw = columns.get("on", 0), kw.clip(0)
                cost = offer.price * given_kw + offer.running_price * on
                paid += [
                    given_kw,
                    cost,
                    offer.emission_kg_per_kwh * given_kw + offer.running_emission_kg * on,
                ]
    per_kwh, renewable_per_kwh = paid[1:] / paid[0].clip(1e-12), np.array([export_price, 0 * hours])
    bought_kw = np.minimum(other_kw, paid[0])
    from_storage_kw = np.minimum(other_kw - bought_kw, released_kw)
    charged_kw = np.minimum(stored_kw, paid[0] - bought_kw)
    storage = (
        (per_kwh * charged_kw + renewable_per_kwh * (stored_kw - charged_kw))
        @ hours
        / max(stored_kw @ hours, released_kw @ hours, 1e-12)
    )
    direct = (
        per_kwh * bought_kw + renewable_per_kwh * (green_kw + other_kw - bought_kw - from_storage_kw)
    ) @ hours
    cost, emissions_kg = direct + storage * (from_storage_kw @ hours)
    return np.array([made_kwh / HYDROGEN_KWH_PER_KG, cost + start_cost, emissions_kg])


def per_kilogram(totals: np.ndarray | None) -> dict[str, float | None]:
    """Return the cost and emissions per kg, from `hydrogen_totals` or their mean over scenarios.

    >>> per_kilogram(np.array([2, 9, 1.0]))
    {'hydrogen_cost_per_kg': 4.5, 'hydrogen_emissions_kg_per_kg': 0.5}
    """
    if totals is None:
        return {}
    kg, *amounts = totals.tolist()
    keys = ("hydrogen_cost_per_kg", "hydrogen_emissions_kg_per_kg")
    return {key: amount / kg if kg > _LEAST_KG else None for key, amount in zip(keys, amounts, strict=True)}
