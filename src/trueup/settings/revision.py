"""Settings for what one release keeps from the one before."""

from typing import Literal

from pydantic import Field, PositiveInt

from trueup.settings.section import Section


class RevisionSettings(Section):
    """The `revision` section."""

    models: Literal["identify", "re-estimate", "freeze"] = Field(
        "re-estimate",
        description="Between yearly reviews: choose the models afresh, keep their form and "
        "re-estimate their variances, or keep those too.",
    )
    factors: Literal["concurrent", "forward"] = Field(
        "concurrent",
        description="Estimate the seasonal factors at every release, or keep those of the review.",
    )
    review: int = Field(
        1, ge=1, le=12, description="The month or quarter whose release is the yearly review."
    )
    window: int | None = Field(
        None,
        ge=1,
        description="Only this many latest periods may differ from the previous release; by "
        "default, all.",
    )
    review_window: Literal["all"] | PositiveInt | None = Field(
        None, description="The window at the yearly review; by default the same."
    )

    @property
    def looks_back(self) -> bool:
        """Whether a release depends on the one before."""
        return self.models != "identify" or self.holds_figures

    @property
    def holds_figures(self) -> bool:
        """Whether more is kept than the models' forms, so that a release cannot be made afresh."""
        return (
            self.models == "freeze"
            or self.factors == "forward"
            or self.window is not None
            or isinstance(self.review_window, int)
        )
