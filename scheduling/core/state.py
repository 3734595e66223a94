"""What one day hands to the next."""

from typing import Any, Literal

from pydantic import Field

from scheduling.core.fields import Strict


class GeneratorState(Strict):
    """A generator's output, and the starts and stops that may still bind it."""

    kw: float = 0
    running: int = 0
    switches: tuple[tuple[float, int], ...] = Field(
        (), description="Hours ago, and how many units then started (positive) or stopped (negative)."
    )
    fuel_today: float = 0


class PlantState(Strict):
    """The plant at an instant. An asset that is left out starts as the site file says."""

    format: Literal[1] = 1
    levels_kwh: dict[str, float] = Field({}, description="Stores, and whole fleets that are plugged in.")
    generators: dict[str, GeneratorState] = Field({}, description="Generators and boilers.")
    peaks_kw: dict[str, float] = Field({}, description="Each grid's highest import so far this month.")
    run_hours: dict[str, float] = Field({}, description="How long each appliance has run in its open window.")

    def overlaid(self, measured: "PlantState | None") -> "PlantState":
        """This state with each value that `measured` gives in place of its own."""
        if measured is None:
            return self
        own, given = self.model_dump(), measured.model_dump()
        for name, generator in measured.generators.items():
            given["generators"][name] = generator.model_dump(exclude_unset=True)
        return PlantState.model_validate(_merged(own, given))


def _merged(own: Any, given: Any) -> Any:
    if isinstance(own, dict) and isinstance(given, dict):
        return own | {key: _merged(own.get(key), value) for key, value in given.items()}
    return given
