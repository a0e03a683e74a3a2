"""Settings for reconciliation."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from trueup.settings.section import Section, SeriesSection

_CLASSICAL_ONLY = ("year_start", "alterability", "annual_alterability")
_WHOLE_TABLE = ("method", "year_start", "inequalities", "series")


def _require_order(lower: float | None, upper: float | None) -> None:
    if lower is not None and upper is not None and lower > upper:
        raise ValueError(f"lower ({lower}) is above upper ({upper}). Correct one of them.")


class Inequality(Section):
    """A weighted sum of series that must lie within limits in every period."""

    terms: dict[str, float] = Field(description="Each series' weight in the sum.")
    lower: float | None = Field(None, description="The sum may not be below this.")
    upper: float | None = Field(None, description="The sum may not be above this.")

    @model_validator(mode="after")
    def _refuse_what_limits_nothing(self) -> Self:
        if not self.terms or not all(self.terms.values()):
            raise ValueError("terms needs at least one series, and no weight of 0.")
        if self.lower is None and self.upper is None:
            raise ValueError("an inequality limits nothing. Give it lower, upper or both.")
        _require_order(self.lower, self.upper)
        return self


class ReconcileSettings(SeriesSection):
    """The `reconcile` section."""

    method: Literal["model", "denton", "raking", "ipf"] = Field(
        "model", description="The reconciliation method."
    )
    role: Literal["auto", "derived", "evidence"] = Field(
        "auto",
        description="Whether a total is derived from its parts, being the sum of the same sample, "
        "or is evidence from another source. By default this is judged from the figures.",
    )
    keep_annual_totals: bool = Field(
        True,
        description="Under a classical method, a series without binding benchmarks keeps its own "
        "sums over complete years. The `model` method does not keep them, and refuses to be asked "
        "to. Binding benchmarks are always kept.",
    )
    year_start: int = Field(1, ge=1, le=12, description="The first month or quarter of such years.")
    alterability: float | None = Field(
        None,
        ge=0,
        description="For cells with none of their own. By default 1 for a part, and 0 for a total.",
    )
    annual_alterability: float = Field(
        0.0, ge=0, description="The alterability of a series' own annual sums. 0 binds."
    )
    lower: float | None = Field(None, description="No figure may be below this.")
    upper: float | None = Field(None, description="No figure may be above this.")
    inequalities: tuple[Inequality, ...] = Field(
        (), description="Weighted sums of series, each with `terms` and `lower` or `upper`."
    )

    @model_validator(mode="after")
    def _refuse_what_the_method_cannot_honour(self) -> Self:
        _require_order(self.lower, self.upper)
        for series, override in self.series.items():
            for name in sorted(override.keys() & _WHOLE_TABLE):
                raise ValueError(f"{name} is for the whole table. Remove it from series {series}.")
        for name in _CLASSICAL_ONLY if self.method == "model" else ("role",):
            if getattr(self, name) != type(self).model_fields[name].default:
                able = "denton, raking or ipf" if self.method == "model" else "model"
                raise ValueError(
                    f"the {self.method} method has no use for {name}. Remove it, or choose {able}."
                )
        return self

    def roles(self) -> "ReconcileSettings":
        """Keep only the settings that say what kind of source a total is."""
        own = {name: {"role": it["role"]} for name, it in self.series.items() if "role" in it}
        return self.parse({"role": self.role, "series": own})

    def kind(self) -> "ReconcileSettings":
        """Keep only whether the method is the model or a classical one."""
        return self.parse({} if self.method == "model" else {"method": "raking"})

    def inherited(self, override: dict[str, Any]) -> dict[str, Any]:
        """Pass on the shared settings, without copying every series' bounds for each of them."""
        shared = self.model_fields_set - {"series", "inequalities"}
        return {name: getattr(self, name) for name in shared}
