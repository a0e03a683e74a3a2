"""What each series is benchmarked to, and with what bias."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Vector
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.benchmarking.bias import Bias
from trueup.core.benchmarking.gaps import Gaps, drift_priors, expected_drift
from trueup.core.benchmarking.two_step import (
    Benchmarked,
    two_step_additive,
    two_step_multiplicative,
)
from trueup.core.models.signal import Signal
from trueup.core.models.survey import Survey
from trueup.settings import Settings
from trueup.stages.model_records import StoredModels
from trueup.stages.series import BenchmarkRows
from trueup.stages.workers import Workers

WIDEST_CV = 0.5
"""A signal from a model of levels is taken to logs only if it is known better than this."""


@dataclass(frozen=True)
class Plan:
    """One series' benchmarks and bias, and how surprising each benchmark is."""

    benchmarks: Benchmarks
    bias: Bias
    additive: bool
    surprises: Vector


def make_plans(
    surveys: Mapping[str, Survey],
    rows: BenchmarkRows,
    stored: StoredModels,
    settings: Settings,
    workers: Workers,
) -> dict[str, Plan]:
    """Plan every series that has benchmarks. The drift of its bias borrows from the others'."""
    names = [name for name in surveys if len(rows.rows(name))]
    additive = {name: settings.model.for_series(name).scale == "none" for name in names}

    def measure(name: str) -> tuple[Gaps, Vector]:
        gaps = Gaps.of(surveys[name], rows.of(name, surveys[name]), additive=additive[name])
        return gaps, gaps.loglikelihoods(stored.error(name))

    measured = dict(zip(names, workers.map(measure, names, "measuring bias"), strict=True))
    plans = {}
    # Without standard errors, sampling error looks like drift, so those series pool apart.
    for earned in (True, False):
        pool = [name for name in names if surveys[name].earned == earned]
        if not pool:
            continue
        priors = drift_priors(np.array([measured[name][1] for name in pool]))
        for name, prior in zip(pool, priors, strict=True):
            gaps, loglikelihoods = measured[name]
            drift = expected_drift(prior + loglikelihoods) / gaps.frequency
            bias = _bias(settings.benchmark.for_series(name).bias, drift)
            surprises = np.full(len(gaps.usable), np.nan)
            if earned:
                surprises[gaps.usable] = _surprises(gaps, stored.error(name), bias, prior)
            plans[name] = Plan(rows.of(name, surveys[name]), bias, additive[name], surprises)
    return plans


def _bias(setting: str | float, drift: float) -> Bias:
    if not isinstance(setting, str):
        return Bias(known=setting)
    return Bias(constant=setting != "none", drift=drift if setting in ("auto", "drift") else 0.0)


def _surprises(gaps: Gaps, error: Arma, bias: Bias, prior: Vector) -> Vector:
    if bias.constant:
        return gaps.surprises(error, prior)
    deviations = np.sqrt(gaps.sampling_covariance(error).diagonal())
    return gaps.values / np.where(deviations > 0, deviations, np.nan)


def form_of(signal: Signal, survey: Survey, plan: Plan, *, log: bool) -> str:
    """Say how a series meets its benchmarks: in logs, or in levels with either kind of bias."""
    if plan.additive:
        return "additive"
    if (signal.mean > 0).all() and (plan.benchmarks.values > 0).all():
        tight = signal.covariance.diagonal() < (WIDEST_CV * signal.mean) ** 2
        if log or tight[survey.observed].all():
            return "multiplicative"
    return "proportional"


def two_step(signal: Signal, benchmarks: Benchmarks, bias: Bias, form: str) -> Benchmarked:
    """Benchmark a signal in the given form."""
    if form == "multiplicative":
        return two_step_multiplicative(signal, benchmarks, bias)
    return two_step_additive(signal, benchmarks, bias, proportional_bias=form == "proportional")
