"""The controller's input and output for one interval."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from scheduling.control.inverter import Battery, InverterCommand
from scheduling.control.metering import Metering
from scheduling.control.step_model import Outcome
from scheduling.control.valuation import Valuation
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState

_LEAST_HOURS = 1 / 60  # over which an excess is made up, so that a step's last seconds ask for no surge


@dataclass(frozen=True)
class Situation:
    """The information at the start of an interval, which lies in the plan's `step`. `inputs` cover it.

    The defaults describe a whole step. Inside one, `elapsed_hours` have passed and `rest_hours` remain. The
    net load is then expected to average `rest_kw` over those, and `mean_kw` over the whole step. `drawn_kwh`
    is each asset's energy so far in the step, and `held_on` has the number of running units of any that may
    not switch yet.
    """

    step: int
    inputs: Inputs
    state: PlantState
    metering: Metering
    elapsed_hours: float = 0.0
    rest_hours: float | None = None
    rest_kw: float | None = None
    mean_kw: float | None = None
    drawn_kwh: Mapping[str, float] = field(default_factory=dict)
    held_on: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Decision:
    """The best action for an interval. `limits_kw` has the mean import that each grid may have in the step.

    `valuation` has taken in the step's forecast error. `steady_minutes` is how long the plant's limits stay
    as they are, if that is not to the interval's end. `fixed_powers_kw` names the loads that are either on or
    off.
    """

    outcome: Outcome
    commands: dict[str, InverterCommand]
    batteries: dict[str, Battery]
    limits_kw: dict[str, float]
    import_kw: float  # the connections' own limits
    export_kw: float
    valuation: Valuation
    is_as_scheduled: bool = False
    steady_minutes: int | None = None
    fixed_powers_kw: Mapping[str, float] = field(default_factory=dict)


def allowed_import_kw(
    limit_kw: float,
    imported_kwh: float,
    elapsed_hours: float,
    rest_hours: float,
    net_kw: float,
    rest_kw: float,
) -> float:
    """The most to import now, for the step's mean to stay within `limit_kw`.

    The rest of the step may average room = limit + (limit x elapsed - imported) / rest. The present net load
    `net_kw` may use all of that. Charging gets only what the expected net load `rest_kw` leaves of it.

    >>> allowed_import_kw(2, 0.75, 0.25, 0.75, net_kw=1, rest_kw=1) * 3
    5.0
    """
    if limit_kw == inf:
        return inf
    room_kw = max(limit_kw + (limit_kw * elapsed_hours - imported_kwh) / max(rest_hours, _LEAST_HOURS), 0.0)
    return min(room_kw, max(min(limit_kw, room_kw - max(rest_kw - net_kw, 0.0)), net_kw, 0.0))
