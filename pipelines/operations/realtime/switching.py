"""Start and stop delays, which keep on/off equipment from following every flicker of the readings."""

import math
from collections.abc import Mapping

from pipelines.site.serve import ServeSettings


class SwitchingDelays:
    """A start or a stop is put off until it has been wanted without a break for its delay.

    Where the readings change more slowly than that, waiting would show nothing, so it is made at once.
    Times are Unix seconds.
    """

    def __init__(self, settings: ServeSettings) -> None:
        self._delays = {
            True: settings.start_delay.total_seconds(),
            False: settings.stop_delay.total_seconds(),
        }
        self._wanted_since: dict[tuple[str, bool], float] = {}  # by asset, and whether it is a start
        self._changed_at, self._readings = (-math.inf, -math.inf), dict[str, float]()
        self.due_at = math.inf  # when the first delay that is running ends

    def held(
        self,
        now: float,
        readings: Mapping[str, float],
        running: Mapping[str, float],
        wanted: Mapping[str, float],
    ) -> dict[str, float]:
        """Of the assets whose `wanted` number of units is not the one `running`, those that must wait."""
        if readings != self._readings:
            self._changed_at, self._readings = (self._changed_at[1], now), dict(readings)
        steady_seconds = max(now - self._changed_at[1], self._changed_at[1] - self._changed_at[0])
        switches = [(name, wanted[name] > count) for name, count in running.items() if wanted[name] != count]
        self._wanted_since = {switch: self._wanted_since.get(switch, now) for switch in switches}
        due_at = {
            name: since + self._delays[is_start]
            for (name, is_start), since in self._wanted_since.items()
            if max(now - since, steady_seconds) < self._delays[is_start]
        }
        self.due_at = min(due_at.values(), default=math.inf)
        return {name: running[name] for name in due_at}
