"""Settings for imputing standard errors."""

from typing import Literal

from pydantic import Field

from trueup.settings.section import SeriesSection


class StandardErrorSettings(SeriesSection):
    """The `standard_errors` section."""

    form: Literal[
        "auto",
        "constant-cv",
        "constant-se",
        "log-linear",
        "relvariance",
        "inverse",
        "se-square",
        "relvariance-quadratic",
        "inverse-quadratic",
        "se-quadratic",
    ] = Field("auto", description="The variance function; auto chooses by out-of-sample error.")
    borrow: bool = Field(
        True, description="Use other series' standard errors for a series with few or none."
    )
    noise: bool = Field(
        False, description="Scatter imputed standard errors as widely as the known ones scatter."
    )
    seed: int = Field(0, ge=0, description="The seed of that noise.")
