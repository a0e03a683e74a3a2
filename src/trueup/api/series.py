"""The stages that work on each series alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from propcache import cached_property

from trueup.api.calls import (
    FIGURES,
    Result,
    Section,
    all_remarks,
    cleaned,
    configure,
)
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.benchmark_methods import METHODS
from trueup.stages import models
from trueup.stages.benchmark import needs_models
from trueup.stages.publish import movements
from trueup.stages.release import GRAPH, run_stages


@dataclass(frozen=True, eq=False, repr=False)
class Imputed(Result):
    """Estimates with standard errors, and where the missing ones came from."""

    imputed: pd.DataFrame
    variance_functions: pd.DataFrame
    variance_function_candidates: pd.DataFrame
    standard_errors_set_aside: pd.DataFrame


def impute_standard_errors(
    estimates: pd.DataFrame, *, threads: int | None = None, **settings: Any
) -> Imputed:
    """Fill in missing standard errors from generalised variance functions.

    Parameters
    ----------
    estimates : DataFrame
        Raw estimates: `series, period, value` and, where known, `se`.
    threads : int, optional
        The most threads to use.
    **settings
        Those of the `standard_errors` section.

    Returns
    -------
    Imputed
        The estimates with standard errors, and the functions that gave the missing ones.

    Examples
    --------
    >>> quarters = pd.period_range("2015Q1", periods=40, freq="Q")
    >>> sales = pd.DataFrame({"series": "food", "period": quarters, "value": range(100, 500, 10)})
    >>> sales["se"] = 0.02 * sales["value"].mask(sales["value"] == 300)
    >>> trueup.impute_standard_errors(sales).table["se"].round(2).tolist()[19:22]
    [5.8, 6.0, 6.2]
    """
    made = run_stages(
        cleaned(estimates), *configure(threads, standard_errors=settings), until="standard_errors"
    )
    return Imputed(
        made["standard_errors"][FIGURES],
        all_remarks(made),
        made["standard_errors"][["series", "period", "imputed"]],
        made["variance_functions"],
        made["variance_function_candidates"],
        made["standard_errors_set_aside"],
        _survey=made["estimates"],
    )


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(Result):
    """Each series' signal and model. The properties are computed when first read."""

    models: pd.DataFrame
    regression_effects: pd.DataFrame
    error_orders: pd.DataFrame
    periodic_tests: pd.DataFrame
    movements: pd.DataFrame
    _components: Callable[[], pd.DataFrame] = field(repr=False)
    _review: Callable[[], Mapping[str, pd.DataFrame]] = field(repr=False)

    @cached_property
    def components(self) -> pd.DataFrame:
        """The smoothed trend, seasonal, calendar, irregular and survey error."""
        return self._components()

    @property
    def filtered(self) -> pd.DataFrame:
        """The signal and components given only the data up to each period."""
        return self._reviewed["filtered"]

    @property
    def forecasts(self) -> pd.DataFrame:
        """The signal and components beyond each series' end."""
        return self._reviewed["signal_forecasts"]

    @property
    def residuals(self) -> pd.DataFrame:
        """One-step errors, their running sum, auxiliary residuals and the simulation envelope."""
        return self._reviewed["residuals"]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Tests of the residuals."""
        return self._reviewed["diagnostics"]

    @property
    def likelihood_ratios(self) -> pd.DataFrame:
        """A test of each estimated variance against zero."""
        return self._reviewed["likelihood_ratios"]

    @property
    def season_variances(self) -> pd.DataFrame:
        """The variance of each season's shocks, in the periodic models."""
        return self._reviewed["season_variances"]

    @cached_property
    def _reviewed(self) -> Mapping[str, pd.DataFrame]:
        return self._review()


