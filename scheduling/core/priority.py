"""The order in which soft constraints are met, and the record of one that is not."""

from dataclasses import dataclass
from enum import IntEnum

import pandas as pd

# Reasons of shortfalls that several kinds of asset share.
UNSERVED = "unserved"
BELOW_FLOOR = "below min_kwh"
BELOW_FINAL = "below final_kwh"
BELOW_TARGET = "below target_kwh"


class Priority(IntEnum):
    """Lexicographic priorities: each is met as far as possible before the next, and all before cost."""

    EQUIPMENT = 0  # run times carried in from before the plan, and power that nothing can take
    LOAD = 1
    VEHICLES = 2
    RESERVES = 3
    END_LEVELS = 4
    AIMS = 5  # ending where a store began: a warning if it is missed, not a shortfall
    EMISSIONS = 6


@dataclass(frozen=True)
class Shortfall:
    """A requirement that a plan does not meet, in the step that starts at `time`."""

    time: pd.Timestamp
    asset: str
    kwh: float
    reason: str
