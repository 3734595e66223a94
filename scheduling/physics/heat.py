"""The coefficient of performance (COP) of a heat pump."""

import numpy as np

_ZERO_C_IN_KELVIN = 273.15
# Heat exchangers need some temperature lift even on a mild day. This also keeps the Carnot COP finite.
_LEAST_LIFT_KELVIN = 15


def heat_pump_cop(
    outdoor_c: np.ndarray, supply_c: float, rated_cop: float, rated_outdoor_c: float, cools: bool = False
) -> np.ndarray:
    """Return the COP at each outdoor temperature, at a constant fraction of the Carnot COP.

        COP = rated_cop x (supply_c - rated_outdoor_c) / (supply_c - outdoor_c)

    Temperatures are in °C. If it `cools`, both differences change sign. Each difference counts as at least 15
    K, and the COP is at least 1.

    >>> heat_pump_cop(np.array([-5.0]), supply_c=45, rated_cop=3, rated_outdoor_c=7).round(2).tolist()
    [2.28]
    """

    def carnot(source_c: np.ndarray | float) -> np.ndarray:
        return np.asarray(
            (supply_c + _ZERO_C_IN_KELVIN)
            / np.maximum((supply_c - source_c) * (-1 if cools else 1), _LEAST_LIFT_KELVIN)
        )

    return np.asarray(np.maximum(rated_cop * carnot(outdoor_c) / carnot(rated_outdoor_c), 1))
