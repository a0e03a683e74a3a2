"""The methods that adjust the indicator as it is, without a model of its signal."""

from dataclasses import dataclass, field, replace

import numpy as np

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.benchmarking.bias import Bias
from trueup.core.benchmarking.method import Parameter
from trueup.core.constraints.banded import BandedPrior, Whitener, autoregression, differences
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.dense import Quadratic
from trueup.core.constraints.errors import InfeasibleError

POLYNOMIALS = ((1.0,), (1.0, -1.0), (1.0, -2.0, 1.0))


@dataclass(frozen=True)
class Correction:
    """G-Series' bias: an `amount` that is added or multiplied, and the indicator it gives.

    An estimated bias moves the indicator by `response` for each unit of the benchmarks' sum.
    """

    amount: float
    indicator: Vector
    response: Vector

    @classmethod
    def of(
        cls, indicator: Vector, benchmarks: Benchmarks, bias: Bias, power: float, constant: float
    ) -> "Correction":
        """Correct an indicator, a factor being applied after `constant` is added to it.

        An estimated factor is the benchmarks' sum over the indicator's sum in the same spans. With
        a `power` of zero the bias is an amount instead, which is the mean gap for each period.
        """
        no_response = np.zeros(len(indicator))
        if not power:
            amount, response = bias.known or 0.0, no_response
            if bias.constant:
                periods = benchmarks.counts.sum()
                amount += (benchmarks.values - benchmarks.measure(indicator)).sum() / periods
                response = np.ones(len(indicator)) / periods
            return cls(float(amount), indicator + amount, response)

        shifted = indicator + constant
        factor, response = bias.known or 1.0, no_response
        if bias.constant and (indicator_sum := benchmarks.measure(shifted).sum()):
            benchmark_sum = benchmarks.values.sum() + constant * benchmarks.counts.sum()
            factor, response = benchmark_sum / indicator_sum, shifted / indicator_sum
        return cls(float(factor), factor * shifted - constant, response)

    def included_in(self, gain: Matrix, benchmarks: Benchmarks) -> Matrix:
        """Add to a gain what each benchmark does through the estimated bias."""
        return gain + (self.response - gain @ benchmarks.measure(self.response))[:, None]


@dataclass(frozen=True)
class Adjustment:
    """A method that conditions one banded prior, whose mean is the corrected indicator."""

    prior: BandedPrior
    correction: Correction
    parameters: dict[str, Parameter] = field(default_factory=dict)

    def solve(self, benchmarks: Benchmarks) -> Vector:
        """Return the benchmarked series."""
        return self.prior.condition(benchmarks)

    def gain(self, result: Vector, benchmarks: Benchmarks) -> Matrix:
        """Return the change for a unit change in each benchmark, that through the bias included."""
        return self.correction.included_in(self.prior.gain(benchmarks), benchmarks)

    def quadratic(self, result: Vector) -> Quadratic:
        """Return what the method minimises."""
        return self.prior.quadratic()


def denton(
    indicator: Vector,
    benchmarks: Benchmarks,
    *,
    power: float,
    order: int = 1,
    free_start: bool = True,
    constant: float = 0.0,
) -> Adjustment:
    """Keep the adjustment's differences small (Denton 1971; free start: Cholette 1984).

    With y the indicator, the result x meets the benchmarks and minimises the sum of squares of the
    differences, of this `order`, of (x - y) / |y + constant| ** power.
    """
    whitener = differences(POLYNOMIALS[order], len(indicator), free_start=free_start)
    scale = np.abs(indicator + constant) ** power
    # Where a constant bias makes no difference, removing it first saves digits.
    absorbed = Bias(constant=power in (0, 1) and order > 0 and free_start)
    correction = Correction.of(indicator, benchmarks, absorbed, power, constant)
    return Adjustment(BandedPrior(correction.indicator, scale, whitener), correction)


def denton_end_to_end(indicators: Vector, starts: Indices, benchmarks: Benchmarks) -> Vector:
    """Apply the usual proportional Denton to positive series laid end to end from `starts`."""
    taps = np.outer(POLYNOMIALS[1], np.ones(len(indicators)))
    taps[:, starts] = 0.0
    # A free start absorbs any level, so the prior needs none.
    return BandedPrior(np.zeros(len(indicators)), indicators, Whitener(taps)).condition(benchmarks)


def cholette_dagum(
    correction: Correction, alterability: Vector, *, rho: float, power: float, constant: float
) -> Adjustment:
    """Condition the corrected indicator z, assuming AR(1) errors (Cholette and Dagum 1994).

    Their covariance is scale[s] scale[t] rho ** |s - t|, where

        scale = sqrt(alterability) |z + constant| ** power
    """
    scale = np.sqrt(alterability) * np.abs(correction.indicator + constant) ** power
    prior = BandedPrior(correction.indicator, scale, autoregression(rho, len(scale)))
    parameters = {"rho": Parameter(rho), "bias": Parameter(correction.amount)}
    return Adjustment(prior, correction, parameters)


