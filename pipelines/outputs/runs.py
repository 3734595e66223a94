"""What MLflow keeps of a plan and of a training."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from pipelines.forecasts import TrainedModel
from pipelines.history import SiteData
from pipelines.planning.day_plan import DayPlan
from pipelines.reports.train import train_report
from pipelines.site import Site
from pipelines.tracking import Run


def plan_run(
    data: SiteData,
    result: DayPlan,
    files: Mapping[str, str | bytes],
    kind: str = "schedule",
    name: str | None = None,
) -> Run:
    """What MLflow keeps of a plan."""
    summary, day = result.summary(), result.day
    keys = (
        "cost",
        "emissions_kg",
        "hydrogen_kg",
        "curtailed_kwh",
        "cvar",
        "gap",
        "shortfall_chance",
        "cost_by_asset",
    )
    metrics = {key: summary[key] for key in keys} | {
        "shortfall_kwh": sum(item.kwh for item in result.plan.shortfalls)
    }
    metrics["solver"] = result.plan.solver
    tags = {key: summary[key] for key in ("start", "end", "status")}
    tags |= {"data_digest": data.digest(day.issued), "training_run": day.training_run}
    return Run(kind, name, metrics=metrics, tags=tags, files=files)


def training_run(
    site: Site, data: SiteData, model: TrainedModel, folder: Path, name: str | None = None
) -> Run:
    """What MLflow keeps of a training, whose model has been saved in `folder`."""
    forecaster = model.forecaster
    headline = {f"{series}.pinball": scores.get("pinball") for series, scores in model.scores.items()}
    return Run(
        "train",
        name or f"train {model.until:%Y-%m-%d}",
        params={"recipe": asdict(site.forecast.recipe()), "inputs": ", ".join(forecaster.task.inputs)},
        metrics=headline
        | {
            f"{series}.{key}": value for series, found in model.scores.items() for key, value in found.items()
        },
        curves={
            f"{s}.{key}": curve for s, curves in forecaster.curves.items() for key, curve in curves.items()
        },
        tags={
            "end": model.until,
            "pretrained": forecaster.pretrained,
            "data_digest": data.digest(model.until),
        },
        files={"report.html": train_report(site, model)},
        model_folder=folder,
    )
