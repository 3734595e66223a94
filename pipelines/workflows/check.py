"""Validates a site and says how each of its files was read."""

from pipelines.common.plugins import load_failures
from pipelines.common.state import State
from pipelines.history import load_data
from pipelines.results.check import Checked
from pipelines.site import Site


def check_site(site: Site, state: State | None = None) -> Checked:
    """Reads and cleans every series of a site. Writes nothing."""
    data = load_data(site, state=state)
    failed_plugins = load_failures(installed=True)
    return Checked(
        site,
        data.frame,
        data.raw,
        data.reports,
        [
            *site.bus_warnings(),
            *site.tariff_warnings(),
            *site.idle_key_warnings(),
            *data.warnings,
            *failed_plugins,
        ],
    )
