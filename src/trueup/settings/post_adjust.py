"""Settings for post-adjustment."""

from typing import Literal, Self

from pydantic import Field, model_validator

from trueup.settings.section import Section


class PostAdjustSettings(Section):
    """The `post_adjust` section."""

    method: Literal[
        "precision",
        "proportional",
        "proration",
        "equal",
        "volatility",
        "volatility-proration",
        "volatility-proportional",
        "mixed",
    ] = Field(
        "precision",
        description="Who absorbs the gap between adjusted parts and their total. `precision` "
        "moves most the figures whose seasonal is least well known. The others hold the top total.",
    )
    movement: float = Field(
        0.0, ge=0, le=1, description="Stuckey's lambda: 0 preserves levels, and 1 only movements."
    )
    alpha: float | None = Field(
        None, ge=0, le=1, description="The share of volatility in `mixed`; by default 0.2."
    )
    trend: Literal["parts", "direct"] = Field(
        "parts",
        description="`parts` sums each total's trend from its parts'. `direct` holds the top "
        "total's own trend and fits the others to it.",
    )

    @model_validator(mode="after")
    def _refuse_idle_alpha(self) -> Self:
        if self.alpha is not None and self.method != "mixed":
            raise ValueError(f"{self.method} has no alpha. Remove it, or set method to mixed.")
        return self
