"""Settings for seasonal adjustment."""

from typing import Literal

from pydantic import Field

from trueup.settings.section import SeriesSection


class AdjustSettings(SeriesSection):
    """The `adjust` section."""

    method: Literal["model"] = Field(
        "model", description="`model` fits the `model` section's components to each series."
    )
