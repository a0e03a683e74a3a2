"""Settings for benchmarking."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from trueup.settings.benchmark_methods import BOUNDS, METHODS, BenchmarkMethod
from trueup.settings.effects import BenchmarkBreak, PeriodText
from trueup.settings.section import SeriesSection

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[*METHODS]
Count = Annotated[int, Field(ge=0, le=4)]


class BenchmarkSettings(SeriesSection):
    """The `benchmark` section."""

    method: MethodName = Field("two-step", description="The benchmarking method.")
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
    breaks: tuple[BenchmarkBreak, ...] = Field(
        (), description="Changes in the benchmarks' own basis. Earlier ones are put on the latest."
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
        for name in sorted(self._chosen() - self.traits.settings):
            able = ", ".join(method for method, it in METHODS.items() if name in it.settings)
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
        general = self.traits.model_based or self.errors == "survey"
        regression = self.traits.bias == "regression"
        own_bias = regression or self.traits.bias == "own"
        return [
            (
                not self.binding and self.always_binds,
                f"{self.label} always meets the benchmarks, so binding cannot be false. Use "
                "two-step, or cholette-dagum with rho below 1.",
            ),
            (
                (own_bias and bias not in ("auto", "none"))
                or (regression and bias == "none")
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
                self.rho == 1 and (regression or general),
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
    def traits(self) -> BenchmarkMethod:
        """What kind of method it is."""
        return METHODS[self.method]

    @property
    def always_binds(self) -> bool:
        """Whether the method has no way to weigh a benchmark against the survey."""
        return self.traits.always_binds or (self.method == "cholette-dagum" and self.rho == 1)

    @property
    def label(self) -> str:
        """The method, as messages name it."""
        return f"the {self.method} method" + (" with rho = 1" if self.rho == 1 else "")

    def measured(self, name: str, first: int, last: int) -> tuple[int, int]:
        """Return the first and last of a span's periods that a series' benchmark measures."""
        ends = {"stock": (last, last), "opening-stock": (first, first)}
        return ends.get(self.for_series(name).kind, (first, last))

    def spans(self) -> "BenchmarkSettings":
        """Keep only the settings that say which periods the benchmarks measure, and may inform."""
        kept = {"kind", "freeze"}
        shared = self.model_dump(include=kept)
        own = {name: self.for_series(name).model_dump(include=kept) for name in self.series}
        return self.parse(shared | {"series": {k: it for k, it in own.items() if it != shared}})

    def inherited(self, override: dict[str, Any]) -> dict[str, Any]:
        """Pass on to a series with a method of its own only what that method takes."""
        taken = METHODS.get(str(override.get("method")))
        shared = super().inherited(override)
        if taken is None or override["method"] == self.method:
            return shared
        kept = (taken.settings | BOUNDS) - {"bias"}
        return {name: value for name, value in shared.items() if name in kept}
