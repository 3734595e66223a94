from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from scheduling.plans.cost_to_go import CostToGo, from_bytes, to_bytes

SAMPLE = Path(__file__).parents[2] / "samples/cost-to-go-2/cost_to_go.safetensors"


def table():
    """A kWh is worth 0.1 to 0.5, and 1,000 more in the lowest band under the lowest limit."""
    steps, kwh = np.arange(24.0), np.linspace(0, 1, 13) ** 1.5 * 500
    worth = np.zeros((24, 7, 6, 3, 12)) + np.linspace(0.4, 0.1, 12) + 0.004 * steps[:, None, None, None, None]
    worth[:, :, 0, :, 0] += 1000
    values = np.cumsum(np.concatenate([np.zeros((24, 7, 6, 3, 1)), -worth * np.diff(kwh)], -1), -1)
    values += 49 * np.arange(6)[:, None, None] - values[..., -1:]
    by_step = [np.tile(np.arange(float(count)), (24, 1)) for count in (7, 6)]
    return CostToGo("grid", "peak", ("battery",), ("tank",), values, *by_step, kwh[::6], kwh, *[steps] * 3)


@pytest.mark.parametrize("content", [lambda: to_bytes([table()], compact=True), SAMPLE.read_bytes])
def test_a_compact_table_keeps_its_marginal_values_and_its_charges(content):
    exact, [read] = table(), from_bytes(content())
    assert len(content()) < len(to_bytes([exact])) / 5
    marginal, true = (np.diff(each.values) / np.diff(exact.battery_kwh) for each in (read, exact))
    assert (np.abs(marginal - true) <= 5.01e-4 * np.hypot(true, 0.5)).all()
    assert np.abs(np.diff(read.values[..., 1:], axis=2) - 49).max() == approx(0, abs=0.03)


def test_a_damaged_compact_table_is_refused():
    content = SAMPLE.read_bytes()
    with pytest.raises(ValueError, match="damaged"):
        from_bytes(content[:-40] + b"x" * 40)
