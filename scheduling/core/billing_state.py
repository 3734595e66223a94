"""A grid connection's running totals in its billing periods. Each names its period, so none goes stale."""

from typing import Annotated

from pydantic import Field

from scheduling.core.fields import Amount, Number, Strict

Month = Annotated[str, Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")]


class DemandState(Strict):
    """The peaks and the running interval of one demand charge."""

    at: str | None = Field(
        None,
        pattern=r"^\d{4}-\d\d-\d\dT\d\d:\d\d$",
        description="The wall-clock time at which this held. Default: whenever it is used.",
    )
    highest_days_kw: tuple[Amount, ...] = Field(
        (), description="The highest demands of this month's earlier days, as many as the charge counts."
    )
    today_kw: Amount | None = Field(None, description="The highest demand of this day's finished intervals.")
    interval_kwh: Amount = Field(0, description="The import so far in the running interval.")
    interval_hours: Amount = Field(0, description="How much of the running interval has passed.")
    earlier_months_kw: dict[Month, Amount] = Field({}, description="Their metered demand, for a ratchet.")


class EnergyState(Strict):
    """The running totals of energy tiers, net metering or a minimum charge in one billing period."""

    period: str | None = Field(
        None,
        pattern=r"^\d{4}(-\d\d){0,2}$",
        description="The day, month or year, such as 2025-01. Default: the one in which it is used.",
    )
    kwh: Number = Field(0, description="The import so far; under net metering, less the export.")
    money: Number | None = Field(
        None,
        description="Under net metering, that energy at its buying prices; under a minimum charge, "
        "how far the bill so far falls short of its share of the minimum.",
    )


class BillingState(Strict):
    """One grid connection's charges, by name. One that is left out starts as the site file says."""

    demand: dict[str, DemandState] = Field({}, description="Demand charges.")
    energy: dict[str, EnergyState] = Field({}, description="Energy tiers, net metering and minimum charges.")
