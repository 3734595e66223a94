"""A site's series on its steps: cleaned, checked for plausibility, and cut at an issue time."""

from pipelines.history.site_data import SiteData, load_data
