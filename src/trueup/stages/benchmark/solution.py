"""Benchmark one series: its method, its pinned periods, its bounds, and its real errors."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property
from scipy.ndimage import uniform_filter1d

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.accuracy import Accuracy, BindingCosts
from trueup.core.benchmarking.bounds import nearest_within, within_bounds
from trueup.core.benchmarking.two_step import TwoStep
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.errors import InfeasibleError
from trueup.core.covariance import Walk, scaled, with_columns
from trueup.core.models.signal import Signal
from trueup.errors import InputError
from trueup.messages import quoted
from trueup.stages.benchmark.methods import Prepared, account, prepare
from trueup.stages.benchmark.plans import Plan
from trueup.stages.benchmark.refusals import infeasible_message


@dataclass(frozen=True)
class Solution:
    """A benchmarked series, `free` before any period is pinned and `pinned` before any bound acts.

    A series without benchmarks has nothing `prepared`.
    """

    plan: Plan
    prepared: Prepared | None
    free: Vector
    pinned: Vector
    mean: Vector

    @property
    def benchmarks(self) -> Benchmarks:
        """The benchmarks, as the method weighed them."""
        return self.prepared.benchmarks if self.prepared else self.plan.benchmarks

    @property
    def has_standard_errors(self) -> bool:
        """Whether the result has standard errors."""
        is_regression = self.prepared is not None and self.prepared.regression is not None
        return self.plan.has_standard_errors or (
            is_regression and self.plan.settings.standard_errors is True
        )

    @cached_property
    def signal(self) -> Signal:
        """What was benchmarked, with its real errors. A regression has its own account of those."""
        if self.prepared is None:
            return self.plan.movable(self.plan.signal(smoothed=self.plan.model_based))
        if regression := self.prepared.regression:
            covariance = regression.prior().covariance
            if regression.filling_errors.size:
                covariance = with_columns(covariance, regression.filling_errors)
            return Signal(self.free, covariance)
        return self._reference.signal

    def with_bias(self, signal_errors: Matrix, bias: Matrix) -> Matrix:
        """Return replicates of the errors before benchmarking, given those of the relative bias."""
        if self.prepared is None:
            return np.asarray(signal_errors + self.signal.mean[:, None] * bias)
        if self.prepared.regression:
            return signal_errors
        return self._reference.errors(self._about, signal_errors, bias)

    @cached_property
    def accuracy(self) -> Accuracy:
        """What the result's errors follow from. This takes time quadratic in the length.

        Its offsets are what pinning periods cost, each break's error, and any bias that is left.
        """
        plan, benchmarks, offsets = self.plan, self.benchmarks, [self.pinned - self.free]
        break_errors = (
            np.zeros((len(self.mean), 0)) if plan.break_errors is None else plan.break_errors
        )
        if self.prepared is None:
            offsets.append(break_errors)
            covariance = self.signal.covariance
            if own_bias := plan.own_bias:
                sizes = _steady_sizes(self.signal.mean, plan.survey.frequency)
                covariance = covariance + scaled(Walk(own_bias.drift, len(sizes)), sizes)
                covariance = with_columns(covariance, np.sqrt(own_bias.level) * sizes[:, None])
            return Accuracy(covariance, benchmarks.spans.T, benchmarks, np.column_stack(offsets))
        gain = self.prepared.method.gain(self.free, benchmarks)
        break_errors = (
            break_errors * np.abs(self.free).sum() / (np.abs(plan.indicator).sum() or 1.0)
        )
        offsets.append(break_errors - gain @ (benchmarks.spans @ break_errors))
        if self.prepared.regression:
            return Accuracy(self.signal.covariance, gain, benchmarks, np.column_stack(offsets))
        if (adjustment := self.prepared.adjustment) and plan.bias.constant:
            offsets.append(self._bias_left(adjustment.prior.mean, gain))
        covariance = self._reference.linearised(self._about).covariance
        return Accuracy(covariance, gain, benchmarks, np.column_stack(offsets))

    def costs(self) -> BindingCosts | None:
        """Return what binding costs, if some binding benchmark has an error."""
        benchmarks = self.benchmarks
        if not (self.plan.has_standard_errors and benchmarks.variances[benchmarks.binding].any()):
            return None
        return self.accuracy.costs(self._reference, self._about)

    def surprises(self) -> Vector:
        """Return how far each benchmark is from the survey, in standard errors."""
        plan, benchmarks = self.plan, self.plan.benchmarks
        scores = np.full(len(benchmarks), np.nan)
        if plan.drift_prior is None or not plan.has_standard_errors:
            return scores
        if plan.bias.constant:
            gaps = plan.gaps(benchmarks)
            scores[gaps.usable] = gaps.surprises(plan.error, plan.drift_prior)
            return scores
        form = "additive" if plan.additive else "proportional"
        prior = TwoStep.of(plan.signal(smoothed=False), benchmarks, plan.bias, form).prior
        variances = (prior.covariance @ benchmarks.spans.T * benchmarks.spans.T).sum(axis=0)
        variances += benchmarks.variances
        gaps_in_levels = benchmarks.values - benchmarks.measure(prior.mean)
        return np.asarray(gaps_in_levels / np.sqrt(np.where(variances > 0, variances, np.nan)))

    @cached_property
    def _reference(self) -> TwoStep:
        """The account of the real errors, which has a drift even if the method's weights do not."""
        plan = self.plan
        reference = self.prepared.reference if self.prepared else None
        if reference is None:
            reference = account(plan, plan.signal(smoothed=False), self.benchmarks)[0]
        if reference.bias == plan.real_bias:
            return reference
        return replace(reference, bias=plan.real_bias)

    @cached_property
    def _about(self) -> Vector:
        """Where to linearise: a classical method may go negative, and then has no log."""
        if not self._reference.log or self.free.min() > 0:
            return self.free
        try:
            return self._reference.solve(self.benchmarks.relaxed())
        except InfeasibleError:
            return self.free.clip(1e-3 * float(np.abs(self.free).mean()))

    def _bias_left(self, start: Vector, gain: Matrix) -> Vector:
        """Return what remains of a constant bias, under a method that does not remove it."""
        benchmarks = self.benchmarks
        direction = np.ones(len(start)) if self.plan.additive else np.abs(start)
        gap = (benchmarks.values - benchmarks.measure(start)).sum()
        bias = direction * gap / (benchmarks.measure(direction).sum() or np.inf)
        left: Vector = bias - gain @ benchmarks.measure(bias)
        return left


