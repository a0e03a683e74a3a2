"""Settings for the structural models."""

from typing import Literal

from pydantic import Field

from trueup.settings.section import SeriesSection


class ModelSettings(SeriesSection):
    """The `model` section."""

    transform: Literal["auto", "log", "none"] = Field("auto", description="The scale modelled.")
