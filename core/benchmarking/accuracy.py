"""The real error of a benchmarked series, whichever method made it (Trujillo 2007, 3.6).

A method with the gain K moves errors of covariance Ω towards benchmarks whose own errors have the
covariance Σ. With L the benchmarks' spans, that leaves

    (I - K L) Ω (I - K L)' + K Σ K'

This holds whatever covariances the method assumed in choosing K.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.two_step import TwoStep
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.dense import Prior
from trueup.core.covariance import Corrected, Covariance, with_columns
from trueup.core.posterior import Posterior


class BindingCosts(NamedTuple):
    """What it costs, in each period, to meet benchmarks that have errors of their own.

    `naive_se` pretends that they are exact. The two excesses are variances: over that of weighing
    the benchmarks by their errors, and over that of binding a survey known to have no bias.
    """

    se: Vector
    naive_se: Vector
    unbenchmarked_se: Vector
    nonbinding_value: Vector
    nonbinding_se: Vector
    excess_binding: Vector
    excess_bias: Vector


@dataclass(frozen=True)
class Accuracy:
    """A method's `gain`, set against the `covariance` that the unbenchmarked errors really have.

    Each column of `offsets` is a further error of known size, such as what pinning some periods
    has cost.
    """

    covariance: Covariance
    gain: Matrix
    benchmarks: Benchmarks
    offsets: Matrix

    def errors(self, *, naive: bool = False) -> Covariance:
        """Return the error covariance; if `naive`, as though binding benchmarks were exact."""
        benchmarks = self.benchmarks
        variances = benchmarks.variances
        if naive:
            variances = np.where(benchmarks.binding, 0.0, variances)
        covariance = Corrected(self.covariance, self.gain, benchmarks.spans, variances)
        return with_columns(covariance, self.offsets)

    def carried(self, errors: Matrix, benchmark_draws: Matrix, offset_draws: Matrix) -> Matrix:
        """Send replicates of the unbenchmarked errors through the method, and add its sources."""
        benchmarks = self.benchmarks
        gaps = np.sqrt(benchmarks.variances)[:, None] * benchmark_draws - benchmarks.spans @ errors
        return np.asarray(errors + self.gain @ gaps + self.offsets @ offset_draws)

    def posterior(self, mean: Vector, *, has_standard_errors: bool) -> Posterior:
        """Return what reconciliation needs."""
        binds = self.benchmarks.binding
        binding = self.benchmarks.where(binds)
        return Posterior(
            mean=mean,
            covariance=self.errors(naive=True),
            spans=binding.spans,
            targets=binding.values,
            target_variances=binding.variances,
            gain=self.gain if binds.all() else self.gain[:, binds],
            has_standard_errors=has_standard_errors,
        )

    def costs(self, reference: TwoStep, result: Vector) -> BindingCosts:
        """Compare with the best that `reference`, the true account of the errors, can do."""
        benchmarks, relaxed = self.benchmarks, self.benchmarks.relaxed()
        real, naive = self.errors().diagonal(), self.errors(naive=True).diagonal()
        alternative, unbiased = reference.solve(relaxed), reference.without_bias(result)
        weighed = _variances(reference.linearised(alternative), relaxed)
        return BindingCosts(
            se=_root(real),
            naive_se=_root(naive),
            unbenchmarked_se=_root(unbiased.covariance.diagonal()),
            nonbinding_value=alternative,
            nonbinding_se=_root(weighed),
            excess_binding=real - weighed,
            excess_bias=real - _variances(unbiased, benchmarks),
        )


def _variances(prior: Prior, benchmarks: Benchmarks) -> Vector:
    gain = prior.gain(benchmarks.spans, benchmarks.slack)
    return Corrected(prior.covariance, gain, benchmarks.spans, benchmarks.variances).diagonal()


def _root(variances: Vector) -> Vector:
    return np.sqrt(np.maximum(variances, 0.0))