def _steady_sizes(values: Vector, frequency: int) -> Vector:
    """Return the size of a unit of bias, as a weight: the yearly mean, but small where a figure is.

    In proportion to the figures themselves, a bias could shrink a whole series in order to shrink
    the noise in its gaps. That is Peelle's puzzle.
    """
    sizes = np.abs(values)
    return np.asarray(np.minimum(uniform_filter1d(sizes, frequency, mode="reflect"), 3 * sizes))


def solve(plan: Plan) -> Solution:
    """Benchmark one series, or raise an `InputError` that names the benchmarks at fault."""
    settings = plan.settings
    lower = -np.inf if settings.lower is None else settings.lower
    upper = np.inf if settings.upper is None else settings.upper
    try:
        prepared, free, pinned = _with_pins(plan, plan.benchmarks, None)
        if settings.freeze is None:
            history = None
        else:
            history = _history(plan, lower, upper)
            pinned = _with_pins(plan, plan.benchmarks, history, prepared)[2]
        prepared, mean = _bounded(plan, prepared, pinned, history, lower, upper)
    except InfeasibleError as infeasible:
        raise InputError(infeasible_message(plan, infeasible, lower, upper)) from None
    if mean.min() < 0 and _never_negative(plan):
        with suppress(InfeasibleError, InputError):  # Fixed periods may leave no choice.
            prepared, mean = _bounded(plan, prepared, pinned, history, 0.0, upper)
    return Solution(plan, prepared, free, pinned, mean)


def _never_negative(plan: Plan) -> bool:
    """Say whether a series is kept from going negative without being asked."""
    default = plan.model_based and not plan.additive and plan.settings.lower is None
    return default and plan.survey.never_negative and bool((plan.benchmarks.values >= 0).all())


