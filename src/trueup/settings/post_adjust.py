"""Settings for post-adjustment."""

from typing import Literal

from pydantic import Field

from trueup.settings.section import Section


class PostAdjustSettings(Section):
    """The `post_adjust` section."""

    method: Literal["proportional"] = Field(
        "proportional", description="Who absorbs the gap between adjusted parts and their total."
    )
