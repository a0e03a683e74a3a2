"""Where each series' survey-error autocorrelation comes from.

One series says too little about it. So it is the user's value, the design's, or else pooled
over series: from the gaps to the benchmarks if there are enough, or from the series' likelihoods.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arma import Arma
from trueup.core.benchmarking.gaps import Gaps, pooled_autocorrelation
from trueup.core.constraints.threads import on_threads
from trueup.core.models.error_search import ORDERS, Candidate, Order, estimate_error
from trueup.core.models.pooled_error import even_sample, likely_autocorrelation, tried_errors
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.settings.model import ModelSettings
from trueup.stages.data.benchmarks import BenchmarkRows
from trueup.stages.data.remarks import Remark
from trueup.stages.execution.workers import Workers, single_threaded_algebra
from trueup.stages.models.choice import choose_model, prepare_engine

ENOUGH_GAPS = 30
MOST_GAP_SERIES, MOST_LIKELIHOOD_SERIES = 300, 50
ASSUMED = 0.5
"""The coefficient where nothing can be learnt, and at which the pooled models are chosen."""


@dataclass(frozen=True)
class SurveyError:
    """An error process, and the evidence for it."""

    process: Arma
    source: str
    candidates: tuple[Candidate, ...] = ()


NO_ERROR = SurveyError(Arma(), "none")


def survey_errors(
    surveys: Mapping[str, Survey],
    benchmarks: BenchmarkRows,
    settings: ModelSettings,
    workers: Workers,
    frozen: Mapping[str, SurveyError],
    designed: Mapping[str, tuple[Arma, str]],
) -> tuple[dict[str, SurveyError], list[Remark]]:
    """Return every series' error process, and what there is to say about them."""
    errors, pool, searched = {}, {}, []
    for name, survey in surveys.items():
        given = _given(settings.for_series(name), survey.frequency)
        if not survey.sampled:
            errors[name] = NO_ERROR
        elif name in frozen:
            errors[name] = frozen[name]
        elif settings.for_series(name).error_ar == "search":
            searched.append(name)
        elif given is not None:
            errors[name] = SurveyError(given, "given")
        elif name in designed:
            errors[name] = SurveyError(*designed[name])
        else:
            pool[name] = survey
    found = workers.map(
        lambda name: _search(name, surveys[name], settings.for_series(name)),
        searched,
        "searching survey errors",
    )
    errors |= dict(zip(searched, found, strict=True))
    if not pool:
        return errors, []
    with single_threaded_algebra(), on_threads(workers.count):
        pooled, remarks = _from_gaps(pool, benchmarks)
    pooled = pooled or _from_likelihoods(pool, settings.for_series, workers)
    message = (
        f"The survey error's autocorrelation is taken as {pooled.process.ar[0]:g} "
        f"(source: {pooled.source}). Set model.error_ar if the design gives it."
    )
    remarks.append(Remark(None, None, "error_autocorrelation", message, pooled.source == "assumed"))
    return errors | dict.fromkeys(pool, pooled), remarks


def own_errors(
    surveys: Mapping[str, Survey], settings: Mapping[str, ModelSettings], workers: Workers
) -> dict[str, Arma]:
    """Return the processes that are given, and for the rest what the series alone suggest."""
    prepare_engine(workers)
    given = {name: _given(settings[name], it.frequency) for name, it in surveys.items()}
    pool = {name: it for name, it in surveys.items() if it.sampled and given[name] is None}
    pooled = _from_likelihoods(pool, settings.__getitem__, workers).process
    return {name: it or pooled for name, it in given.items()}


def _given(settings: ModelSettings, frequency: int) -> Arma | None:
    ar, ma = (
        () if isinstance(part, str) else part for part in (settings.error_ar, settings.error_ma)
    )
    yearly = Arma(settings.error_seasonal_ar, settings.error_seasonal_ma)
    if isinstance(settings.error_ar, str) and not ma and yearly == Arma():
        return None
    process = Arma(ar, ma).times_seasonal(yearly, frequency)
    if not process.is_stationary():
        raise InputError(
            f"model.error_ar {list(ar)} with error_seasonal_ar {list(yearly.ar)} is not "
            "stationary, as a sampling error must be. A single coefficient must lie within (-1, 1)."
        )
    return process


def _search(name: str, survey: Survey, settings: ModelSettings) -> SurveyError:
    fit = choose_model(name, survey, settings, Arma((ASSUMED,))).fit
    if fit is None:
        return SurveyError(Arma((ASSUMED,)), "assumed")
    orders = [Order(*order) for order in settings.error_orders] or ORDERS
    candidates = tuple(estimate_error(fit, order) for order in orders)
    best = min(candidates, key=lambda candidate: candidate.bic)
    return SurveyError(best.process, "order search", candidates)


def _from_gaps(
    pool: Mapping[str, Survey], benchmarks: BenchmarkRows
) -> tuple[SurveyError | None, list[Remark]]:
    benchmarked = {name: it for name, it in pool.items() if len(benchmarks.settled(name, it)) > 1}
    gaps = [
        Gaps.of(pool[name], benchmarks.settled(name, pool[name]))
        for name in even_sample(benchmarked, MOST_GAP_SERIES)
    ]
    raw = [series for series in gaps if not series.already_benchmarked()]
    remarks = []
    if 2 * len(raw) < len(gaps):
        message = (
            f"{len(gaps) - len(raw)} of {len(gaps)} series tested lie far closer to their "
            "benchmarks than their standard errors allow, so their history seems to be benchmarked "
            "already. The gaps were not used for the survey error's autocorrelation."
        )
        remarks, raw = [Remark(None, None, "already_benchmarked", message, warns=False)], []
    if sum(series.contrasts for series in raw) < ENOUGH_GAPS:
        return None, remarks
    return SurveyError(Arma((pooled_autocorrelation(raw),)), "annual gaps"), remarks


def _from_likelihoods(
    pool: Mapping[str, Survey], settings: Callable[[str], ModelSettings], workers: Workers
) -> SurveyError:
    prepare_engine(workers)
    found = workers.map(
        lambda name: _loglikelihoods(name, pool[name], settings(name)),
        even_sample(pool, MOST_LIKELIHOOD_SERIES),
        "pooling survey errors",
    )
    usable = [row for row in found if len(row) and np.isfinite(row).all()]
    if not usable:
        return SurveyError(Arma((ASSUMED,)), "assumed")
    return SurveyError(Arma((likely_autocorrelation(np.array(usable)),)), "series likelihood")


def _loglikelihoods(name: str, survey: Survey, settings: ModelSettings) -> list[float]:
    fit = choose_model(name, survey, settings, Arma((ASSUMED,))).fit
    if fit is None:
        return []
    shapes = (replace(fit.specification, error=error) for error in tried_errors())
    return [fit.refit(shape, 1e-4).loglikelihood for shape in shapes]
