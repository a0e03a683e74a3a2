"""Each benchmarking method's settings and traits. `stages/benchmark/methods.py` sets each up."""

from typing import Literal, NamedTuple

_SHARED = "method kind binding bias breaks freeze standard_errors series"
BOUNDS = {"lower", "upper"}


class BenchmarkMethod(NamedTuple):
    """A method, by the settings that it `takes` beyond those of all.

    A `model_based` one benchmarks the signal, and one that `uses_errors` weighs by the survey's.
    One that `always_binds` cannot weigh a benchmark against the survey. `bias` is what it does
    about the survey's by default: a level that it finds for itself is its `own` or a `regression`.
    """

    takes: str
    bias: Literal["drift", "constant", "own", "regression"] = "drift"
    model_based: bool = False
    uses_errors: bool = False
    always_binds: bool = False

    @property
    def takes_covariates(self) -> bool:
        """Whether it has a series' covariates among its indicators."""
        return self.bias == "regression"

    @property
    def settings(self) -> set[str]:
        """Every setting that it takes."""
        return set(f"{_SHARED} {self.takes}".split())


METHODS = {
    "two-step": BenchmarkMethod("lower upper power", model_based=True),
    "single-step": BenchmarkMethod("lower upper power", model_based=True),
    "hillmer-trabelsi": BenchmarkMethod("lower upper power arima", model_based=True),
    "cholette-dagum": BenchmarkMethod(
        "lower upper power rho constant errors", "constant", uses_errors=True
    ),
    "denton": BenchmarkMethod(
        "lower upper power constant differences start", "own", always_binds=True
    ),
    "growth-rate": BenchmarkMethod("lower upper", "own", always_binds=True),
    "pro-rata": BenchmarkMethod("lower upper", always_binds=True),
    "spline": BenchmarkMethod("power rho constant", "constant", always_binds=True),
    "chow-lin": BenchmarkMethod("lower upper rho", "regression"),
    "fernandez": BenchmarkMethod("lower upper", "regression"),
    "litterman": BenchmarkMethod("lower upper rho", "regression"),
}
