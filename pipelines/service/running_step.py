"""The step that is running: the means of its readings so far, and the stored energy that it began with."""

from pydantic import BaseModel

from scheduling.formulation.descriptions import StorageSpec

_COVERED = 0.9  # of a step, for its mean to count as measured
_SENSOR_RESOLUTION = 0.02  # of capacity; most batteries report whole per cent


class RunningStep(BaseModel):
    """Times are Unix seconds. It is stored, so that a restart forgets no import of the step.

    `expected` has the plan's value of each series, and `planned` its figures for the page.
    """

    start: float
    end: float
    counted: float
    sums: dict[str, float] = {}  # each series' integral over time
    seconds: dict[str, float] = {}
    followed_seconds: float = 0
    expected: dict[str, float] | None = None
    planned: dict[str, float] = {}
    began_kwh: dict[str, float] = {}  # of each store with a sensor
    gained_kwh: dict[str, float] = {}  # what the set-points have added to it since
    sensed_kwh: dict[str, float] = {}  # its last reading, less what had been gained by then

    def count(
        self,
        until: float,
        values: dict[str, float],
        supplied_kw: dict[str, float] | None,
        stores: dict[str, StorageSpec],
    ) -> None:
        """Takes in that `values` stood until then. `supplied_kw` is None while no set-point is followed."""
        if (seconds := min(until, self.end) - self.counted) <= 0:
            return
        self.counted += seconds
        for name, value in values.items():
            self.sums[name] = self.sums.get(name, 0) + value * seconds
            self.seconds[name] = self.seconds.get(name, 0) + seconds
        if supplied_kw is not None:
            self.followed_seconds += seconds
            for name, store in stores.items():
                gain_kwh = store.physics.stored_kwh(supplied_kw[name], seconds / 3600)
                self.gained_kwh[name] = self.gained_kwh.get(name, 0) + gain_kwh

    def sense(self, name: str, kwh: float, capacity_kwh: float) -> None:
        """Takes in a store's state of charge, and works back to that at the step's start.

        The controller plans a whole step. Given the present state of charge as if the step began now, it
        would charge ever more slowly, and never arrive.
        """
        is_first, began = name not in self.sensed_kwh, kwh - self.gained_kwh.get(name, 0)
        self.sensed_kwh[name] = began
        if is_first or abs(began - self.began_kwh[name]) > _SENSOR_RESOLUTION * capacity_kwh:
            self.began_kwh[name] = min(max(began, 0.0), capacity_kwh)

    def levels_kwh(self, stores: dict[str, StorageSpec]) -> dict[str, float]:
        """What each store that was read in this step holds now."""
        return {
            name: min(max(self.sensed_kwh[name] + self.gained_kwh.get(name, 0), 0.0), store.capacity_kwh)
            for name, store in stores.items()
            if name in self.sensed_kwh
        }

    def is_covered(self, name: str) -> bool:
        """Whether a series was read through nearly all of the step."""
        return self.seconds.get(name, 0) >= _COVERED * (self.end - self.start)

    def mean(self, name: str, otherwise: float) -> float:
        """A series' mean. Unless it is covered, `otherwise` stands for the time in which it was not read."""
        total, seconds, length = self.sums.get(name, 0), self.seconds.get(name, 0), self.end - self.start
        return total / seconds if self.is_covered(name) else (total + otherwise * (length - seconds)) / length

    @property
    def was_followed(self) -> bool:
        """Whether the equipment was under Morrow's control for most of it."""
        return self.followed_seconds > (self.end - self.start) / 2
