"""Settings for seasonal adjustment."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from trueup.errors import InputError
from trueup.settings.model import OF_SAMPLING, ModelSettings
from trueup.settings.section import SeriesSection

_OF_X11 = ("seasonal_filter", "trend_filter", "sigma_limits")
OF_X13 = ("x13", "arima", *_OF_X11)


class AdjustSettings(SeriesSection):
    """The `adjust` section."""

    method: Literal["model", "x13", "supplied"] = Field(
        "model",
        description="`model` fits the `model` section's components to each series. `x13` runs "
        "X-13ARIMA-SEATS. `supplied` takes the estimates' `seasonally_adjusted` column.",
    )
    x13: Literal["x11", "seats"] = Field("x11", description="X-13's decomposition.")
    arima: Annotated[str, Field(pattern=r"^(\(\d \d \d\) ?){1,2}$")] | None = Field(
        None, description="X-13's model, such as `(0 1 1)(0 1 1)`; by default, it chooses."
    )
    seasonal_filter: Literal["auto", "3x1", "3x3", "3x5", "3x9", "3x15", "stable"] = Field(
        "auto", description="X-11's seasonal moving average."
    )
    trend_filter: int | None = Field(
        None, ge=3, le=101, description="The odd length of X-11's Henderson trend filter."
    )
    sigma_limits: tuple[PositiveFloat, PositiveFloat] | None = Field(
        None, description="Where X-11's weight for an extreme value starts and stops falling."
    )
    model: dict[str, Any] = Field(
        default_factory=dict, description="`model` settings for seasonal adjustment alone."
    )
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
        chosen = [it for it in OF_X13 if getattr(self, it) != type(self).model_fields[it].default]
        if chosen and "x13" not in methods:
            raise ValueError(
                f"{chosen[0]} is set, but the method is not x13. Set that or remove it."
            )
        if self.x13 == "seats" and (filters := [it for it in chosen if it in _OF_X11]):
            raise ValueError(f"{filters[0]} belongs to X-11, but x13 is 'seats'. Remove one.")
        if self.trend_filter is not None and self.trend_filter % 2 == 0:
            raise ValueError(f"trend_filter is {self.trend_filter}. Use an odd length.")
        if self.sigma_limits and self.sigma_limits[0] >= self.sigma_limits[1]:
            raise ValueError("sigma_limits must rise, as [1.5, 2.5] do. Put the lower one first.")
        own = self.model.get("series", {})
        if not (isinstance(own, dict) and all(isinstance(it, dict) for it in own.values())):
            raise ValueError("model.series must hold a table of settings for each series.")
        for name in (it for given in (self.model, *own.values()) for it in given):
            if name in OF_SAMPLING:
                raise ValueError(f"model.{name} concerns the signal alone. Move it to [model].")
        return self

    def inherited(self, override: dict[str, object]) -> dict[str, object]:
        """Pass X-13's settings only to a series that can use them."""
        unused: tuple[str, ...] = _OF_X11 if override.get("x13", self.x13) == "seats" else ()
        unused = unused if override.get("method", self.method) == "x13" else OF_X13
        return {it: value for it, value in super().inherited(override).items() if it not in unused}

    def own_model(self, name: str | None) -> dict[str, Any]:
        """Return the `model` settings that a series has for its adjustment alone."""
        shared = {it: value for it, value in self.model.items() if it != "series"}
        named: dict[str, Any] = self.model.get("series", {}).get(name, {})
        return shared | named | dict(self.series.get(name or "", {}).get("model", {}))

    def model_for(self, name: str | None, model: ModelSettings) -> ModelSettings:
        """Return the settings of the model that adjusts a series."""
        base = model.for_series(name or "")
        if not (own := self.own_model(name)):
            return base
        place = f"adjust.model for {name}" if name else "adjust.model"
        found = ModelSettings.parse(base.inherited(own) | own, place)
        if "interventions" in own and any(
            it not in base.survey_breaks for it in found.survey_breaks
        ):
            raise InputError(f"{place}: a survey-break concerns the survey. Move it to [model].")
        return found
