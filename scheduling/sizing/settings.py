"""The `sizing` key of a site file."""

from typing import Literal

from pydantic import Field

from scheduling.fields import Share, Strict


class SizingSettings(Strict):
    """How designs are costed and judged."""

    annualise: Literal["straight_line", "annuity"] = Field("annuity", description="How prices become yearly.")
    interest_rate: Share = Field(0, description="The yearly interest, as a share.")
    max_lpsp: Share = Field(0, description="The share of demanded energy that may go unserved.")
