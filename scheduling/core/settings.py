"""The `plan` key of a site file."""

from datetime import timedelta
from typing import Any, Literal

from pydantic import Field, field_validator

from scheduling.core.fields import Amount, Duration, Share, Strict
from scheduling.core.profiles import Varying, varying

LONGEST_HORIZON = timedelta(days=31)
MOST_SCENARIOS = 500


class Reserve(Strict):
    """Operating reserve that batteries and running generators must hold. The three parts add up."""

    power_kw: Varying = varying("limit", 0, "A fixed amount, kW.")
    load_share: Share = Field(0, description="A share of the electric load.")
    renewable_share: Share = Field(0, description="A share of the available wind and PV power.")
    hold_for: Duration = Field(
        timedelta(hours=1), gt=timedelta(0), description="How long a battery must last."
    )
    bus: str = Field("ac", description="Where it is needed. Assets one converter away count through it.")


class PlanSettings(Strict):
    """How plans are made."""

    method: Literal["deterministic", "stochastic", "robust"] = Field(
        "deterministic", description="Plan for the mean forecast, for scenarios, or for the worst case."
    )
    horizon: Duration = Field(timedelta(days=3), description="How far a plan looks ahead: 1d to 31d.")
    lead: Duration = Field(timedelta(0), description="How long before the plan starts the readings end.")
    time_limit: Duration = Field(
        timedelta(minutes=1),
        gt=timedelta(0),
        description="The solver's time for one plan. A bare number is seconds.",
    )
    gap: Share | None = Field(
        None, description="How near the optimum is near enough. Default: 0.001, or 0.01 with scenarios."
    )
    scenarios: int = Field(10, ge=1, le=MOST_SCENARIOS, description="How many scenarios a forecast gives.")
    risk_weight: Share = Field(0, description="The objective is (1 - weight) x mean + weight x CVaR.")
    risk_level: float = Field(0.9, ge=0, lt=1, description="CVaR is the mean cost beyond this quantile.")
    uncertainty: float = Field(
        0.1, ge=0, lt=1, description="For `robust`: the share by which every load and resource may be off."
    )
    reserve: Reserve | None = Field(None, description="Spare power to hold.")
    carbon_price: Amount = Field(0, description="Steers the plan, per kg emitted. It is not part of `cost`.")
    emission_cap_kg: Amount | None = Field(None, description="The most that the reported span may emit, kg.")

    @field_validator("time_limit", mode="before")
    @classmethod
    def _bare_seconds(cls, value: Any) -> Any:
        return timedelta(seconds=value) if type(value) in (int, float) and 0 <= value < 1e9 else value

    @field_validator("horizon", "lead")
    @classmethod
    def _within_a_month(cls, span: timedelta) -> timedelta:
        if span > LONGEST_HORIZON:
            raise ValueError(f"the limit is {LONGEST_HORIZON.days}d; give a shorter time")
        return span

    @field_validator("horizon")
    @classmethod
    def _covers_the_day(cls, span: timedelta) -> timedelta:
        if span < timedelta(days=1):
            raise ValueError("it must be at least 1d; use --hours to plan part of a day")
        return span
