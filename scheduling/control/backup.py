"""What can hold the import down beside the stores: generators, and load that may be shed."""

from collections.abc import Callable, Iterable, Iterator
from math import inf
from typing import NamedTuple

from scheduling.assets.base import is_electric
from scheduling.assets.generator.runtime import GeneratorRuntime
from scheduling.assets.grid import GridRuntime
from scheduling.formulation.runtime import Runtime


class Backup(NamedTuple):
    """One of them in the present step."""

    planned_kw: float
    spare_kw: float
    pays_hours: float  # how long it can run before it costs more than the peak charge that it saves


def find_backups(
    units: Iterable[Runtime], grid: GridRuntime, planned: Callable[[Runtime, str], float]
) -> Iterator[Backup]:
    """`planned` gives a unit's value in a column of the schedule."""
    for unit in (unit for unit in units if is_electric(unit.asset.bus)):
        if isinstance(unit, GeneratorRuntime):
            planned_kw, most_kw, price = planned(unit, "kw"), unit.most_kw(), unit.full_load_price()
        elif unit.now.get("sheddable"):
            planned_kw, most_kw, price = planned(unit, "shed_kw"), unit.now["sheddable"], unit.now["price"]
        else:
            continue
        extra = price - grid.now["price"]
        pays_hours = grid.tariff.peak_price_per_kw / extra if extra > 0 else inf
        yield Backup(planned_kw, max(most_kw - planned_kw, 0), pays_hours)
