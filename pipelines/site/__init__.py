"""The site file: reading it, overriding it and checking it."""

from pipelines.site.loading import load_site
from pipelines.site.model import Role, Site
