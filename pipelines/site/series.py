"""The keys of one series in the site file: where its values come from, and how to read them."""

from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from forecasting.inventory import Inventory
from forecasting.settings import Distribution
from pipelines.site.source_types import Sources, source_class
from pipelines.site.sources import DayAheadSource, ForecastSource, SourceSpec
from scheduling.core.fields import Clock, Duration, Number, Strict


def _as_text(value: Any) -> Any:
    """Convert numbers and booleans back to text, since YAML parses a column called 2024 as a number."""
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value


Texts = Annotated[str | list[str], BeforeValidator(_as_text)]
_KEYS_OF_A_FILE = (
    *("unit", "timezone", "stamp", "day_first", "cumulative", "where"),
    *("time_column", "sheet", "encoding", "decimal", "absent"),
)


def as_list(value: str | list[str] | None) -> list[str]:
    """Return the value of a key that takes one text or several, as a list."""
    return [] if value is None else [value] if isinstance(value, str) else list(value)


def _default_foresight(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the default `published` or `known_ahead` for a series with a source.

    A forecast that continues a file gets no default, since the file may hold measurements.
    """
    given = keys.get("source")
    first = given[0] if isinstance(given, list) and given else given
    try:
        model = source_class(first)
    except ValueError:  # there is no source, or a faulty one, which the key's own validation reports
        return {}
    if issubclass(model, DayAheadSource):
        return {"published": model.published}
    return {"known_ahead": "2d"} if issubclass(model, ForecastSource) and keys.get("file") is None else {}


class SeriesSpec(Strict):
    """A quantity that varies in time. Only `file` and `column` are usually needed."""

    file: Texts | None = Field(
        default=None,
        description="A path, a glob or a list of them, relative to the site file. Overlaps count once. "
        "Without it, the series comes from `source`, `add`, `inventory`, `distribution` or `--scenarios`.",
    )
    source: Sources | None = Field(
        default=None,
        description="A service that `morrow fetch` asks, in place of a file or to carry on from its end. "
        "In a list, each stands in where those before it fail.",
    )
    column: Texts | None = Field(
        default=None,
        description="The column's name, or enough of it to tell it from the others. A list is summed. "
        "Not needed where the file has one column of numbers, or one row a day.",
    )
    unit: str | None = Field(
        default=None,
        description="The unit of the file's numbers, such as W, kWh or EUR/MWh. Wins over the header.",
    )
    timezone: str | None = Field(
        default=None,
        description="The zone of times that carry no offset, such as UTC, Europe/Oslo or +01:00. "
        "Default: the zone that the file states, else the site's.",
    )
    stamp: Literal["start", "end"] | None = Field(
        default=None,
        description="Whether a row's time is the start or the end of its interval. "
        "Default: what the file states, else start.",
    )
    day_first: bool | None = Field(
        default=None,
        description="Whether 03/04/2024 is 3 April. Needed only where the file's dates do not show it.",
    )
    cumulative: bool | None = Field(
        default=None, description="Whether the numbers are a meter's running total. Default: false."
    )
    where: dict[str, Texts] = Field(
        default_factory=dict,
        description="Keeps the rows whose named columns hold this value, or one of these, which are summed.",
    )
    known_ahead: Duration | None = Field(
        default=None,
        description="How far past a plan's start the values may be read; 1d is a local calendar day. "
        "Without it, the series is forecast.",
    )
    published: Clock | None = Field(
        default=None,
        description="The wall-clock time from which the next day's values are known, as 13:00 for day-ahead "
        "prices. A plan made earlier sees only today's. It wins over the length of `known_ahead`.",
    )
    time_column: Texts | None = Field(
        default=None,
        description="The column, or the date and time columns, to use where the file has several.",
    )
    sheet: Annotated[str, BeforeValidator(_as_text)] | None = Field(
        default=None,
        description="The workbook's sheet, or a glob of the archive's members. Default: all that fit.",
    )
    encoding: str | None = Field(
        default=None, description="The text encoding, such as cp1250. Default: found from the file."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark. Needed only where every number looks like 1,234."
    )
    scale: Number = Field(
        default=1.0,
        description="A factor on every value: a current transformer's ratio, or -1 to reverse the sign.",
    )
    clean: bool = Field(
        default=True, description="Whether spikes, stuck readings and zeros that are really gaps are removed."
    )
    zeros: Literal["real", "gaps"] | None = Field(
        default=None,
        description="Whether readings of exactly 0 are real or missing. Default: judged from the series.",
    )
    absent: Literal["gap", "zero"] | None = Field(
        default=None,
        description="What time with no reading counts as, in a file's span or from a sensor: zero suits "
        "an inverter that logs nothing at night. Default: gap.",
    )
    add: Texts | None = Field(
        default=None,
        description="Other series whose sum this one is, in place of a file. It has all of their gaps.",
    )
    subtract: Texts | None = Field(
        default=None, description="Other series that are taken off that sum, such as what a net meter sold."
    )
    inventory: Inventory | None = Field(
        default=None, description="Appliances that make up a load with no meter."
    )
    distribution: Distribution | None = Field(
        default=None, description="The mean and deviation of a series with no history."
    )
    lay_on: str | None = Field(
        default=None,
        description="Another series, on whose days this one is laid, weekday by weekday: for a file of "
        "another year.",
    )
    synthetic: str | None = Field(
        default=None, description="How the series was made, if it was not measured. Every report says so."
    )

    @property
    def has_readings(self) -> bool:
        """Whether the series has a history, from a file, a source or the terms of a sum."""
        return self.file is not None or bool(self.terms or self.sources)

    @property
    def sources(self) -> list[SourceSpec]:
        """Its sources, in the order in which they are tried."""
        return self.source if isinstance(self.source, list) else [self.source] if self.source else []

    @property
    def terms(self) -> dict[str, int]:
        """The series that this one sums, each with its sign, 1 or -1."""
        return dict.fromkeys(as_list(self.add), 1) | dict.fromkeys(as_list(self.subtract), -1)

    @property
    def formula(self) -> str:
        """The sum, written as a formula.

        >>> SeriesSpec(add=["bought", "solar"], subtract="sold").formula
        'bought + solar - sold'
        """
        signed = " ".join(f"{'+' if sign > 0 else '-'} {name}" for name, sign in self.terms.items())
        return signed.removeprefix("+ ")

    @model_validator(mode="before")
    @classmethod
    def _published_is_known_ahead(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and not {"known_ahead", "published"} & set(keys):
            keys = keys | _default_foresight(keys)
        if isinstance(keys, dict) and keys.get("published") is not None and keys.get("known_ahead") is None:
            return keys | {"known_ahead": timedelta(days=1)}
        return keys

    @model_validator(mode="after")
    def _one_source(self) -> "SeriesSpec":
        given = [key for key in ("file", "inventory", "distribution") if getattr(self, key) is not None]
        given += [key for key in ("add", "subtract") if getattr(self, key) is not None][:1]
        given += ["source"] * (self.source is not None and self.file is None)
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        if self.file is not None and not (self.file and all(as_list(self.file))):
            raise ValueError("file is empty; give a path, a glob or a list of them")
        if self.file is None and self.column is not None:
            raise ValueError("column needs a file; add the key file")
        if self.lay_on is not None and (self.file is None or self.source is not None):
            raise ValueError("lay_on moves the readings of a file; give file, and no source")
        if self.add is not None or self.subtract is not None:
            self._require_plain_sum()
        if self.scale == 0:
            raise ValueError("a scale of 0 would make every value 0; give another factor")
        return self

    def _require_plain_sum(self) -> None:
        if not self.terms:
            raise ValueError("the sum is empty; list other series under add or subtract")
        if len(self.terms) < len(as_list(self.add) + as_list(self.subtract)):
            raise ValueError("a series comes twice in add and subtract; name each once")
        if idle := [key for key in _KEYS_OF_A_FILE if getattr(self, key) not in (None, {})]:
            raise ValueError(f"a sum reads no file; move {' and '.join(idle)} to the series that it sums")