def fit(
    estimates: pd.DataFrame | None = None,
    benchmarks: pd.DataFrame | None = None,
    *,
    rotation_groups: pd.DataFrame | None = None,
    design_covariances: pd.DataFrame | None = None,
    threads: int | None = None,
    **settings: Any,
) -> Fitted:
    """Fit a structural model to each series, and return its signal, blank periods included.

    Parameters
    ----------
    estimates : DataFrame
        Raw estimates: `series, period, value` and, where known, `se`.
    benchmarks : DataFrame, optional
        As sums, these only help to find the survey error's autocorrelation.
    rotation_groups, design_covariances : DataFrame, optional
        These give that autocorrelation directly. Rotation groups may stand in for `estimates`.
    threads : int, optional
        The most threads to use.
    **settings
        Those of the `model` section.

    Returns
    -------
    Fitted
        The signal, with its models, components and diagnostics.

    Examples
    --------
    >>> quarters = pd.period_range("2015Q1", periods=40, freq="Q")
    >>> values = np.random.default_rng(0).normal(100, 5, 40)
    >>> sales = pd.DataFrame({"series": "food", "period": quarters, "value": values, "se": 5})
    >>> signal = trueup.fit(sales, error_ar=[0.0]).table["value"]
    >>> bool((signal - 100).abs().mean() < np.abs(values - 100).mean() / 2)
    True
    """
    chosen, workers = configure(threads, model=settings)
    given = cleaned(
        estimates,
        benchmarks,
        rotation_groups=rotation_groups,
        design_covariances=design_covariances,
    )
    made = run_stages(given, chosen, workers, until="models", review=False)
    return Fitted(
        made["signal"][FIGURES],
        all_remarks(made),
        made["models"],
        made["regression_effects"],
        made["error_orders"],
        made["periodic_tests"],
        movements(made["signal"]),
        lambda: models.model_components(
            GRAPH.view(models.STAGE, made, chosen, workers, own=True).linked()
        ),
        lambda: GRAPH.review(models.STAGE, made, chosen, workers),
        _survey=made["estimates"],
    )


@dataclass(frozen=True, eq=False, repr=False)
class Benchmarked(Result):
    """Benchmarked series, each benchmark's fit, each series' method, and what binding costs."""

    benchmark_fit: pd.DataFrame
    benchmark_methods: pd.DataFrame
    benchmark_parameters: pd.DataFrame
    binding_costs: pd.DataFrame
    benchmarked_filtered: pd.DataFrame
    _movements: Callable[[], pd.DataFrame] = field(repr=False)

    @cached_property
    def movements(self) -> pd.DataFrame:
        """The changes on the period and on the year before, with their standard errors."""
        return self._movements()


def benchmark(
    estimates: pd.DataFrame,
    benchmarks: pd.DataFrame,
    *,
    covariates: pd.DataFrame | None = None,
    model: Section = None,
    threads: int | None = None,
    **settings: Any,
) -> Benchmarked:
    """Bring each series into line with its benchmarks, estimating any blank periods.

    Parameters
    ----------
    estimates : DataFrame
        Raw estimates: `series, period, value` and, where known, `se`.
    benchmarks : DataFrame
        `series, period, value`, where a period is a year or another span.
    covariates : DataFrame, optional
        `series, covariate, period, value`: further indicators for the regression methods.
    model : dict, optional
        The `model` settings, for a method that needs a model.
    threads : int, optional
        The most threads to use.
    **settings
        Those of the `benchmark` section.

    Returns
    -------
    Benchmarked
        The benchmarked series, and how each benchmark was met.

    Examples
    --------
    >>> quarters = pd.period_range("2024Q1", periods=4, freq="Q")
    >>> sales = pd.DataFrame({"series": "food", "period": quarters, "value": [10, 20, 30, 40]})
    >>> annual = pd.DataFrame({"series": ["food"], "period": ["2024"], "value": [110]})
    >>> trueup.benchmark(sales, annual, method="denton").table["value"].round(6).tolist()
    [11.0, 22.0, 33.0, 44.0]
    """
    chosen, workers = configure(threads, model=model, benchmark=settings)
    _require_use_for(chosen)
    made = cleaned(estimates, benchmarks, None, chosen.benchmark, covariates=covariates)
    if made["estimates"]["se"].notna().any():
        made = run_stages(made, chosen, workers, until="standard_errors")
    else:
        made["standard_errors"] = made["estimates"]
    stages = (
        ["models", "informed", "benchmarked"]
        if needs_models(made, chosen.benchmark)
        else ["benchmarked"]
    )
    made = run_stages(made, chosen, workers, only=["linked", *stages], review=False)
    return Benchmarked(
        made["benchmarked"][FIGURES],
        all_remarks(made),
        made["benchmark_fit"],
        made["benchmark_methods"],
        made["benchmark_parameters"],
        made["binding_costs"],
        made["benchmarked_filtered"],
        lambda: movements(made["benchmarked"]),
        _survey=made["estimates"],
    )


def _require_use_for(settings: Settings) -> None:
    """Refuse settings for a signal that the benchmarking method would never look at."""
    section = settings.benchmark
    methods = {section.method, *(section.for_series(name).method for name in section.series)}
    unused = sorted(name for name in settings.model.given() if not name.startswith("error_"))
    able = [name for name, it in METHODS.items() if it.model_based]
    if unused and methods.isdisjoint(able):
        raise InputError(
            f"settings: {section.label} models no signal, so it has no use for model.{unused[0]}. "
            f"Remove it, or choose from {', '.join(able)}."
        )
