"""Settings for benchmarking."""

from typing import Literal

from pydantic import Field

from trueup.settings.section import SeriesSection


class BenchmarkSettings(SeriesSection):
    """The `benchmark` section."""

    method: Literal["two-step"] = Field("two-step", description="The benchmarking method.")
    binding: bool = Field(True, description="Meet the benchmarks exactly.")
