"""Durbin and Quenneville's (1997) second step: condition the signal on the benchmarks."""

from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.benchmarking.bias import Bias, bias_scale
from trueup.core.conditioning import Constraints, Infeasible, Prior, condition, error_covariance
from trueup.core.lazy import lazy
from trueup.core.models.signal import Signal
from trueup.core.posterior import Posterior


@dataclass(frozen=True)
class Benchmarked:
    """A benchmarked series, with its prior linearised about it in the benchmarks' unit.

    `sampling` is the covariance of the signal alone; the prior's adds the drift of the bias.
    """

    mean: Vector
    prior: Prior
    sampling: Matrix
    benchmarks: Benchmarks

    @lazy
    def gain(self) -> Matrix:
        """The change in the series for a unit change in each benchmark."""
        return self.prior.gain(self.benchmarks.spans, self.benchmarks.slack)

    def covariance(self, variances: Vector) -> Matrix:
        """Return the error covariance, were the benchmarks' errors to have these variances."""
        return error_covariance(self.prior.covariance, self.gain, self.benchmarks.spans, variances)

    def without_bias(self) -> "Benchmarked":
        """Return the variances' counterpart in which the survey is known to have no bias."""
        return replace(self, prior=Prior(self.mean, self.sampling, self.prior.diffuse[:, :0]))

    def posterior(self, *, earned: bool) -> Posterior:
        """Return what reconciliation needs."""
        binding = self.benchmarks.where(self.benchmarks.binding)
        return Posterior(
            self.mean,
            self.covariance(self.benchmarks.slack),
            binding.spans,
            binding.values,
            binding.variances,
            self.gain[:, self.benchmarks.binding],
            earned,
        )


def two_step_additive(
    signal: Signal, benchmarks: Benchmarks, bias: Bias, *, proportional_bias: bool
) -> Benchmarked:
    """Benchmark in levels."""
    ratio, scale = bias_scale(signal.mean, benchmarks, additive=not proportional_bias)
    if not bias.constant:
        ratio = bias.known if proportional_bias and bias.known is not None else 1.0
    shift = 0.0 if proportional_bias else bias.known or 0.0
    sampling, scale = ratio**2 * signal.covariance, ratio * scale
    covariance = sampling + bias.covariance(len(scale)) * np.outer(scale, scale)
    prior = Prior(ratio * signal.mean + shift, covariance, bias.columns(scale))
    return Benchmarked(condition(prior, benchmarks.constraints()), prior, sampling, benchmarks)


def two_step_multiplicative(signal: Signal, benchmarks: Benchmarks, bias: Bias) -> Benchmarked:
    """Benchmark a positive series in logs, to benchmarks that are sums of levels."""
    length = len(signal.mean)
    sampling = signal.covariance / np.outer(signal.mean, signal.mean)
    prior = Prior(
        np.log(signal.mean * (bias.known or 1.0)),
        sampling + bias.covariance(length),
        bias.columns(np.ones(length)),
    )
    mean = np.exp(_posterior_mode(prior, benchmarks))
    benchmarks.constraints().require_met(mean)
    sizes = np.outer(mean, mean)
    in_levels = Prior(mean, prior.covariance * sizes, bias.columns(mean))
    return Benchmarked(mean, in_levels, sampling * sizes, benchmarks)


def log_constraints(benchmarks: Benchmarks, logs: Vector) -> Constraints:
    """Linearise the log of each benchmark's sum about `logs`."""
    terms = benchmarks.spans * np.exp(logs)
    sums = terms.sum(axis=1)
    shares = terms / sums[:, None]
    values = np.log(benchmarks.values / sums) + shares @ logs
    return Constraints(shares, values, benchmarks.slack / benchmarks.values**2)


def _posterior_mode(prior: Prior, benchmarks: Benchmarks) -> Vector:
    """Condition on the linearised benchmarks until the answer stops moving."""
    logs, pace, previous = prior.mean, 1.0, np.inf
    for _ in range(200):
        linear = log_constraints(benchmarks, logs)
        gain = prior.gain(linear.matrix, linear.variances)
        step = prior.mean + gain @ (linear.values - linear.matrix @ prior.mean) - logs
        size = float(np.abs(step).max())
        if size >= previous:
            pace /= 2
        logs, previous = logs + pace * step, size
        if size < 1e-11 or pace < 1e-3:
            break
    if not size < 1e-6:
        raise Infeasible(np.flatnonzero(benchmarks.binding).tolist())
    for _ in range(2):
        linear = log_constraints(benchmarks, logs)
        logs = logs + gain @ ((linear.values - linear.matrix @ logs) * (linear.variances == 0))
    return logs
