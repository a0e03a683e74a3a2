"""Settings for series that have benchmarks and no estimates."""

from typing import Literal, Self

from pydantic import Field, model_validator

from trueup.settings.model import Variances
from trueup.settings.section import SeriesSection


class DisaggregateSettings(SeriesSection):
    """The `disaggregate` section."""

    method: Literal["auto", "model", "ipf", "polynomial"] = Field(
        "auto",
        description="How a part's periods are found from its total's. `auto` is `ipf` when "
        "reconciliation is by `ipf` or `raking` and the part has no covariate, and otherwise "
        "`model`.",
    )
    variances: Variances = Field(
        Variances(),
        description="Fixes the `level`, `irregular` or `seasonal` variance of a part's departures "
        "from its total, relative to its size.",
    )

    @model_validator(mode="after")
    def _refuse_unused_variances(self) -> Self:
        if self.variances.slope is not None:
            raise ValueError("a part's share has no slope variance. Remove variances.slope.")
        if self.variances.fixed() and self.method in ("ipf", "polynomial"):
            raise ValueError(
                f"the {self.method} method has no variances. Remove them, or use model."
            )
        return self
