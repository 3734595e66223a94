"""Boilers."""

from typing import Literal

from pydantic import Field

from scheduling.assets.generator import Generator


class Boiler(Generator):
    """A generator of heat."""

    type: Literal["boiler"] = "boiler"  # type: ignore[assignment]
    bus: Literal["heat"] = Field("heat", description="Always `heat`.")
