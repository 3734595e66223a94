"""Boilers."""

from typing import Literal

from pydantic import Field

from scheduling.assets.base import HeatCircuit
from scheduling.assets.generator import Generator


class Boiler(Generator):
    """A generator of heat."""

    type: Literal["boiler"] = "boiler"  # type: ignore[assignment]
    bus: HeatCircuit = Field(
        "heat", description="The circuit that it heats: `heat`, or one such as `heat.water`."
    )
