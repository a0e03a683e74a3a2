"""Settings for seasonal adjustment."""

from typing import Literal, Self

from pydantic import Field, model_validator

from trueup.settings.section import SeriesSection


class AdjustSettings(SeriesSection):
    """The `adjust` section."""

    method: Literal["model", "x13", "supplied"] = Field(
        "model",
        description="`model` fits the `model` section's components to each series. `x13` runs "
        "X-13ARIMA-SEATS. `supplied` takes the estimates' `seasonally_adjusted` column.",
    )
    x13: Literal["x11", "seats"] = Field("x11", description="X-13's decomposition.")
    totals: Literal["direct", "indirect", "advised"] = Field(
        "direct",
        description="Adjust a total itself, or sum its adjusted parts. `advised` sums them only "
        "where they forecast the total clearly better than its own model does.",
    )
    force: bool = Field(False, description="Give the adjusted series the raw annual totals.")
    year_start: int = Field(
        1, ge=1, le=12, description="The first month or quarter of the years that are forced."
    )

    @model_validator(mode="after")
    def _refuse_what_has_no_use(self) -> Self:
        if any("year_start" in own for own in self.series.values()):
            raise ValueError("year_start is shared by all series. Set it for the whole section.")
        methods = {self.method, *(own.get("method") for own in self.series.values())}
        if self.x13 != "x11" and "x13" not in methods:
            raise ValueError("x13 is set, but the method is not x13. Set that or remove it.")
        return self

    def inherited(self, override: dict[str, object]) -> dict[str, object]:
        """Pass X-13's setting only to a series that uses X-13."""
        shared = super().inherited(override)
        if override.get("method", self.method) != "x13":
            shared.pop("x13", None)
        return shared
