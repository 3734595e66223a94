"""The roles that an asset can play in the plant, such as storage or a curtailable source.

An asset takes a role by deriving from its class beside `Asset`. Other code asks for the role rather than
the kind, so a plug-in in a role is treated as the built-in kinds are. Each docstring names the variables
and columns that the asset's block must have.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import Columns, Comfort, StorageSpec


class Role:
    """The base class of the roles."""

    if TYPE_CHECKING:  # the keys of `Asset`
        bus: str
        units: int


class Demand(Role):
    """Consumption that is part of the site's demand, which reports draw as the load served."""


class HasLoad(Demand, ABC):
    """A demand that is given in kW."""

    first_stage_columns: ClassVar[tuple[str, ...]] = ()  # fixed when the rest of a day is planned again

    @abstractmethod
    def demand_kw(self, inputs: Inputs) -> np.ndarray:
        """Return one unit's demand at each step, before any shifting."""

    @property
    def is_flexible(self) -> bool:
        """Whether part of it may be shifted or shed."""
        return False


class HasTemperature(Demand, ABC):
    """A demand for comfort. `temperature_c` is a column, and a key of its state that a sensor can measure."""

    @abstractmethod
    def comfort(self, inputs: Inputs, columns: Columns) -> Comfort:
        """Return its temperature and its comfort band. It reads only the series of the band."""


class Curtailable(Role, ABC):
    """A renewable source, with the variable `output` and the column `available_kw`."""

    @abstractmethod
    def available_kw(self, inputs: Inputs) -> np.ndarray:
        """Return the power that one unit could supply at each step, before curtailment."""


class GridConnection(Role):
    """A connection to a public grid, with the variable `bought` and, if it may export, `sold`."""

    @property
    def has_demand_charge(self) -> bool:
        """Whether its peak import is billed."""
        return False


class StoresEnergy(Role, ABC):
    """Storage, with the variables `charge` and `discharge` and the column `kwh`."""

    @abstractmethod
    def storage(self, name: str, inputs: Inputs, start: PlantState) -> StorageSpec:
        """Return its simplified model, for all its units. It reads no series."""

    @abstractmethod
    def floor_kwh(self, inputs: Inputs) -> np.ndarray:
        """Return the least energy that one unit must hold as each step ends."""

    @abstractmethod
    def scheduled_floor_kwh(self, inputs: Inputs) -> np.ndarray:
        """Return the floor of all its units if that follows a timetable, else zeros. It reads no series."""


class StationaryStorage(StoresEnergy):
    """Storage that is always on its bus, with the state `stored`."""

    @property
    def barred_grid_flows(self) -> tuple[bool, bool]:
        """Whether it may not charge while the site imports, and not discharge while the site exports."""
        return False, False


class Vehicles(StoresEnergy):
    """Storage that arrives and leaves. It has `count` vehicles, and its `units` are charging points."""

    if TYPE_CHECKING:
        count: int