@dataclass(frozen=True)
class ProRata:
    """Scale each span to its benchmark. Period t takes the ratio of period `sources[t]`."""

    inner: Adjustment
    sources: Indices

    @classmethod
    def of(cls, correction: Correction, benchmarks: Benchmarks, *, carry: bool) -> "ProRata":
        """With `carry`, a period outside every span takes the latest ratio, or else the first."""
        indicator = correction.indicator
        # Independent errors with variances in proportion to the figures scale a span by one ratio.
        inner = cholette_dagum(correction, np.ones(len(indicator)), rho=0, power=0.5, constant=0)
        sources = np.arange(len(indicator))
        covered = np.unique(benchmarks.terms[1])
        usable = covered[indicator[covered] != 0]
        if carry and len(usable):
            sources = usable[np.maximum(np.searchsorted(usable, sources, side="right") - 1, 0)]
            sources[covered] = covered
        return cls(inner, sources)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The bias."""
        return {"bias": self.inner.parameters["bias"]}

    def solve(self, benchmarks: Benchmarks) -> Vector:
        """Return the benchmarked series."""
        result, covered = self.inner.solve(benchmarks), benchmarks.terms[1]
        carried = self._shares * result[self.sources]
        carried[covered] = result[covered]
        return carried

    def gain(self, result: Vector, benchmarks: Benchmarks) -> Matrix:
        """Return the change for a unit change in each benchmark."""
        return self._shares[:, None] * self.inner.gain(result, benchmarks)[self.sources]

    def quadratic(self, result: Vector) -> Quadratic:
        """Return what the method minimises, a carried ratio being taken as given."""
        prior = self.inner.prior
        not_carried = self.sources == np.arange(len(result))
        return replace(prior, mean=np.where(not_carried, prior.mean, result)).quadratic()

    @property
    def _shares(self) -> Vector:
        indicator = self.inner.prior.mean
        source = indicator[self.sources]
        return np.divide(indicator, source, np.ones(len(source)), where=source != 0)


@dataclass(frozen=True)
class GrowthRates:
    """Keep the growth rates as near the indicator's as can be (Causey and Trager 1981).

    With y the indicator, the result x minimises the sum of (x[t] / x[t-1] - y[t] / y[t-1]) ** 2.
    """

    indicator: Vector
    parameters: dict[str, Parameter] = field(default_factory=dict)

    def solve(self, benchmarks: Benchmarks) -> Vector:
        """Descend by Gauss-Newton steps, staying positive, from the indicator in the right unit."""
        start = Correction.of(self.indicator, benchmarks, Bias(constant=True), power=1, constant=0)
        result = start.indicator
        feasible, loss = False, np.inf
        for _ in range(2000):
            step = self._prior(result).condition(benchmarks) - result
            size = float(np.abs(step / result).max())
            # No step may take more than half of any figure away.
            largest_fall = float((-step / result).max())
            step_length = 0.5 / largest_fall if largest_fall > 0.5 else 1.0
            while (
                feasible
                and step_length * size > 1e-12
                and self._loss(result + step_length * step) > loss
            ):
                step_length /= 2
            result = result + step_length * step
            feasible = feasible or step_length == 1  # A full step meets the benchmarks.
            loss = self._loss(result)
            if feasible and step_length * size < 1e-11:
                return result
        raise InfeasibleError(np.flatnonzero(benchmarks.binding).tolist())

    def gain(self, result: Vector, benchmarks: Benchmarks) -> Matrix:
        """Return the change for a unit change in each benchmark, to first order."""
        return self._prior(result).gain(benchmarks)

    def quadratic(self, result: Vector) -> Quadratic:
        """Return the squared errors in the growth rates, linearised about `result`."""
        return self._prior(result).quadratic()

    def _loss(self, series: Vector) -> float:
        errors = series[1:] / series[:-1] - self.indicator[1:] / self.indicator[:-1]
        return float(errors @ errors)

    def _prior(self, about: Vector) -> BandedPrior:
        """Linearise the loss, which gives a Denton problem weighted by the growth rates."""
        growth, wanted = about[1:] / about[:-1], self.indicator[1:] / self.indicator[:-1]
        ideal = np.append(0.0, np.cumsum(wanted / growth - 1))
        taps = np.outer([1.0, -1.0], np.append(0.0, growth))
        return BandedPrior(about * (1 + ideal), about, Whitener(taps))
