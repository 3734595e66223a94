"""Forecasts a site's series over the planning horizon, as quantiles and as scenarios."""

from pathlib import Path

import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.files import csv_files, publish, require_writable
from pipelines.common.state import State
from pipelines.forecasts import model_folder, model_if_trained, needs_model, outlook
from pipelines.forecasts.tables import quantile_table, scenario_table
from pipelines.forecasts.tasks import filed_series, task_of
from pipelines.history import load_data
from pipelines.reports.forecast import forecast_report
from pipelines.results.forecast import SiteForecast
from pipelines.site import Site
from pipelines.tracking import Run, record
from pipelines.workflows.models import Wanted, chosen_model
from scheduling.core.timeline import DAY, advance


def forecast_files(site: Site, result: SiteForecast) -> dict[str, str]:
    """A forecast's outputs by file name."""
    report = forecast_report(site, result.outlook, result.recent, result.summary()["warnings"])
    return csv_files(result.tables()) | {"report.html": report}


def forecast_site(
    site: Site,
    state: State,
    start: pd.Timestamp,
    out: Path | None = None,
    track: bool = True,
    name: str | None = None,
    version: Wanted = None,
) -> SiteForecast:
    """Forecasts `plan.horizon` from `start`, and writes the files if `out` is given."""
    if out is not None:
        require_writable(out, "--out")
    described = [key for key, spec in site.series.items() if spec.inventory or spec.distribution]
    uncertain = [*task_of(site).targets, *described]
    if not uncertain:
        raise InputError(
            f"{site.path} has nothing to forecast: none of its series is uncertain. Run `morrow schedule`, "
            "or take known_ahead off a series that should be forecast."
        )
    data = load_data(site, state=state)
    # Known series go into the scenarios too, but one whose file begins later does not hold up a forecast.
    begun = [key for key in filed_series(site) if data.frame.loc[:start, key].notna().any()]
    series = [key for key in site.series if key in uncertain or key in begun]
    model, registry_warnings = chosen_model(site, state, version)
    if model is None and needs_model(site, series):
        model = model_if_trained(model_folder(state), site)
    timeline = site.timeline(start, advance(start, site.plan.horizon))
    issued = timeline.edges[0] - site.plan.lead
    view = outlook(site, data, model, timeline, issued, site.plan.scenarios, series=series)
    warnings = [*registry_warnings, *data.warnings_before(timeline.edges[-1]), *view.warnings]
    recent = data.view(issued, start).loc[issued - 3 * DAY :]
    result = SiteForecast(
        view,
        quantile_table(view.quantiles),
        scenario_table(view.scenarios),
        warnings,
        recent,
        model.version if model else None,
    )
    files = forecast_files(site, result) if out is not None or track else {}
    if out is not None:
        publish(out, files)
    if track:
        tags = {"start": start, "end": timeline.edges[-1], "data_digest": data.digest(issued)}
        tags["training_run"] = model.run_id if model else None
        tags["model_version"] = result.model_version
        tags["pretrained"] = view.forecast.pretrained
        record(site, state, Run("forecast", name, metrics=result.summary()["series"], tags=tags, files=files))
    return result
