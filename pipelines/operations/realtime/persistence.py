"""Predicts the rest of a step's net load from the present reading.

    rest = forecast + w x (reading - forecast)

The weight w is the least-squares fit over the site's own recent steps, for each fifth of a step. It is near 1
where the readings are steady or come once a step, and near 0 where loads switch on and off inside steps.
"""

from pydantic import BaseModel, PrivateAttr

_PARTS = 5
_MEMORY_STEPS = 500  # after which a step's weight in the fit has fallen to 1/e


class Persistence(BaseModel):
    """The sums of the fit, for each part of a step: of x times y, and of x squared. Powers are in kW."""

    products: list[float] = [0.0] * _PARTS
    squares: list[float] = [0.0] * _PARTS
    # The running step's readings: the share of it that had passed, and the net load from then on.
    _readings: list[tuple[float, float]] = PrivateAttr(default_factory=list)

    def observe(self, passed: float, net_kw: float, forecast_kw: float) -> tuple[float, float]:
        """Takes the net load once the share `passed` of the step is over.

        Returns its expected mean over the rest of the step, and over the whole of it.
        """
        readings = self._readings
        if not readings or readings[-1][1] != net_kw:
            readings.append((passed, net_kw))
        part = min(int(passed * _PARTS), _PARTS - 1)
        weight = min(max(self.products[part] / self.squares[part], 0.0), 1.0) if self.squares[part] else 0.0
        rest_kw = forecast_kw + weight * (net_kw - forecast_kw)
        return rest_kw, forecast_kw * readings[0][0] + self._integral(0, passed) + rest_kw * (1 - passed)

    def _integral(self, first: float, last: float) -> float:
        readings = self._readings
        ends = [*(passed for passed, _ in readings[1:]), last]
        return sum(
            kw * max(end - max(begin, first), 0) for (begin, kw), end in zip(readings, ends, strict=True)
        )

    def close_step(self, forecast_kw: float | None) -> None:
        """Learns from the step that has ended, unless there was no forecast of it."""
        for part in range(_PARTS) if forecast_kw is not None else ():
            assert forecast_kw is not None
            passed, kept = part / _PARTS, 1 - 1 / _MEMORY_STEPS
            if standing := [kw for begin, kw in self._readings if begin <= passed + 1e-9]:
                x, y = standing[-1] - forecast_kw, self._integral(passed, 1) / (1 - passed) - forecast_kw
                self.products[part] = kept * self.products[part] + x * y
                self.squares[part] = kept * self.squares[part] + x * x
        self._readings = []
