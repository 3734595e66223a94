"""morrow check"""

from pipelines.cli import options
from pipelines.cli.options import DEFAULT_OUT, Json, NoTrack, Out, Overrides, SiteFile


def check(
    site_path: SiteFile,
    out: Out = DEFAULT_OUT,
    overrides: Overrides = None,
    state_dir: options.State = None,
    no_track: NoTrack = False,
    as_json: Json = False,
) -> None:
    """Validates a site and says how each file was read. Writes series.csv and report.html."""
    from pipelines.common.files import csv_text, publish, require_writable
    from pipelines.common.state import State
    from pipelines.common.terminal import say, show_json, warn
    from pipelines.reports.check import check_report, show_check
    from pipelines.site import load_site
    from pipelines.workflows.check import check_site

    site = load_site(site_path, overrides)
    require_writable(out, "--out")
    checked = check_site(site, State.of(site_path, state_dir))
    publish(out, {"series.csv": csv_text(checked.series), "report.html": check_report(checked)})
    if as_json:
        show_json(checked.summary())
    else:
        show_check(checked)
        say(f"Wrote series.csv and report.html in {out}.")
    warn(*checked.warnings)
