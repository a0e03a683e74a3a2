"""Set up the method that a series' settings name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Vector
from trueup.core.benchmarking import classical
from trueup.core.benchmarking.classical import Correction
from trueup.core.benchmarking.method import Method, Parameter
from trueup.core.benchmarking.regression import FEWEST, RESIDUALS, Regression
from trueup.core.benchmarking.single_step import SingleStep
from trueup.core.benchmarking.spline import Spline
from trueup.core.benchmarking.two_step import TwoStep
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.covariance import uncorrelated
from trueup.core.models.arima import fit_arima
from trueup.core.models.error_search import Order
from trueup.core.models.signal import Signal, model_signal
from trueup.errors import InputError
from trueup.stages.benchmark.indicators import regression_of
from trueup.stages.benchmark.plans import Plan
from trueup.stages.benchmark.refusals import refusal, require_positive

WIDEST_CV = 0.5
"""A signal from a model of levels is taken to logs only if it is known better than this."""
MONTHLY_RHO = 0.9
"""G-Series' advice."""


@dataclass(frozen=True)
class Prepared:
    """A method for one series, with the benchmarks as it weighs them.

    `form` says how it adjusts. `reference` is its own account of the real errors, if it has one.
    `fallback` says what was done instead of what was asked, and why. `filter_fell_back` says that
    the square-root filter had to step in for a model of the method's own. The last three
    fields repeat `method` where it is of that kind.
    """

    method: Method
    benchmarks: Benchmarks
    form: str
    reference: TwoStep | None = None
    fallback: str = ""
    filter_fell_back: bool = False
    single_step: SingleStep | None = None
    regression: Regression | None = None
    adjustment: classical.Adjustment | None = None


def prepare(plan: Plan, benchmarks: Benchmarks) -> Prepared:
    """Set up the plan's method for at least one benchmark."""
    if plan.settings.always_binds and not benchmarks.binding.all():
        raise refusal(
            plan,
            int(benchmarks.binding.argmin()),
            f"has an alterability, but {plan.settings.label} always meets its benchmarks. Remove "
            "it, or use cholette-dagum with rho below 1.",
        )
    return _METHODS[plan.settings.method](plan, benchmarks)


def account(plan: Plan, signal: Signal, benchmarks: Benchmarks) -> tuple[TwoStep, str]:
    """Return the two-step method for a signal, in the form that suits it, and that form."""
    form = "additive" if plan.additive else "proportional"
    signal = _reopened(plan, signal, benchmarks)
    if not plan.additive and (signal.mean > 0).all() and (benchmarks.values > 0).all():
        tight = signal.covariance.diagonal() < (WIDEST_CV * signal.mean) ** 2
        if tight[plan.survey.observed].all() or (plan.fit and plan.fit.specification.log):
            form = "multiplicative"
    method = TwoStep.of(
        signal if plan.bias.drift else plan.movable(signal), benchmarks, plan.bias, form
    )
    if form == "proportional" and np.ptp(method.scale) == 0:
        form = "additive"
    return replace(method, parameters={"drift": Parameter(np.sqrt(plan.bias.drift))}), form


def _contradicted(plan: Plan, series: Vector, benchmarks: Benchmarks) -> Mask:
    """Mark the positive benchmarks of spans in which the survey found nothing."""
    proportional = plan.survey.never_negative and not plan.additive
    return np.asarray((benchmarks.measure(series) == 0) & (benchmarks.values > 0) & proportional)


def _reopened(plan: Plan, signal: Signal, benchmarks: Benchmarks) -> Signal:
    """Spread such a benchmark evenly over its open seasons, each with an error of its own size."""
    empty, survey = _contradicted(plan, signal.mean, benchmarks), plan.survey.opened
    if not empty.any():
        return signal
    others = benchmarks.values[~empty].sum(), benchmarks.measure(signal.mean).sum()
    unit = others[1] / others[0] if min(others) > 0 else 1.0
    usual, added = ~np.isin(survey.seasons, survey.closed_seasons), np.zeros(len(signal.mean))
    for span, value in zip(benchmarks.spans[empty], benchmarks.values[empty], strict=True):
        shares = span * usual if span @ usual else span
        added = np.where(shares > 0, unit * value / shares.sum(), added)
    return Signal(signal.mean + added, signal.covariance + uncorrelated(added), signal.sampling)


