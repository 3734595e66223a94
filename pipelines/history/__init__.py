"""A site's series on its time steps, ready for forecasting, planning and simulation.

`load_data` reads each series through `sources` and `ingest`, adds up the `sums`, and resamples them all into
a `SiteData`. That gives the series in three forms:

    view     what was known at an issue time, cleaned after the cut; for forecasts and plans
    metered  what happened, with gaps filled from earlier values only (`repair`); for simulation
    frame    the whole history, cleaned (`cleaning`); for checking and sizing

`report` and `plausibility` tell the user what was changed, and what looks wrong.
"""

from pipelines.history.site_data import SiteData, load_data
