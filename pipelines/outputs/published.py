"""Reads a published plan back, for a real site's controller to follow."""

import json
from pathlib import Path

from pipelines.common.errors import InputError
from pipelines.common.files import table_of
from pipelines.outputs.plan_files import COST_TO_GO
from pipelines.site import Site
from scheduling.control.controller import Controller
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.plans.cost_to_go import from_bytes


def read_controller(site: Site, folder: Path, start: PlantState | None) -> Controller:
    """The controller of the plan in `folder`, which must have been made for this site's assets and steps."""
    # The nightly run's links may move on between two reads, but the folder that they lead to never changes.
    real = (folder / "schedule.csv").resolve().parent
    try:
        schedule, setpoints = (
            table_of((real / name).read_text("utf-8"), site.timezone)
            for name in ("schedule.csv", "setpoints.csv")
        )
        summary = json.loads((real / "summary.json").read_bytes())
        start = PlantState.model_validate_json((real / "start.json").read_bytes()).overlaid(start)
        timeline = site.timeline(*(site.instant(summary[key], key) for key in ("start", "end")))
        tables = from_bytes((real / COST_TO_GO).read_bytes()) if (real / COST_TO_GO).exists() else []
        planned = set(summary["cost_by_asset"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder} holds no whole plan ({error}). Give a folder that morrow schedule or nightly wrote."
        ) from error
    if differing := sorted(planned ^ set(site.assets)):
        raise InputError(
            f"The plan in {folder} and {site.path} differ in {', '.join(differing)}. Plan the site again."
        )
    for name, table in (("schedule.csv", schedule), ("setpoints.csv", setpoints)):
        is_numbers = table.select_dtypes("number").notna().sum().sum() == table.size
        if not table.index.equals(timeline.times) or not is_numbers:
            raise InputError(
                f"{folder / name} lacks a row of numbers for each step of {site.path}. Plan the site again."
            )
    if any(len(table.values) != len(timeline) for table in tables):
        raise InputError(f"{folder / COST_TO_GO} belongs to another plan. Plan the site again.")
    frame = Inputs(timeline, place=site.place)
    return Controller(site.assets, frame, start, schedule, setpoints, tables, site.plan)