def _history(plan: Plan, lower: float, upper: float) -> Vector:
    """Return the frozen periods as the earlier benchmarks alone leave them, and NaN after."""
    prepared, _, pinned = _with_pins(plan, plan.rows.settled(plan.name, plan.survey), None)
    frozen = np.arange(len(pinned)) <= plan.rows.frozen(plan.name, plan.survey)
    return np.where(frozen, _bounded(plan, prepared, pinned, None, lower, upper)[1], np.nan)


def _pins(plan: Plan, prepared: Prepared | None, history: Vector | None) -> Vector:
    pins = np.where(plan.alterability == 0, plan.survey.values, np.nan)
    if prepared and prepared.adjustment:
        pins[prepared.adjustment.prior.scale == 0] = np.nan  # G-Series fixes these after the bias.
    return pins if history is None else np.where(np.isnan(history), pins, history)


def _without_pins(plan: Plan, prepared: Prepared) -> tuple[Prepared, Vector]:
    """Solve. A search in logs can lose its way where benchmarks are far from the survey."""
    try:
        return prepared, prepared.method.solve(prepared.benchmarks)
    except (InfeasibleError, np.linalg.LinAlgError) as failure:
        drifting = prepared.form == "multiplicative" and plan.bias.drift
        if not (drifting or plan.settings.method == "growth-rate"):
            raise
        benchmarks, start = prepared.benchmarks, plan.indicator
        start = start * benchmarks.values.sum() / benchmarks.measure(start).sum()
        try:
            least = 1e-3 * float((benchmarks.values / benchmarks.counts).min())
            nearest = nearest_within(start, start > 0, benchmarks, least, np.inf)
        except InfeasibleError:
            raise failure from None
        return _least_changed(prepared), nearest


def _least_changed(prepared: Prepared) -> Prepared:
    reason = "its method found no solution, so the least proportional change was made"
    return replace(prepared, fallback=reason)


def _with_pins(
    plan: Plan, benchmarks: Benchmarks, history: Vector | None, prepared: Prepared | None = None
) -> tuple[Prepared | None, Vector, Vector]:
    """Return the method, and its result before and after the fixed periods are pinned."""
    if len(benchmarks):
        prepared, free = _without_pins(plan, prepared or prepare(plan, benchmarks))
    else:
        factors = 1.0 if plan.factors is None else plan.factors
        free = plan.signal(smoothed=True).mean if plan.model_based else factors * plan.indicator
    if (zeros := plan.survey.values == 0).any():  # One that only rounding has moved stays a zero.
        free = np.where(zeros & (np.abs(free) < 1e-11 * np.abs(free).mean()), 0.0, free)
    if history is None and plan.alterability.all():
        return prepared, free, free
    pins = _pins(plan, prepared, history)
    pinned = prepared.method.solve(prepared.benchmarks.pinned(pins)) if prepared else free
    return prepared, free, np.where(np.isnan(pins), pinned, pins)


def _bounded(
    plan: Plan,
    prepared: Prepared | None,
    pinned: Vector,
    history: Vector | None,
    lower: float,
    upper: float,
) -> tuple[Prepared | None, Vector]:
    if (lower, upper) == (-np.inf, np.inf) or lower <= pinned.min() <= pinned.max() <= upper:
        return prepared, pinned
    pins = _pins(plan, prepared, history)
    if (outside := (pins < lower) | (pins > upper)).any():
        at = int(outside.argmax())
        raise InputError(
            f"{plan.name} is fixed at "
            + quoted(f"{pins[at]:g}", plan.name, plan.period(at))
            + f" in {plan.period(at)}, outside the bounds "
            f"{lower:g} to {upper:g}. Widen benchmark.lower and upper, or let the period move."
        )
    if prepared is None:
        return None, np.clip(pinned, lower, upper)
    try:
        benchmarks = prepared.benchmarks.pinned(pins)
        return prepared, within_bounds(prepared.method, benchmarks, pinned, lower, upper)
    except InfeasibleError as infeasible:
        movable = np.isnan(pins) & ((pinned != 0) | (plan.survey.values != 0))
        try:
            nearest = nearest_within(pinned, movable, prepared.benchmarks, lower, upper)
        except InfeasibleError:
            raise infeasible from None
    return _least_changed(prepared), nearest
