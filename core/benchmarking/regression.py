"""Regress the benchmarks on the indicators, and spread the residuals.

    true[t] = intercept + coefficient * indicator[t] + a term for each covariate + residual[t]

The residual is AR(1) for Chow and Lin (1971), a random walk for Fernandez (1981), and a random walk
with AR(1) steps for Litterman (1983). Conventions follow the R package tempdisagg.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.indicators import Filled, Selection, select
from trueup.core.benchmarking.method import Parameter
from trueup.core.constraints.banded import BandedPrior, Whitener, autoregression, differences
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.dense import Prior, Quadratic

FEWEST = 3
"""Two coefficients and a variance need this many benchmarks."""
_SPARE = 2
"""Further covariates must leave this many benchmarks over, for the variance and for rho."""
GRID = np.array([-0.999, -0.9, -0.6, -0.2, 0.2, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.999])


def _integrated(rho: float, length: int) -> Whitener:
    return differences((1.0, -1.0 - rho, rho), length, free_start=False)


RESIDUALS: dict[str, Callable[[float, int], Whitener]] = {
    "chow-lin": autoregression,
    "fernandez": _integrated,
    "litterman": _integrated,
}


def coefficient_of(covariate: str) -> str:
    """Name a covariate's coefficient, so that it cannot be taken for another parameter."""
    return f"covariate {covariate}"


@dataclass(frozen=True)
class Regression:
    """The series is `design @ coefficients` plus a residual with the prior `residual`.

    `filling_errors` is a root of the covariance that the covariates' estimated periods add.
    """

    design: Matrix
    residual: BandedPrior
    parameters: dict[str, Parameter]
    selection: Selection
    filling_errors: Matrix

    @classmethod
    def of(
        cls,
        name: str,
        indicator: Vector,
        benchmarks: Benchmarks,
        rho: float | None,
        covariates: Mapping[str, Filled] | None = None,
    ) -> "Regression":
        """Fit by maximum likelihood, `rho` too unless given. A negative estimate becomes zero."""
        length, covariates = len(indicator), covariates or {}
        exact = benchmarks.all_binding()
        exact = exact.where(exact.independent())
        varies = np.ptp(exact.measure(indicator) / exact.counts) > 1e-12 * np.abs(indicator).max()
        # An indicator with the same mean in every span cannot be told from the intercept.
        indicators = {"indicator": indicator} if varies else {}
        selection = select(
            np.column_stack([np.ones(length), *map(_standardised, indicators.values())]),
            {label: _standardised(filled.values) for label, filled in covariates.items()},
            exact,
            most=max(len(exact) - _SPARE, 2),
        )
        kept = {coefficient_of(label): covariates[label] for label in sorted(selection.kept)}
        indicators |= {label: filled.values for label, filled in kept.items()}
        design = np.column_stack([np.ones(length), *map(_standardised, indicators.values())])

        def residual(rho: float, size: float = 1.0) -> BandedPrior:
            return BandedPrior(
                np.zeros(length), np.full(length, size), RESIDUALS[name](rho, length)
            )

        def deviance(rho: float) -> float:
            return -_fit(residual(float(rho)), design, exact).loglikelihood

        if rho is None:
            best = int(np.argmin([deviance(value) for value in GRID]))
            bounds = GRID[max(best - 1, 0)], GRID[min(best + 1, len(GRID) - 1)]
            optimum = minimize_scalar(
                deviance, bounds=bounds, method="bounded", options={"xatol": 1e-9}
            )
            rho = max(float(optimum.x), 0.0)
        fit = _fit(residual(rho), design, exact)
        variance = fit.squares / (len(exact) - design.shape[1])
        parameters = {"rho": Parameter(rho), "loglikelihood": Parameter(fit.loglikelihood)}
        # Each row turns the standardised design's coefficients into one in the indicator's unit.
        restored = np.eye(design.shape[1])
        restored[0, 1:] = [-column.mean() for column in indicators.values()]
        restored /= [1, *(column.std() for column in indicators.values())]
        for label, weights in zip(("intercept", *indicators), restored, strict=True):
            se = float(np.sqrt(variance * weights @ fit.covariance @ weights))
            parameters[label] = Parameter(float(weights @ fit.coefficients), se)
        errors = [parameters[label].value * filled.errors for label, filled in kept.items()]
        return cls(
            design,
            residual(rho, float(np.sqrt(variance))),
            parameters,
            selection,
            np.hstack([np.zeros((length, 0)), *errors]),
        )

    def solve(self, benchmarks: Benchmarks) -> Vector:
        """Return the benchmarked series."""
        fitted = self.design @ _fit(self.residual, self.design, benchmarks).coefficients
        return replace(self.residual, mean=fitted).condition(benchmarks)

    def gain(self, result: Vector, benchmarks: Benchmarks) -> Matrix:
        """Return the change for a unit change in each benchmark, `rho` being held."""
        return self.prior().gain(benchmarks.spans, benchmarks.slack)

    def quadratic(self, result: Vector) -> Quadratic:
        """Return what the method minimises."""
        return self.residual.quadratic().with_unknowns(self.design)

    def prior(self) -> Prior:
        """Return the regression's own account of the series, from which its errors follow."""
        return self.residual.dense(self.design)


def _standardised(column: Vector) -> Vector:
    if np.ptp(column) <= 1e-12 * np.abs(column).max():
        return np.zeros(len(column))
    return np.asarray((column - column.mean()) / column.std())


@dataclass(frozen=True)
class _Fit:
    coefficients: Vector
    covariance: Matrix
    squares: float
    loglikelihood: float


def _fit(residual: BandedPrior, design: Matrix, benchmarks: Benchmarks) -> _Fit:
    """Fit by generalised least squares: (X' S⁻¹ X)⁻¹ X' S⁻¹ b.

    X is the design summed over the spans, and S the covariance of the residual's sums. An ordinary
    fit is taken out of the benchmarks b first, which saves digits.
    """
    regressors = np.column_stack([benchmarks.measure(column) for column in design.T])
    rough = np.linalg.lstsq(regressors, benchmarks.values)[0]
    columns = np.column_stack([regressors, benchmarks.values - regressors @ rough])
    solved = residual.solve(benchmarks, columns)
    products = columns.T @ solved.weighted
    covariance = np.linalg.inv(products[:-1, :-1]).astype(float)
    step = covariance @ products[:-1, -1]
    perfect = 1e-30 * float(benchmarks.values @ benchmarks.values) or 1e-30
    squares = max(float(products[-1, -1] - products[-1, :-1] @ step), perfect)
    count = len(benchmarks)
    logdet = sum(np.log(np.abs(part)).sum() for part in solved.pivots)
    logdet -= 2 * np.log(residual.whitener.taps[0]).sum()
    loglikelihood = -(count * (1 + np.log(2 * np.pi * squares / count)) + logdet) / 2
    return _Fit(rough + step, covariance, squares, float(loglikelihood))
