"""`serve.json`: what the service must know again after a restart."""

import logging
from typing import Literal

from pydantic import BaseModel

from pipelines.common.state import State
from pipelines.service.accounts import Accounts
from pipelines.service.running_step import RunningStep

log = logging.getLogger(__name__)

FILE = "serve.json"


class Stored(BaseModel):
    """`is_commanding` stays true until equipment is known to have been handed back."""

    format: Literal[1] = 1
    is_paused: bool = False
    is_commanding: bool = False
    ranges: dict[str, tuple[float, float]] = {}  # the lowest and highest of each series' history
    accounts: Accounts | None = None  # from the first plan on
    step: RunningStep | None = None


def read_stored(state: State) -> tuple[Stored, str | None]:
    """What was stored, and a warning if that is damaged. A damaged file is set aside."""
    path = state.folder / FILE
    try:
        return Stored.model_validate_json(path.read_bytes()), None
    except FileNotFoundError:
        return Stored(), None
    except ValueError:
        aside = path.replace(path.with_suffix(".damaged"))
    warning = (
        f"{path} is damaged, or from a newer Morrow, and is now {aside.name}. The saving starts again from "
        "nothing, and the month's peak is taken from the meter's history."
    )
    log.warning("%s", warning)
    return Stored(is_commanding=True), warning
