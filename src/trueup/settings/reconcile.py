"""Settings for reconciliation."""

from typing import Literal

from pydantic import Field

from trueup.settings.section import SeriesSection


class ReconcileSettings(SeriesSection):
    """The `reconcile` section."""

    method: Literal["model"] = Field("model", description="The reconciliation method.")
    role: Literal["auto", "derived", "evidence"] = Field(
        "auto",
        description="Whether a total is derived from its parts, being the sum of the same sample, "
        "or is evidence from another source. By default this is judged from the figures.",
    )
