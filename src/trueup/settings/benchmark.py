"""Settings for benchmarking."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from trueup.settings.model import PeriodText
from trueup.settings.section import SeriesSection

MODEL_BASED = ("two-step", "single-step", "hillmer-trabelsi")
REGRESSIONS = ("chow-lin", "fernandez", "litterman")

_SHARED = {"method", "kind", "binding", "bias", "freeze", "standard_errors", "series"}
_BOUNDS = {"lower", "upper"}
HONOURED: dict[str, set[str]] = {
    "two-step": _SHARED | _BOUNDS | {"power"},
    "single-step": _SHARED | _BOUNDS | {"power"},
    "hillmer-trabelsi": _SHARED | _BOUNDS | {"power", "arima"},
    "cholette-dagum": _SHARED | _BOUNDS | {"power", "rho", "constant", "errors"},
    "denton": _SHARED | _BOUNDS | {"power", "constant", "differences", "start"},
    "growth-rate": _SHARED | _BOUNDS,
    "pro-rata": _SHARED | _BOUNDS,
    "spline": _SHARED | {"power", "rho", "constant"},
    "chow-lin": _SHARED | _BOUNDS | {"rho"},
    "fernandez": _SHARED | _BOUNDS,
    "litterman": _SHARED | _BOUNDS | {"rho"},
}
"""The settings that each method takes."""

Count = Annotated[int, Field(ge=0, le=4)]


class BenchmarkSettings(SeriesSection):
    """The `benchmark` section."""

    method: Literal[
        "two-step",
        "single-step",
        "hillmer-trabelsi",
        "cholette-dagum",
        "denton",
        "growth-rate",
        "pro-rata",
        "spline",
        "chow-lin",
        "fernandez",
        "litterman",
    ] = Field("two-step", description="The benchmarking method.")
    kind: Literal["flow", "stock", "average", "opening-stock"] = Field(
        "flow", description="A benchmark is its span's sum, last value, mean or first value."
    )
    binding: bool = Field(
        True,
        description="Meet the benchmarks exactly. If false, those with a standard error are "
        "weighed against the survey. A benchmark's own `alterability` overrides this.",
    )
    bias: Literal["auto", "drift", "estimate", "none"] | float = Field(
        "auto",
        description="The survey's bias: drifting, constant, absent, or this correction (a factor, "
        "or an amount where `power` is 0).",
    )
    power: float | None = Field(
        None,
        ge=-3,
        le=3,
        description="G-Series' lambda: 1 adjusts in proportion and 0 additively. By default 1, "
        "except that a model-based method is additive for `transform = none` or a change of sign.",
    )
    rho: float | None = Field(
        None,
        gt=-1,
        le=1,
        description="The adjustment's autocorrelation. By default 0.9 a month, or estimated by a "
        "regression method.",
    )
    constant: float = Field(0.0, description="Added while adjusting, so that zeros can move.")
    errors: Literal["auto", "power", "survey"] = Field(
        "auto",
        description="Cholette-Dagum's errors: G-Series' `rho` and `power`, or the survey's own. "
        "`auto` is the survey's where it has them and no G-Series setting is given.",
    )
    differences: Literal[0, 1, 2] = Field(1, description="Denton's order of differences.")
    start: Literal["free", "original"] = Field(
        "free", description="Denton's start: free, or with no adjustment before the series."
    )
    arima: tuple[Count, Count, Count, Count, Count, Count] | None = Field(
        None,
        description="The signal's orders `[p, d, q, P, D, Q]`; by default the airline model's.",
    )
    lower: float | None = Field(None, description="No figure may be below this.")
    upper: float | None = Field(None, description="No figure may be above this.")
    freeze: PeriodText | None = Field(
        None, description="Benchmarks that end after this period do not revise it or earlier ones."
    )
    standard_errors: Literal["auto"] | bool = Field(
        "auto",
        description="`auto` gives them where the survey has them. `true` gives a regression "
        "method's own in any case. `false` saves the time.",
    )

    @model_validator(mode="after")
    def _refuse_what_the_method_cannot_honour(self) -> Self:
        for name in sorted(self._chosen() - HONOURED[self.method]):
            able = ", ".join(method for method, names in HONOURED.items() if name in names)
            raise ValueError(
                f"the {self.method} method has no use for {name}. Remove it, or choose from {able}."
            )
        for refused, cause in self._conflicts():
            if refused:
                raise ValueError(cause)
        return self

    def _chosen(self) -> set[str]:
        return {name for name in self.model_fields_set if getattr(self, name) is not None}

    def _conflicts(self) -> list[tuple[bool, str]]:
        method, bias, known = self.method, self.bias, not isinstance(self.bias, str)
        general = method in MODEL_BASED or self.errors == "survey"
        own_bias = method in ("denton", "growth-rate", *REGRESSIONS)
        return [
            (
                not self.binding and self.always_binds,
                f"{self.label} always meets the benchmarks, so binding cannot be false. Use "
                "two-step, or cholette-dagum with rho below 1.",
            ),
            (
                (own_bias and bias not in ("auto", "none"))
                or (method in REGRESSIONS and bias == "none")
                or (known and method == "cholette-dagum" and self.rho == 1),
                f"{self.label} finds the level for itself, so bias cannot be {bias!r}. Remove it.",
            ),
            (
                bias == "drift" and not general,
                f"{self.label} has no drifting bias. Use two-step, or cholette-dagum with errors = "
                "'survey'.",
            ),
            (
                (general or method == "spline") and self.power not in (None, 0, 1),
                f"power must be 0 or 1 for {self.label}.",
            ),
            (
                known and self.power != 0 and float(bias) <= 0,
                "bias is a factor, so it must be positive. For an amount to add, set power = 0.",
            ),
            (
                self.rho == 1 and (method in REGRESSIONS or general),
                f"rho must be below 1 for {self.label}.",
            ),
            (
                self.rho is not None and self.rho < 0 and method == "spline",
                "rho cannot be negative for the spline.",
            ),
            (
                general and self.constant != 0,
                "constant has no use with errors = 'survey'. Remove one of them.",
            ),
            (
                self.arima is not None and self.arima[1] + self.arima[4] == 0,
                "arima needs at least one difference, which takes the place of a mean.",
            ),
            (
                self.lower is not None and self.upper is not None and self.lower > self.upper,
                f"lower ({self.lower}) is above upper ({self.upper}). Correct one of them.",
            ),
        ]

    @property
    def always_binds(self) -> bool:
        """Whether the method has no way to weigh a benchmark against the survey."""
        rigid = self.method in ("denton", "growth-rate", "pro-rata", "spline")
        return rigid or (self.method == "cholette-dagum" and self.rho == 1)

    @property
    def label(self) -> str:
        """The method, as messages name it."""
        return f"the {self.method} method" + " with rho = 1" * (self.rho == 1)

    def spans(self) -> dict[str, Any]:
        """Return the settings that say which periods the benchmarks measure, and may inform."""
        shared = [self.kind, self.freeze]
        own = {name: [(it := self.for_series(name)).kind, it.freeze] for name in self.series}
        return {"all": shared, "series": {name: it for name, it in own.items() if it != shared}}

    def inherited(self, override: dict[str, Any]) -> dict[str, Any]:
        """Pass on to a series with a method of its own only what that method takes."""
        taken = HONOURED.get(str(override.get("method")))
        shared = super().inherited(override)
        if taken is None or override["method"] == self.method:
            return shared
        return {
            name: value for name, value in shared.items() if name in (taken | _BOUNDS) - {"bias"}
        }
