"""Settings for benchmarking."""

from typing import Literal

from pydantic import Field

from trueup.settings.section import SeriesSection


class BenchmarkSettings(SeriesSection):
    """The `benchmark` section."""

    method: Literal["two-step"] = Field("two-step", description="The benchmarking method.")
    kind: Literal["flow", "stock", "average"] = Field(
        "flow", description="A benchmark is its span's sum, its last value or its mean."
    )
    binding: bool = Field(
        True,
        description="Meet the benchmarks exactly. If false, those with a standard error are "
        "weighed against the survey. A benchmark's own `alterability` overrides this.",
    )
    bias: Literal["auto", "drift", "estimate", "none"] | float = Field(
        "auto", description="The survey's bias: drifting, constant, absent, or this correction."
    )
