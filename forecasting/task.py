"""The description of a forecasting problem: its targets, inputs and location. It imports quickly."""

from datetime import timedelta
from typing import Literal, Self

from pydantic import Field, model_validator

from forecasting.fields import Strict

Kind = Literal["load", "pv_power", "irradiance", "wind_power", "wind_speed", "signed", "other"]
DAY = timedelta(days=1)


class Target(Strict):
    """A series to forecast.

    Parameters
    ----------
    kind : str
        `load`, `pv_power` or `wind_power` in kW, `irradiance` in W/m2, `wind_speed` in m/s, `signed` or
        `other`.
    rated_kw : float, optional
        The rating of the plant that it drives, in kW. A forecast of PV or wind power stays below it.

    Examples
    --------
    >>> forecasting.Target(kind="pv_power", rated_kw=8).ceiling
    8.0
    """

    kind: Kind = Field("load", description="`signed` may be negative, as a price or a temperature may.")
    rated_kw: float | None = Field(None, ge=0, description="The rating of the plant that it drives, kW.")

    @property
    def is_solar(self) -> bool:
        """Whether the series is PV power or irradiance, and so is zero at night."""
        return self.kind in ("pv_power", "irradiance")

    @property
    def is_resource(self) -> bool:
        """Whether the series is wind or sun, which the weather sets regardless of working days."""
        return self.is_solar or self.kind in ("wind_power", "wind_speed")

    @property
    def ceiling(self) -> float | None:
        """The physical upper limit in kW, or None if there is none."""
        return self.rated_kw if self.kind in ("pv_power", "wind_power") else None


class Input(Strict):
    """An exogenous input: a series that is known ahead, such as a weather forecast.

    Parameters
    ----------
    known_ahead : timedelta
        How far past the issue time it is known.
    is_angle : bool
        Whether it is a direction in degrees.

    Examples
    --------
    >>> from datetime import timedelta
    >>> forecasting.Input(known_ahead=timedelta(hours=48), is_angle=True).known_ahead.days
    2
    """

    known_ahead: timedelta = Field(description="How far past the issue time it is known.")
    is_angle: bool = Field(False, description="Whether it is a direction in degrees.")


class Place(Strict):
    """Where the site is, which gives its clock, its daylight and its holidays.

    Parameters
    ----------
    timezone : str
        An IANA name.
    latitude, longitude : float, optional
        In degrees north and east.
    country, region : str, optional
        The ISO 3166 code and the subdivision, for public holidays.

    Examples
    --------
    >>> forecasting.Place(timezone="Europe/Oslo", latitude=63.4, longitude=10.4, country="NO").country
    'NO'
    """

    timezone: str = Field("UTC", description="An IANA name, such as Europe/Oslo.")
    latitude: float | None = Field(None, ge=-90, le=90, description="Degrees north.")
    longitude: float | None = Field(None, ge=-180, le=180, description="Degrees east.")
    country: str | None = Field(None, description="ISO 3166 code, for public holidays.")
    region: str | None = Field(None, description="The country's subdivision, for its own holidays.")


class Task(Strict):
    """Names the columns of a history that are forecast, and those that help.

    Parameters
    ----------
    step : timedelta
        The length of a step, which divides the day. ISO 8601 text such as `PT15M` is read too.
    targets : dict of Target
        The series to forecast, by column.
    inputs : dict of Input, optional
        The series that are known ahead, by column.
    horizon : timedelta
        The longest lead time that is trained on.
    place : Place, optional

    Examples
    --------
    >>> task = forecasting.Task(step="PT15M", targets={"load": forecasting.Target(kind="load")})
    >>> task.horizon // task.step
    288
    """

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
