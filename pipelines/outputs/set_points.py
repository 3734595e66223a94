"""Set-points, the outputs that apply them, and the rule for when one is worth sending."""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from hashlib import sha256
from typing import Any, Literal, Protocol

from pipelines.site.serve import OWN, ServeSettings

_LEAST_CHANGE = 0.01  # kW or kWh


def iso(seconds: float) -> str:
    """Unix seconds in ISO 8601.

    >>> iso(90.5)
    '1970-01-01T00:01:30+00:00'
    """
    return datetime.fromtimestamp(int(seconds), UTC).isoformat()


def slug(name: str) -> str:
    """A name that is safe in a topic or an entity's id. Different names give different ones.

    >>> slug("battery_2"), slug("Shed/#1")
    ('battery_2', 'shed_1_fdd81f')
    """
    plain = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40]
    return plain if plain == name else f"{plain}_{sha256(name.encode()).hexdigest()[:6]}".lstrip("_")


@dataclass(frozen=True)
class SetPoint:
    """What one asset is to do. `power_kw` has the sign of its column in a schedule.

    A battery also gets `floor_kwh`, which it keeps but for holding the import to `import_limit_kw`, and
    `charge_limit_kw`, the most that it may take from a surplus. None is no limit. In `follow_load` and
    `hold`, its `power_kw` is what that mode comes to at the present readings.
    """

    mode: str = OWN
    power_kw: float | None = None
    floor_kwh: float | None = None
    import_limit_kw: float | None = None
    charge_limit_kw: float | None = None

    def is_near(self, other: "SetPoint", deadband: float) -> bool:
        """Whether the mode is the same, and each number within the share `deadband` of the other's."""
        pairs = [(value, getattr(other, key)) for key, value in vars(self).items() if key != "mode"]
        return self.mode == other.mode and all(
            own is theirs
            if own is None or theirs is None
            else math.isclose(own, theirs, rel_tol=deadband, abs_tol=_LEAST_CHANGE)
            for own, theirs in pairs
        )

    def message(self, time: float, expires: float) -> dict[str, Any]:
        """As JSON. A hand-back does not expire."""
        return vars(self) | {"time": iso(time), "expires": None if self.mode == OWN else iso(expires)}


HAND_BACK = SetPoint()


@dataclass(frozen=True)
class Dispatch:
    """What outputs are given at each turn.

    `advice` is what Morrow would do, and `commands` what is to be sent: nothing while it only advises.
    `intent` is what Morrow means to do, and `status` is the same unless the equipment has not confirmed it.
    """

    time: float
    status: str
    advice: dict[str, SetPoint]
    commands: dict[str, SetPoint]
    saving: float = 0.0
    intent: str = ""

    @property
    def is_paused(self) -> bool:
        """Whether the operator has paused Morrow, confirmed or not."""
        return "paused" in (self.intent, self.status)


@dataclass(frozen=True)
class Confirmation:
    """What is known of an asset's answer to a command in `mode`.

    `confirmed`: it reads back, as `point`. `pending`: it has not yet, and there is still time.
    `unconfirmed`: that time is up. `failed`: it cannot be sent or read. `unchecked`: nothing reads it back.
    """

    state: Literal["confirmed", "pending", "unconfirmed", "failed", "unchecked"]
    mode: str
    message: str = ""
    point: SetPoint | None = None

    @property
    def is_fault(self) -> bool:
        """Whether the equipment must be assumed not to follow the command."""
        return self.state in ("unconfirmed", "failed")


@dataclass(frozen=True)
class OutputHealth:
    """`status` is `ok`, `unconfirmed` or `failed`. `sent` counts the writes since the start.

    `writes_today` has each asset's changes of command today, and the most that its budget allows.
    """

    name: str
    status: str
    message: str = ""
    sent: int = 0
    writes_today: dict[str, tuple[int, int]] = field(default_factory=dict)


class Actuator(Protocol):
    """Somewhere that set-points are applied."""

    def apply(self, dispatch: Dispatch) -> None:
        """Sends what is due. It is called often, so it must neither wait nor raise."""

    def health(self) -> OutputHealth:
        """Whether commands get through."""

    def confirmations(self) -> dict[str, Confirmation]:
        """What each asset that it commands has confirmed."""

    def is_handed_back(self) -> bool:
        """Whether the last command to every asset was a hand-back, and got through."""

    def close(self) -> None:
        """Finishes what `apply` began, within a time limit, and disconnects."""


@dataclass
class Throttle:
    """Lets a set-point through when it has changed or is half expired, at most every `min_interval`.

    A hand-back never waits, and is not renewed.
    """

    settings: ServeSettings
    sent: dict[str, tuple[SetPoint, float]] = field(default_factory=dict)

    def is_due(self, name: str, point: SetPoint, now: float, again: bool = False) -> bool:
        """With `again`, the last one counts as lost."""
        if name not in self.sent:
            return True
        last, time = self.sent[name]
        waited = now - time if now >= time else math.inf  # the clock may have been set back
        if point.mode == OWN and last.mode != OWN:
            return True
        if waited < self.settings.min_interval.total_seconds():
            return False
        is_ageing = point.mode != OWN and waited >= self.settings.expiry.total_seconds() / 2
        return again or is_ageing or not point.is_near(last, self.settings.deadband)

    def note(self, name: str, point: SetPoint, now: float) -> None:
        """Records that it was sent."""
        self.sent[name] = point, now
