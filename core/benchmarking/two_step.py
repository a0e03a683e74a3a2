"""Durbin and Quenneville's (1997) second step: condition a signal on the benchmarks.

    log true[t] = log signal[t] + e[t] + c + w[t]

e is the signal's error, c an unknown constant bias and w a random walk. The result is the most
probable series whose sums meet the benchmarks. A series that has no logs takes the same equation in
levels, where `constraints.dense` solves it in one step.

With an ARIMA signal this is Hillmer and Trabelsi's (1987) method, and with the survey itself as the
signal it is the general form of Cholette and Dagum's (1994).
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.bias import Bias, bias_scale
from trueup.core.benchmarking.method import Parameter
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.dense import Constraints, Prior, Quadratic, condition
from trueup.core.constraints.errors import InfeasibleError
from trueup.core.covariance import scaled
from trueup.core.models.signal import Signal


@dataclass(frozen=True)
class TwoStep:
    """A signal and its bias on a working scale, which is logs or the benchmarks' own unit.

    `centre` is the signal on that scale, `slope` its derivative with respect to the signal, and
    `scale` the size of a unit of bias.
    """

    signal: Signal
    bias: Bias
    log: bool
    centre: Vector
    slope: Vector
    scale: Vector
    parameters: dict[str, Parameter] = field(default_factory=dict)

    @classmethod
    def of(cls, signal: Signal, benchmarks: Benchmarks, bias: Bias, form: str) -> "TwoStep":
        """Set up a form: `multiplicative` (in logs), or in levels `proportional` or `additive`."""
        ones = np.ones(len(signal.mean))
        if form == "multiplicative":
            centre = np.log(signal.mean * (bias.known or 1.0))
            return cls(signal, bias, log=True, centre=centre, slope=1 / signal.mean, scale=ones)
        additive = form == "additive"
        ratio, scale = bias_scale(signal.mean, benchmarks, additive=additive)
        if not bias.constant:
            ratio = 1.0 if additive else bias.known or 1.0
        known_amount = (bias.known or 0.0) if additive else 0.0
        centre = ratio * signal.mean + known_amount
        return cls(signal, bias, log=False, centre=centre, slope=ratio * ones, scale=ratio * scale)

    @cached_property
    def prior(self) -> Prior:
        """The series before its benchmarks, on the working scale."""
        covariance = scaled(self.signal.covariance, self.slope)
        if self.bias.drift:
            covariance += scaled(self.bias.covariance(len(self.scale)), self.scale)
        return Prior(self.centre, covariance, self.bias.columns(self.scale))

    def solve(self, benchmarks: Benchmarks) -> Vector:
        """Return the benchmarked series."""
        if not self.log:
            return condition(self.prior, benchmarks.constraints())
        return np.exp(posterior_mode(self.centre, benchmarks, self.prior.update))

    def gain(self, result: Vector, benchmarks: Benchmarks) -> Matrix:
        """Return the change in `result` for a unit change in each benchmark."""
        return self.linearised(result).gain(benchmarks.spans, benchmarks.slack)

    def quadratic(self, result: Vector) -> Quadratic:
        """Return what the method minimises, about `result`."""
        return self.linearised(result).quadratic()

    def linearised(self, result: Vector) -> Prior:
        """Return the prior in the benchmarks' unit, linearised about `result` if it is in logs."""
        if not self.log:
            return self.prior
        mean = result * (1 + self.centre - np.log(result))
        covariance = scaled(self.prior.covariance, result)
        return Prior(mean, covariance, self.bias.columns(result))

    def errors(self, result: Vector, signal_errors: Matrix, bias: Matrix) -> Matrix:
        """Return replicates of the errors that `linearised` describes, from their two sources."""
        errors = self.slope[:, None] * signal_errors + self.scale[:, None] * bias
        return np.asarray(result[:, None] * errors if self.log else errors)

    def without_bias(self, result: Vector) -> Prior:
        """Return the same for a survey that is known to have no bias."""
        slope = self.slope * result if self.log else self.slope
        covariance = scaled(self.signal.covariance, slope)
        return Prior(result, covariance, np.zeros((len(result), 0)))


def log_constraints(benchmarks: Benchmarks, logs: Vector) -> Constraints:
    """Linearise the log of each benchmark's sum about `logs`.

    With s each period's share of the sum there, log(L exp u) ≈ log(L exp logs) + s (u - logs).
    """
    terms = benchmarks.spans * np.exp(logs)
    sums = terms.sum(axis=1)
    shares = terms / sums[:, None]
    values = np.log(benchmarks.values / sums) + shares @ logs
    return Constraints(shares, values, benchmarks.slack / benchmarks.values**2)


def posterior_mode(
    start: Vector, benchmarks: Benchmarks, update: Callable[[Constraints], Vector]
) -> Vector:
    """Meet benchmarks that are sums of levels, by relinearising until the logs stop moving."""
    if (benchmarks.values <= 0).any():
        raise InfeasibleError(np.flatnonzero(benchmarks.values <= 0).tolist())
    logs, step_length, previous_size = start, 1.0, np.inf
    for _ in range(200):
        step = update(log_constraints(benchmarks, logs)) - logs
        size = float(np.abs(step).max())
        if size < 1e-11 or previous_size <= size < 1e-7:
            # What a full step leaves unmet is of the order of its square.
            benchmarks.require_met(np.exp(logs + step))
            return logs + step
        if size >= previous_size:
            step_length /= 2
        logs, previous_size = logs + step_length * step, size
    raise InfeasibleError(np.flatnonzero(benchmarks.binding).tolist())
