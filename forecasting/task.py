"""What is to be forecast, from what, and where. Light to import."""

from datetime import timedelta
from typing import Literal, Self

from pydantic import Field, model_validator

from forecasting.fields import Strict

Kind = Literal["load", "pv_power", "irradiance", "wind_power", "wind_speed", "signed", "other"]
DAY = timedelta(days=1)


class Target(Strict):
    """A series to forecast."""

    kind: Kind = Field("load", description="`signed` may be negative, as a price or a temperature may.")
    rated_kw: float | None = Field(None, ge=0, description="The rating of the plant that it drives, kW.")

    @property
    def is_solar(self) -> bool:
        """Whether it is zero at night."""
        return self.kind in ("pv_power", "irradiance")

    @property
    def is_resource(self) -> bool:
        """Whether the weather sets it, with no regard to working days."""
        return self.is_solar or self.kind in ("wind_power", "wind_speed")

    @property
    def ceiling(self) -> float | None:
        """The most that it can be, in its own unit."""
        return self.rated_kw if self.kind in ("pv_power", "wind_power") else None


class Input(Strict):
    """A series that is known ahead, such as a weather forecast."""

    known_ahead: timedelta = Field(description="How far past the issue time it is known.")
    is_angle: bool = Field(False, description="Whether it is a direction in degrees.")


class Place(Strict):
    """Where the site is, which gives its clock, its daylight and its holidays."""

    timezone: str = Field("UTC", description="An IANA name, such as Europe/Oslo.")
    latitude: float | None = Field(None, ge=-90, le=90, description="Degrees north.")
    longitude: float | None = Field(None, ge=-180, le=180, description="Degrees east.")
    country: str | None = Field(None, description="ISO 3166 code, for public holidays.")
    region: str | None = Field(None, description="The country's subdivision, for its own holidays.")


class Task(Strict):
    """Names the columns of a history that are forecast, and those that help."""

    step: timedelta = Field(gt=timedelta(0), description="The length of a step. It divides the day.")
    targets: dict[str, Target] = Field(description="The series to forecast, by column.")
    inputs: dict[str, Input] = Field({}, description="The series that are known ahead, by column.")
    horizon: timedelta = Field(3 * DAY, ge=DAY, description="The longest lead time that is trained on.")
    place: Place = Field(default_factory=lambda: Place.model_validate({}), description="Where the site is.")

    @model_validator(mode="after")
    def _whole_days(self) -> Self:
        if DAY % self.step:
            raise ValueError("step must divide the day")
        return self
