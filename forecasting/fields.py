"""Value types that the forecast settings, inventories and given distributions share. Light to import."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Season = Literal["spring", "summer", "autumn", "winter"]
SEASONS: tuple[Season, ...] = ("spring", "summer", "autumn", "winter")


class Strict(BaseModel):
    """Forecast settings that refuse unknown keys, infinities and NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _refuse_switch(value: Any) -> Any:
    if value is True or value is False:
        raise ValueError(f"a number is needed here, not {str(value).lower()}")
    return value


Real = Annotated[float, Field(ge=-1e12, le=1e12), BeforeValidator(_refuse_switch)]
Whole = Annotated[int, BeforeValidator(_refuse_switch)]
