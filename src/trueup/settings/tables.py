"""Settings for the stages that work on the whole table of series."""

from typing import Literal

from pydantic import Field

from trueup.settings.section import Section, SeriesSection


class ReconcileSettings(Section):
    """The `reconcile` section."""

    method: Literal["model"] = Field("model", description="The reconciliation method.")


class AdjustSettings(SeriesSection):
    """The `adjust` section."""

    method: Literal["model"] = Field("model", description="The seasonal adjustment method.")


class PostAdjustSettings(Section):
    """The `post_adjust` section."""

    method: Literal["proportional"] = Field(
        "proportional", description="Who absorbs the gap between adjusted parts and their total."
    )
