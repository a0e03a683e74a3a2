"""Settings for compositions."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from trueup.errors import InputError
from trueup.settings.section import Section, suggestion

Moving = Literal["level", "slope", "seasonal", "irregular"]
Lags = Annotated[int, Field(ge=0, le=4)]


class Rate(Section):
    """Some parts of a composition as a proportion of more of them."""

    part: str | tuple[str, ...] = Field(description="The part, or parts, above the line.")
    of: tuple[str, ...] = Field(description="The parts below the line, which include those above.")

    @property
    def above(self) -> tuple[str, ...]:
        """The parts above the line."""
        return (self.part,) if isinstance(self.part, str) else self.part

    @model_validator(mode="after")
    def _require_a_proportion(self) -> Self:
        if not set() < set(self.above) < set(self.of):
            raise ValueError("of must name every part in part, and at least one more. Add them.")
        return self


class CompositionSettings(Section):
    """How one composition is modelled."""

    model: Literal["components", "general"] = Field(
        "components",
        description="`components` has a trend, seasonal and irregular. `general` has a stationary "
        "VARMA process about a mean, and a fixed seasonal.",
    )
    moving: Literal["auto"] | Annotated[tuple[Moving, ...], Field(min_length=1)] = Field(
        "auto",
        description="The components that take shocks. `auto` is the level and any that lower AIC.",
    )
    order: tuple[Lags, Lags] = Field((1, 0), description="The `general` model's `[ar, ma]`.")
    error: Literal["var", "vma", "varma", "none"] = Field(
        "var", description="The survey error's process; `varma` is of order (1, 1)."
    )
    error_order: Literal["auto"] | Annotated[int, Field(ge=1, le=15)] = Field(
        1, description="The order of a `var` or `vma`. `auto` goes by the partial lag correlations."
    )
    observation: Literal["total", "groups"] = Field(
        "total",
        description="Model the log-ratios of the estimates, or the mean of the rotation groups' "
        "log-ratios, as Silva does.",
    )
    zeros: Literal["half", "missing", "refuse"] = Field(
        "half",
        description="A zero whose log is needed becomes half of its part's smallest other figure, "
        "or is left out, or stops the run.",
    )

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.model == "general" and self.moving != "auto":
            raise ValueError("moving needs model = 'components'. Set that or remove it.")
        if self.model == "components" and self.order != (1, 0):
            raise ValueError("order needs model = 'general'. Set that or remove it.")
        if self.error in ("varma", "none") and self.error_order != 1:
            raise ValueError("error_order needs error = 'var' or 'vma'. Set that or remove it.")
        return self


class SharesSettings(CompositionSettings):
    """The `shares` section."""

    rates: dict[str, Rate] = Field(
        default_factory=dict, description="Rates between parts, by name, each a `part` and `of`."
    )
    composition: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="This section's settings for single compositions."
    )

    @model_validator(mode="after")
    def _validate_overrides(self) -> Self:
        for name in self.composition:
            self.for_composition(name)
        return self

    def for_composition(self, name: str) -> CompositionSettings:
        """Return the settings that apply to one composition."""
        shared = {k: v for k, v in self.given().items() if k in CompositionSettings.model_fields}
        return CompositionSettings.parse(
            shared | self.composition.get(name, {}), f"composition {name}"
        )

    def require_known(self, parts: dict[str, list[str]]) -> None:
        """Refuse an override or a rate that the compositions have no place for."""
        for name in sorted(self.composition.keys() - parts.keys()):
            raise InputError(
                f"shares.composition: there is no composition called {name}. "
                f"{suggestion(name, parts) if parts else 'Add compositions.csv.'}"
            )
        owners = {part: name for name, own in parts.items() for part in own}
        for name, rate in self.rates.items():
            for part in sorted(set(rate.of) - owners.keys()):
                raise InputError(
                    f"shares.rates.{name}: {part} is in no composition. "
                    f"{suggestion(part, owners) if owners else 'Add compositions.csv.'}"
                )
            if len({owners[part] for part in rate.of}) > 1:
                raise InputError(f"shares.rates.{name} mixes compositions. Name parts of one.")
            if name in owners:
                raise InputError(f"shares.rates.{name} has the name of a part. Give it another.")
