"""Durbin and Quenneville's (1997) single step: the benchmarks are observations of the filter.

A cumulator state carries each span's sum so far, so the filter also says what was known in each
period. Trujillo's 3.5.13 and 3.5.23 add the benchmark's error to the signal, which is wrong.
"""

from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.benchmarking.method import Parameter
from trueup.core.benchmarking.two_step import TwoStep, log_constraints, posterior_mode
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.dense import Constraints, Quadratic
from trueup.core.models.fitted import Fit
from trueup.core.statespace import Component, Filtered, Model, Observations, Smoothed, Target
from trueup.core.statespace.components import random_walk

NUDGE = 1e-5
"""The share of the benchmarks' variances by which their effect on an error is measured."""


@dataclass(frozen=True)
class SingleStep:
    """A fitted model, with the two-step method that sets out its scale and bias."""

    fit: Fit
    two_step: TwoStep

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Those of the two-step method."""
        return self.two_step.parameters

    def solve(self, benchmarks: Benchmarks) -> Vector:
        """Return the smoothed series."""

        def update(constraints: Constraints) -> Vector:
            filtered, target = self._filter(benchmarks, constraints)
            mean = self._offset + Smoothed(filtered).mean(target)
            return constraints.refined(mean, self.two_step.scale)

        if self.two_step.log:
            return np.exp(posterior_mode(self.two_step.centre, benchmarks, update))
        result = update(benchmarks.constraints())
        benchmarks.require_met(result)
        return result

    def gain(self, result: Vector, benchmarks: Benchmarks) -> Matrix:
        """Return the change in `result` for a unit change in each benchmark."""
        return self._equivalent.gain(result, benchmarks)

    def quadratic(self, result: Vector) -> Quadratic:
        """Return what the method minimises, about `result`."""
        return self._equivalent.quadratic(result)

    def real_time(self, result: Vector, benchmarks: Benchmarks) -> tuple[Vector, Vector, bool]:
        """Return each period's estimate and standard error from the data that end by then.

        The estimate is linear in the benchmarks, so the variance that a binding one's error adds
        is the derivative of the filter's variance with respect to that benchmark's noise.
        The flag says that the square-root filter had to step in for the estimates.
        """
        log = self.two_step.log
        nudges = np.where(benchmarks.binding, NUDGE * benchmarks.variances, 0.0)
        nudged = replace(benchmarks, slack=benchmarks.slack + nudges)
        passes = []
        for given in (benchmarks, nudged):
            constraints = log_constraints(given, np.log(result)) if log else given.constraints()
            filtered, target = self._filter(given, constraints)
            passes.append((*filtered.real_time(target), filtered.fell_back))
        (mean, variance, fell_back), (_, wider, _) = passes
        mean = mean + self._offset
        se = np.sqrt(np.maximum(variance + (wider - variance) / NUDGE, 0))
        return (np.exp(mean), np.exp(mean) * se, fell_back) if log else (mean, se, fell_back)

    @cached_property
    def _levels(self) -> Vector:
        """The derivative of the signal with respect to the modelled value."""
        mean = self.two_step.signal.mean
        return mean if self.fit.specification.log else np.ones(len(mean))

    @cached_property
    def _offset(self) -> Vector:
        smoothed = self.fit.smoothed.mean(self.fit.problem.signal)
        return self.two_step.centre - self.two_step.slope * self._levels * smoothed

    @cached_property
    def _equivalent(self) -> TwoStep:
        """The two-step method that, like the filter, takes the variances as known."""
        covariance = self.fit.smoothed.covariance(self.fit.problem.signal)
        signal = replace(
            self.two_step.signal, covariance=covariance * np.outer(self._levels, self._levels)
        )
        return replace(self.two_step, signal=signal)

    def _filter(self, benchmarks: Benchmarks, constraints: Constraints) -> tuple[Filtered, Target]:
        """Observe survey and benchmarks together. The target is the series less an offset."""
        problem, scale, length = self.fit.problem, self.two_step.scale, benchmarks.length
        slope = (self.two_step.slope * self._levels)[:, None]
        # The filter judges a variance against the model's own, so sums are put in its unit.
        unit = float(np.abs(slope).mean())
        lanes = _lanes(benchmarks)
        count = int(lanes.max(initial=0)) + 1
        transition, shares = np.zeros((length, count, count)), np.zeros((length, count))
        for row, lane in enumerate(lanes):
            span = slice(benchmarks.first[row], benchmarks.last[row])
            after = slice(span.start + 1, span.stop + 1)
            transition[after, lane, lane] = 1.0
            shares[after, lane] = constraints.matrix[row, span] / unit
        # An unknown constant bias is the walk's diffuse start. The walk is in the model's unit too.
        bias, size = self.two_step.bias, float(scale.mean()) / unit or 1.0
        parts = {**problem.model.components, "bias": random_walk("bias", diffuse=bias.constant)}
        parts["sums"] = Component(transition, np.zeros(count))
        layout = Model(parts, length)
        loadings = scale[:, None] / size * layout.loadings("bias")
        loadings[:, : problem.model.size] = slope * problem.signal.loadings
        previous_loadings = np.roll(loadings, 1, axis=0)
        links = {
            ("sums", name): shares[:, :, None] * previous_loadings[:, None, place]
            for name, place in layout.places.items()
            if name != "sums"
        }
        target = Target(loadings, slope * problem.regressors)
        rows = np.arange(len(benchmarks))
        # A benchmark observes its last period, plus the cumulator of any earlier ones.
        sum_loadings = (
            loadings[benchmarks.last] * constraints.matrix[rows, benchmarks.last][:, None] / unit
        )
        sum_loadings[rows, layout.places["sums"].start + lanes] = benchmarks.last > benchmarks.first
        totals = Observations(
            benchmarks.last,
            (constraints.values - constraints.matrix @ self._offset) / unit,
            sum_loadings,
            constraints.matrix @ target.regressors / unit,
            constraints.variances / unit**2,
        )
        survey = replace(
            problem.observations,
            loadings=np.pad(problem.observations.loadings, ((0, 0), (0, count + 1))),
        )
        model = Model(parts, length, links, problem.model.square_root)
        variances = self.fit.variances | {"bias": bias.drift * size**2}
        return Filtered(model, model.system(survey.joined(totals)), variances), target


def _lanes(benchmarks: Benchmarks) -> Indices:
    """Give each benchmark a cumulator that no overlapping one uses."""
    lanes = np.zeros(len(benchmarks), dtype=np.int64)
    free_from: list[int] = []
    for row in np.argsort(benchmarks.first, kind="stable"):
        first, last = benchmarks.first[row], benchmarks.last[row]
        if last > first:
            lane = next((at for at, free in enumerate(free_from) if free <= first), len(free_from))
            if lane == len(free_from):
                free_from.append(last)
            else:
                free_from[lane] = last
            lanes[row] = lane
    return lanes
