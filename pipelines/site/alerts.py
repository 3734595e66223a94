"""The site file's `alerts:` key."""

from pydantic import Field

from pipelines.site.sources import EnvironmentName
from scheduling.core.fields import Strict


class AlertSettings(Strict):
    """Where `nightly` and `serve` report trouble. The addresses hold secrets, so they are not in the file."""

    urls_env: EnvironmentName = Field(
        "MORROW_ALERT_URLS",
        description="The environment variable with Apprise addresses, separated by spaces or commas.",
    )
    ping_env: EnvironmentName = Field(
        "MORROW_PING_URL",
        description="The environment variable with a web address that is requested after each good night.",
    )
