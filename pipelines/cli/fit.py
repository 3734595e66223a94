"""`morrow fit`."""

from typing import Annotated

import typer

from pipelines.cli import options


def fit(
    site_path: options.SiteFile,
    zone: Annotated[str, typer.Option(metavar="NAME", help="The zone to fit.", show_default=False)],
    indoor: Annotated[
        str, typer.Option(metavar="SERIES", help="Its measured temperature.", show_default=False)
    ],
    heat: Annotated[
        str,
        typer.Option(
            metavar="SERIES", help="The heat that it was given, kW; negative for cooling.", show_default=False
        ),
    ],
    out: options.Out = options.DEFAULT_OUT,
    state_dir: options.State = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Fits a zone's heat loss, thermal mass and gains to its measured temperature."""
    from pipelines.common.files import publish, require_writable
    from pipelines.common.state import State
    from pipelines.common.terminal import say, show_json, show_table, warn
    from pipelines.reports.fit import key_rows
    from pipelines.site import load_site
    from pipelines.workflows.fit import fit_files, fit_site_zone

    site = load_site(site_path, overrides)
    require_writable(out, "--out")
    fitted = fit_site_zone(site, zone, indoor, heat, State.of(site_path, state_dir))
    publish(out, fit_files(site, fitted))
    warn(*fitted.warnings)
    if as_json:
        show_json(fitted.summary())
    else:
        show_table(f"{site.name}: keys for assets.{zone}", *key_rows(fitted))
        say(
            f"They follow the readings to within {fitted.rmse_c:.2f} °C (RMSE). Report: {out / 'report.html'}"
        )
