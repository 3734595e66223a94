"""The keys of a series' `source` in the site file: which service to ask, and for which quantity."""

import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

import pandas as pd
from pydantic import (
    AfterValidator,
    Field,
    field_validator,
    model_validator,
)

from scheduling.core.fields import Duration, Number, Strict
from scheduling.core.timeline import midnight, published_until

# Europe's day-ahead auctions, and Britain's too, trade the days of Central European Time.
MARKET_TIMEZONE = "Europe/Brussels"
# The beginnings of Open-Meteo's variables that are not instantaneous.
_OF_HOUR_BEFORE = re.compile(
    r"(?!\w*_instant)(\w*(radiation|irradiance|evapotranspiration)|precipitation|rain|showers"
    r"|snowfall(?!_height)|sunshine_duration|wind_?gusts_)"
)


def _variable_name(name: str) -> str:
    """Validate an environment variable's name. The error omits the text, which may be the secret itself."""
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,63}", name):
        raise ValueError("give the name of an environment variable, such as MY_TOKEN, and not what it holds")
    return name


def checked_url(url: str, schemes: tuple[str, ...]) -> str:
    """Validate a service's address, and strip its last slash. It may hold no secret, as sites are logged."""
    try:
        parts = urlsplit(url.strip())
        is_valid = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or re.search(r"[\s\\]", url.strip()):
        raise ValueError(f"give an address such as {schemes[0]}://host:port")
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError("give no user, password or query here; secrets come from the environment")
    return url.strip().rstrip("/")


EnvironmentName = Annotated[str, AfterValidator(_variable_name)]
HttpUrl = Annotated[str, AfterValidator(lambda url: checked_url(url, ("http", "https")))]
MqttUrl = Annotated[str, AfterValidator(lambda url: checked_url(url, ("mqtt", "mqtts")))]
ModbusUrl = Annotated[str, AfterValidator(lambda url: checked_url(url, ("modbus",)))]
SUNSPEC = "sunspec"


class SourceSpec(Strict):
    """The keys that all sources share.

    A built-in source is fetched by the module in `pipelines/sources/providers` that is named as its type.
    A plug-in derives from `ForecastSource`, `DayAheadSource` or `SensorSource`, and has a method `fetch`.
    """

    title: ClassVar[str] = "Plug-in"  # the service's name in messages
    LONGEST_DAYS: ClassVar[int] = 92  # the longest span that a plug-in is asked for at once
    credit: ClassVar[tuple[str, str] | None] = None  # the words and the link that reports must carry

    type: str
    url: HttpUrl | None = Field(None, description="Replaces the service's scheme, host and port.")
    scale: Number = Field(1.0, description="A factor on this source's values alone, as an exchange rate.")
    history: Duration = Field(
        timedelta(days=365), description="How far back `fetch` goes by default, for a series with no file."
    )
    timeout: Duration = Field(timedelta(seconds=15), description="How long one reply may take.")

    @field_validator("scale", "timeout")
    @classmethod
    def _not_zero(cls, value: Any) -> Any:
        if not value:
            raise ValueError("it cannot be 0")
        return value

    def identity(self) -> dict[str, Any]:
        """Return the keys that identify the quantity, and so its archive. The others may change freely."""
        how = {*SourceSpec.model_fields, "unit", "hold"} - {"type"}
        keys = self.model_dump(mode="json", exclude=how, exclude_defaults=True)
        return {"type": self.type} | {key: value for key, value in keys.items() if not key.endswith("_env")}

    def __str__(self) -> str:
        return " ".join(
            [self.title, *(str(value) for key, value in self.identity().items() if key != "type")]
        )


class ForecastSource(SourceSpec):
    """A source whose values are issued ahead of their time, and revised."""

    @property
    def is_instantaneous(self) -> bool:
        """Whether each stored value is that at the start of its row, and not the mean over the row."""
        return False