def _two_step(plan: Plan, benchmarks: Benchmarks, signal: Signal | None = None) -> Prepared:
    if plan.settings.power == 1:
        require_positive(plan, benchmarks, zeros=True)
    signal = signal or plan.signal(smoothed=True)
    method, form = account(plan, signal, benchmarks)
    fallback = ""
    if _contradicted(plan, signal.mean, benchmarks).any():
        fallback = "a benchmark covers only zeros, so it was spread evenly over them"
    if not (plan.survey.has_standard_errors or plan.bias.drift):
        fallback = (
            "it has no standard errors, so errors of 1% with autocorrelation 0.9 were assumed"
        )
    return Prepared(method, benchmarks, form, reference=method, fallback=fallback)


def _single_step(plan: Plan, benchmarks: Benchmarks) -> Prepared:
    prepared = _two_step(plan, benchmarks)
    if plan.fit is None or prepared.reference is None or prepared.fallback:
        reason = prepared.fallback or "it has no model"
        return replace(prepared, fallback=f"{reason}, and two-step was used")
    if plan.fit.problem.survey.closed.any():
        return replace(prepared, fallback="it has closures, so two-step was used")
    if plan.joint or plan.factors is not None:
        # One series' filter cannot hold what it shares, so it gives only the real-time estimates.
        alone = replace(plan, joint=None, pooled=None, factors=None, own_bias=None)
        return replace(prepared, single_step=_single_step(alone, benchmarks).single_step)
    method = SingleStep(plan.fit, prepared.reference)
    return replace(prepared, method=method, single_step=method)


def _hillmer_trabelsi(plan: Plan, benchmarks: Benchmarks) -> Prepared:
    if plan.fit is None:
        return replace(_two_step(plan, benchmarks), fallback="it has no model, so was not smoothed")
    seasonal = int(plan.fit.specification.seasonal != "none")
    p, d, q, big_p, big_d, big_q = plan.settings.arima or (0, 1, 1, 0, seasonal, seasonal)
    known = plan.estimated
    fit = None
    if known is None or "loglikelihood" in known:
        process = None if known is None else Arma(_lags(known, "ar"), _lags(known, "ma"))
        fit = fit_arima(plan.fit, Order(p, q, big_p, big_q), d, big_d, process)
    if not (fit and fit.converged and fit.filtered.identified.all()):
        reason = "its ARIMA model could not be fitted, so its structural model was used"
        return replace(_two_step(plan, benchmarks), fallback=reason)
    prepared, process = _two_step(plan, benchmarks, model_signal(fit)), fit.specification.arma
    parameters = {
        f"{side}{lag}": Parameter(value)
        for side, values in (("ar", process.ar), ("ma", process.ma))
        for lag, value in enumerate(values, 1)
        if value
    }
    assert prepared.reference is not None
    parameters |= {"loglikelihood": Parameter(fit.loglikelihood), **prepared.reference.parameters}
    method = replace(prepared.reference, parameters=parameters)
    return replace(prepared, method=method, filter_fell_back=fit.filtered.fell_back)


def _lags(parameters: Mapping[str, float], side: str) -> tuple[float, ...]:
    by_lag = {
        int(name[2:]): coefficient
        for name, coefficient in parameters.items()
        if name.startswith(side)
    }
    return tuple(by_lag.get(lag, 0.0) for lag in range(1, max(by_lag, default=0) + 1))


def _cholette_dagum(plan: Plan, benchmarks: Benchmarks) -> Prepared:
    settings, survey = plan.settings, plan.survey
    has_g_series_setting = (
        settings.rho is not None or settings.power is not None or settings.constant != 0
    )
    if settings.errors == "survey" or (
        settings.errors == "auto" and survey.sampled and not has_g_series_setting
    ):
        if not survey.has_standard_errors:
            raise InputError(
                f"benchmark.errors is 'survey', but {plan.name} has no standard errors. Give them, "
                "or use errors = 'power'."
            )
        error = None if settings.rho is None else Arma((settings.rho,))
        return _two_step(plan, benchmarks, plan.signal(smoothed=False, error=error))
    rho, power = _rho(plan), _power(plan)
    if rho == 1:
        return _denton(plan, benchmarks)
    if power:
        require_positive(plan, benchmarks, zeros=power > 0)
    correction = Correction.of(plan.indicator, benchmarks, plan.bias, power, settings.constant)
    method = classical.cholette_dagum(
        correction, plan.alterability, rho=rho, power=power, constant=settings.constant
    )
    weighed = _weighed_as_g_series(plan, benchmarks, method)
    return Prepared(method, weighed, _form(power), adjustment=method)


