"""The site file: a YAML description of a site's series, equipment and settings.

`load_site` parses the text (`yaml_text`), applies `--set` overrides (`loading`) and validates the result as a
`Site` (`model`). The other modules hold the models of its sections, such as `series` and `sources`. `schema`
exports them all as a JSON Schema. No data file is read here.
"""

from pipelines.site.loading import load_site
from pipelines.site.model import Role, Site