class DayAheadSource(SourceSpec):
    """A source of prices that are published once, on the day before their market day."""

    published: ClassVar[str] = "13:00"  # by the wall clock of most of its users
    market_hour: ClassVar[int] = 13  # the same moment, in MARKET_TIMEZONE
    usual_delay: ClassVar[timedelta] = timedelta(hours=2)  # for so long after it, missing prices are not late

    def published_until(self, now: pd.Timestamp) -> pd.Timestamp:
        """Return the end of the last market day whose prices are published by `now`."""
        return published_until(now.tz_convert(MARKET_TIMEZONE), 60 * self.market_hour)

    def end_of_day(self, time: pd.Timestamp) -> pd.Timestamp:
        """Return the end of the market day of `time`'s date: 23:00 in Britain, Ireland and Portugal."""
        return midnight(time.date() + timedelta(days=1), MARKET_TIMEZONE)


class SensorSource(SourceSpec):
    """A source of the site's own measurements."""

    unit: str | None = Field(
        None, description="The unit of values that come with none. Default: the series' `unit`."
    )
    hold: Duration = Field(
        timedelta(hours=1), description="The longest that a live reading stands, if no other follows it."
    )
    label: str | None = Field(None, description="Tells it from a source of the same name at another `url`.")


class OpenMeteo(ForecastSource):
    """Weather forecasts for the site's `location`, and for past days the forecasts that were issued then."""

    title = "Open-Meteo"
    credit = ("Weather data by Open-Meteo.com (CC BY 4.0)", "https://open-meteo.com/")

    type: Literal["open_meteo"] = Field(description="The service.")
    variable: str = Field(
        pattern=r"^[A-Za-z0-9_]{1,120}$",
        description="Its hourly variable, such as temperature_2m, shortwave_radiation or wind_speed_80m.",
    )
    model: str | None = Field(
        None, pattern=r"^[a-z0-9_]{1,60}$", description="A weather model, such as icon_eu. Default: its best."
    )
    token_env: EnvironmentName | None = Field(
        None, description="The environment variable with a paying customer's API key."
    )
    tilt: float | None = Field(
        None,
        ge=0,
        le=90,
        description="For global_tilted_irradiance: the plane's degrees from the horizontal.",
    )
    azimuth: float | None = Field(
        None, ge=0, le=360, description="With `tilt`: degrees clockwise from north; 180 is south."
    )

    @model_validator(mode="after")
    def _whole_plane(self) -> Self:
        if (self.tilt is None) != (self.azimuth is None):
            raise ValueError("give both tilt and azimuth, or neither")
        if self.tilt is not None and not self.is_tilted_variable:
            raise ValueError("tilt and azimuth apply only to global_tilted_irradiance; give that variable")
        return self

    @property
    def is_tilted_variable(self) -> bool:
        """Whether the variable is the irradiance on the plane that `tilt` and `azimuth` describe."""
        return self.variable.startswith("global_tilted_irradiance")

    @property
    def is_of_hour_before(self) -> bool:
        """Whether each value is the mean, sum or maximum over the hour that ends at its time stamp."""
        return bool(_OF_HOUR_BEFORE.match(self.variable))

    @property
    def is_instantaneous(self) -> bool:
        # A weather code is a category, so the mean of two would be meaningless.
        return not self.is_of_hour_before and not self.variable.startswith(("weather_code", "weathercode"))


class EnergyCharts(DayAheadSource):
    """Day-ahead prices of a European bidding zone, with no key."""

    title = "Energy-Charts"
    credit = (
        "Prices from Energy-Charts.info and Bundesnetzagentur | SMARD.de (CC BY 4.0 in some zones)",
        "https://www.energy-charts.info/",
    )

    type: Literal["energy_charts"] = Field(description="The service.")
    zone: str = Field(pattern=r"^[\w -]{2,40}$", description="The bidding zone, such as DE-LU, NL or NO2.")


class Entsoe(DayAheadSource):
    """Day-ahead prices from the ENTSO-E Transparency Platform."""

    title = "ENTSO-E"
    credit = ("Prices from the ENTSO-E Transparency Platform", "https://transparency.entsoe.eu/")

    type: Literal["entsoe"] = Field(description="The service.")
    zone: str = Field(
        pattern=r"^[\w -]{2,40}$", description="The bidding zone, such as NO3, or its EIC code."
    )
    token_env: EnvironmentName = Field("ENTSOE_TOKEN", description="The environment variable with the token.")
    sequence: int = Field(
        1, ge=1, le=9, description="The auction, where a zone has several. In DE-LU and AT, 2 is EXAA's."
    )


