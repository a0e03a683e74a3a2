"""What the Python API returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd


@dataclass(frozen=True, eq=False)
class Result:
    """`table` has `series, period, value, se`. `remarks` lists fallbacks and oddities."""

    table: pd.DataFrame
    remarks: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Imputed(Result):
    """Estimates with standard errors, and where the missing ones came from."""

    imputed: pd.DataFrame
    variance_functions: pd.DataFrame
    candidates: pd.DataFrame
    set_aside: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Fitted(Result):
    """Each series' signal and model. The properties are computed when first read."""

    models: pd.DataFrame
    regression_effects: pd.DataFrame
    error_orders: pd.DataFrame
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
        return self._reviewed["forecasts"]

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

    @cached_property
    def _reviewed(self) -> Mapping[str, pd.DataFrame]:
        return self._review()


@dataclass(frozen=True, eq=False)
class Benchmarked(Result):
    """Benchmarked series, each benchmark's fit, each series' method, and what binding costs."""

    benchmark_fit: pd.DataFrame
    methods: pd.DataFrame
    parameters: pd.DataFrame
    binding_costs: pd.DataFrame
    filtered: pd.DataFrame
    _movements: Callable[[], pd.DataFrame] = field(repr=False)

    @cached_property
    def movements(self) -> pd.DataFrame:
        """The changes on the period and on the year before, with their standard errors."""
        return self._movements()


@dataclass(frozen=True, eq=False)
class Reconciled(Result):
    """Series that add up, what became of the benchmarks, and each total's role."""

    agreed_benchmarks: pd.DataFrame
    roles: pd.DataFrame
    movements: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Adjusted(Result):
    """Seasonally adjusted series, with their trends and the models behind them."""

    trend: pd.DataFrame
    models: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Released(Result):
    """A whole release. `tables` holds every stage's tables by name."""

    published: pd.DataFrame
    movements: pd.DataFrame
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