def _weighed_as_g_series(
    plan: Plan, benchmarks: Benchmarks, method: classical.Adjustment
) -> Benchmarks:
    """Put the benchmarks' slack on the scale of G-Series' errors, as large as the data."""
    if benchmarks.binding.all():
        return benchmarks
    alterability = plan.rows.alterability(plan.name)[: len(benchmarks)]
    slack = alterability * np.abs(benchmarks.values + plan.settings.constant * benchmarks.counts)
    by_error = np.isnan(alterability) & ~benchmarks.binding
    if by_error.any():
        if not plan.survey.sampled:
            raise refusal(
                plan,
                int(by_error.argmax()),
                "is to be weighed by its standard error, but the estimates have none to weigh it "
                "against. Give them, give it an alterability, or use the two-step method.",
            )
        factor = np.mean(method.prior.scale**2) / np.mean(plan.survey.errors**2)
        unit = (method.correction.amount if _power(plan) else 1.0) ** 2
        slack = np.where(by_error, benchmarks.slack * factor / unit, slack)
    return replace(benchmarks, slack=np.nan_to_num(slack))


def _denton(plan: Plan, benchmarks: Benchmarks) -> Prepared:
    settings, power, fallback = plan.settings, _power(plan), ""
    if power:
        require_positive(plan, benchmarks, zeros=False)
    order, free = settings.differences, settings.start == "free"
    midpoints = np.unique((benchmarks.first + benchmarks.last) / 2)
    if free and order == 2 and len(midpoints) < 2:
        order = 1
        fallback = "second differences need two benchmarks, so first differences were used"
    method = classical.denton(
        plan.indicator,
        benchmarks,
        power=power,
        order=order,
        free_start=free,
        constant=settings.constant,
    )
    return Prepared(method, benchmarks, _form(power), fallback=fallback, adjustment=method)


def _growth_rate(plan: Plan, benchmarks: Benchmarks) -> Prepared:
    require_positive(plan, benchmarks, zeros=False)
    if not benchmarks.values.all():
        cause = "is zero, and so leaves no growth rates to keep. Use the pro-rata method for it."
        raise refusal(plan, int(benchmarks.values.argmin()), cause)
    return Prepared(classical.GrowthRates(plan.indicator), benchmarks, "proportional")


def _pro_rata(plan: Plan, benchmarks: Benchmarks) -> Prepared:
    require_positive(plan, benchmarks, zeros=True)
    correction = Correction.of(plan.indicator, benchmarks, plan.bias, power=1, constant=0)
    method = classical.ProRata.of(correction, benchmarks, carry=plan.settings.bias == "auto")
    return Prepared(method, benchmarks, "proportional")


def _spline(plan: Plan, benchmarks: Benchmarks) -> Prepared:
    power, constant = _power(plan), plan.settings.constant
    if (benchmarks.last > benchmarks.first).any():
        cause = (
            "covers several periods, but the spline is for stocks. Set benchmark.kind = 'stock'."
        )
        raise refusal(plan, int((benchmarks.last > benchmarks.first).argmax()), cause)
    if power:
        require_positive(plan, benchmarks, zeros=False)
    correction = Correction.of(plan.indicator, benchmarks, plan.bias, power, constant)
    method = Spline(
        plan.indicator, correction, _rho(plan), bool(power), constant, plan.survey.frequency
    )
    return Prepared(method, benchmarks, _form(power))


def _regression(plan: Plan, benchmarks: Benchmarks) -> Prepared:
    name = plan.settings.method
    if benchmarks.all_binding().independent().sum() < FEWEST:
        positive = (plan.indicator > 0).all() and (benchmarks.values > 0).all()
        power = 1.0 if positive else 0.0
        exact = benchmarks.all_binding()
        reason = f"a regression needs {FEWEST} benchmarks, so Denton's method was used"
        method = classical.denton(plan.indicator, exact, power=power)
        return Prepared(method, exact, _form(power), fallback=reason, adjustment=method)
    rho = 0.0 if name == "fernandez" else (plan.estimated or {}).get("rho", plan.settings.rho)
    fitted, fallback = regression_of(plan, benchmarks, rho)
    return Prepared(fitted, benchmarks, "regression", fallback=fallback, regression=fitted)


_METHODS: dict[str, Callable[[Plan, Benchmarks], Prepared]] = {
    "two-step": _two_step,
    "single-step": _single_step,
    "hillmer-trabelsi": _hillmer_trabelsi,
    "cholette-dagum": _cholette_dagum,
    "denton": _denton,
    "growth-rate": _growth_rate,
    "pro-rata": _pro_rata,
    "spline": _spline,
    **dict.fromkeys(RESIDUALS, _regression),
}


def _power(plan: Plan) -> float:
    return 1.0 if plan.settings.power is None else plan.settings.power


def _rho(plan: Plan) -> float:
    given = plan.settings.rho
    return MONTHLY_RHO ** (12 // plan.survey.frequency) if given is None else given


def _form(power: float) -> str:
    return "proportional" if power else "additive"