class Octopus(DayAheadSource):
    """The unit rates of an Octopus Energy tariff in Britain."""

    title = "Octopus"
    credit = ("Prices from Octopus Energy", "https://octopus.energy/")
    published = "16:00"
    market_hour = 17
    usual_delay = timedelta(hours=4)

    type: Literal["octopus"] = Field(description="The service.")
    product: str = Field(
        pattern=r"^[A-Za-z0-9-]{1,60}$", description="The product's code, such as AGILE-24-10-01."
    )
    region: str = Field(pattern=r"^_?[A-HJ-NPa-hj-np]$", description="The region's letter, as C for London.")
    with_vat: bool = Field(True, description="Whether rates include VAT. Set false if the grid adds its own.")


class HomeAssistant(SensorSource):
    """A sensor of Home Assistant: its long-term statistics for the past, and its states for the present."""

    title = "Home Assistant"

    type: Literal["home_assistant"] = Field(description="The service.")
    url: HttpUrl = Field("http://homeassistant.local:8123", description="Where Home Assistant answers.")
    entity: str = Field(
        pattern=r"^[a-z0-9_]+[.:][a-z0-9_]+$",
        description="The entity, such as sensor.house_power, or the id of an external statistic.",
    )
    token_env: EnvironmentName = Field(
        "HOME_ASSISTANT_TOKEN", description="The environment variable with a long-lived access token."
    )


class Mqtt(SensorSource):
    """Readings that a device publishes to an MQTT broker."""

    title = "MQTT"

    type: Literal["mqtt"] = Field(description="The service.")
    url: MqttUrl = Field("mqtt://localhost:1883", description="The broker; mqtts:// is over TLS.")
    timeout: Duration = Field(timedelta(seconds=5), description="How long `fetch` waits for a message.")
    topic: str = Field(description="The topic, with no wildcard.")
    field: str | None = Field(
        None, description="The path of the number in a JSON message, such as ENERGY.Power. Default: value."
    )
    username_env: EnvironmentName = Field(
        "MQTT_USERNAME", description="The environment variable with the user name, if the broker wants one."
    )
    password_env: EnvironmentName = Field(
        "MQTT_PASSWORD", description="The environment variable with the password."
    )

    @field_validator("topic")
    @classmethod
    def _one_topic(cls, topic: str) -> str:
        if not re.fullmatch(r"[^+#\x00-\x1f]{1,1000}", topic):
            raise ValueError("give one topic, such as home/meter/power, with no + or #")
        return topic


class Modbus(SensorSource):
    """A reading of an inverter or a meter, by Modbus TCP. `morrow probe` drafts these keys."""

    title = "Modbus"

    type: Literal["modbus"] = Field(description="The service.")
    url: ModbusUrl = Field(description="The server, as modbus://host:port.")
    timeout: Duration = Field(timedelta(seconds=3), description="How long one reply may take.")
    device_id: int | None = Field(None, ge=0, le=255, description="The unit. Default: the map's, or 1.")
    map: str = Field(SUNSPEC, description="sunspec, victron, or the path of a register map.")
    reading: str = Field(
        description="Its name in the map. SunSpec has grid, inverter, pv, battery and charge."
    )


def source_faults(sources: Mapping[str, list[SourceSpec]], has_location: bool) -> list[str]:
    """Return a message for each source that cannot be fetched as the site stands."""
    faults = []
    first_use: dict[str, tuple[str, str | None]] = {}
    for name, source in ((name, source) for name, own in sources.items() for source in own):
        if isinstance(source, ForecastSource) and not has_location:
            faults.append(
                f"series.{name}.source: a weather forecast needs coordinates; give the site a location."
            )
        other, url = first_use.setdefault(str(source), (name, source.url))
        if isinstance(source, SensorSource) and other != name and url != source.url:
            faults.append(
                f"series.{name}.source: {other} names the same one at another url; give one of them a label."
            )
    return faults
