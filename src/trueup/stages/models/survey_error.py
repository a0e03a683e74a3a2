"""Where each series' survey-error autocorrelation comes from.

One series says too little about it. So it is the user's value, the design's, or else pooled
over series: from their likelihoods, and from their gaps to the benchmarks if there are enough.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Vector
from trueup.core.benchmarking.gaps import Gaps, autocorrelation_evidence
from trueup.core.constraints.threads import on_threads
from trueup.core.models.benchmarked_history import as_modelled
from trueup.core.models.error_search import ORDERS, Candidate, Order, estimate_error
from trueup.core.models.pooled_error import (
    GRID,
    Chosen,
    Likelihoods,
    even_sample,
    likely_autocorrelation,
    series_evidence,
    widespread_shocks,
)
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
    """An error process, the evidence for it, and whether benchmarking has already changed it."""

    process: Arma
    source: str
    candidates: tuple[Candidate, ...] = ()
    benchmarked_history: bool = False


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
    best_orders = workers.map(
        lambda name: _search(name, surveys[name], settings.for_series(name)),
        searched,
        "searching survey errors",
    )
    errors |= dict(zip(searched, best_orders, strict=True))
    # Variances that the user has fixed belong to a model of the whole error.
    free = {
        name: survey
        for name, survey in surveys.items()
        if not settings.for_series(name).variances.fixed()
    }
    history, remarks = _benchmarked_history(free, benchmarks)
    if pool:
        with single_threaded_algebra(), on_threads(workers.count):
            from_gaps = None if history else _gap_evidence(pool, benchmarks)
        from_series = _series_evidence(pool, settings.for_series, workers, history)
        pooled = _pooled({"annual gaps": from_gaps, "series likelihood": from_series})
        errors |= dict.fromkeys(pool, pooled)
        message = (
            f"The survey error's autocorrelation is taken as {pooled.process.ar[0]:g} "
            f"(source: {pooled.source}). Set model.error_ar if the design gives it."
        )
        warns = pooled.source == "assumed"
        remarks.append(Remark(None, None, "error_autocorrelation", message, warns))
    for name in history - frozen.keys():
        errors[name] = replace(errors[name], benchmarked_history=True)
    return errors, remarks


def lies_on_benchmarks(survey: Survey, benchmarks: BenchmarkRows, name: str) -> bool:
    """Say whether a series is far closer to its benchmarks than its standard errors allow."""
    settled = benchmarks.settled(name, survey)
    return len(settled) > 2 and Gaps.of(survey, settled).already_benchmarked()


def _benchmarked_history(
    surveys: Mapping[str, Survey], benchmarks: BenchmarkRows
) -> tuple[set[str], list[Remark]]:
    """Name the series that have benchmarks, if most of those that can show it lie on theirs."""
    counts = {name: len(benchmarks.settled(name, survey)) for name, survey in surveys.items()}
    telling = {
        name: survey for name, survey in surveys.items() if counts[name] > 2 and survey.sampled
    }
    tested = even_sample(telling, MOST_GAP_SERIES)
    close = sum(lies_on_benchmarks(surveys[name], benchmarks, name) for name in tested)
    if 2 * close <= len(tested):
        return set(), []
    message = (
        f"{close} of {len(tested)} series tested lie far closer to their benchmarks than their "
        "standard errors allow, so their history seems to be benchmarked already. Only the quick "
        "part of their sampling error is smoothed, and their gaps say nothing of the bias's drift."
    )
    remark = Remark(None, None, "already_benchmarked", message, warns=False)
    return {name for name, count in counts.items() if count}, [remark]


def own_errors(
    surveys: Mapping[str, Survey], settings: Mapping[str, ModelSettings], workers: Workers
) -> dict[str, Arma]:
    """Return the processes that are given, and for the rest what the series alone suggest."""
    prepare_engine(workers)
    given = {name: _given(settings[name], survey.frequency) for name, survey in surveys.items()}
    pool = {
        name: survey for name, survey in surveys.items() if survey.sampled and given[name] is None
    }
    pooled = _pooled({"": _series_evidence(pool, settings.__getitem__, workers)}).process
    return {name: process or pooled for name, process in given.items()}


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


def _pooled(evidence: Mapping[str, Vector | None]) -> SurveyError:
    """Add up the evidence that there is, and name the first kind."""
    known = {
        source: loglikelihoods
        for source, loglikelihoods in evidence.items()
        if loglikelihoods is not None
    }
    if not known:
        return SurveyError(Arma((ASSUMED,)), "assumed")
    coefficient = likely_autocorrelation(np.sum([*known.values()], axis=0))
    return SurveyError(Arma((coefficient,)), next(iter(known)))


def _gap_evidence(pool: Mapping[str, Survey], benchmarks: BenchmarkRows) -> Vector | None:
    benchmarked = {
        name: survey for name, survey in pool.items() if len(benchmarks.settled(name, survey)) > 1
    }
    gaps = [
        Gaps.of(pool[name], benchmarks.settled(name, pool[name]))
        for name in even_sample(benchmarked, MOST_GAP_SERIES)
    ]
    raw = [series for series in gaps if not series.already_benchmarked()]
    if sum(series.contrasts for series in raw) < ENOUGH_GAPS:
        return None
    return autocorrelation_evidence(raw, np.tanh(GRID))


def _series_evidence(
    pool: Mapping[str, Survey],
    settings: Callable[[str], ModelSettings],
    workers: Workers,
    history: Collection[str] = (),
) -> Vector | None:
    prepare_engine(workers)
    names = even_sample(pool, MOST_LIKELIHOOD_SERIES)
    chosen = workers.map(
        lambda name: _chosen(name, pool[name], settings(name), name in history),
        names,
        "choosing models to pool survey errors",
    )
    models = {name: model for name, model in zip(names, chosen, strict=True) if model}
    shocks = widespread_shocks(models.values())
    likelihoods = workers.map(
        lambda name: Likelihoods.of(models[name], pool[name], name in history, shocks),
        [*models],
        "pooling survey errors",
    )
    usable = [series for series in likelihoods if series.by_size.size]
    return series_evidence(usable) if usable else None


def _chosen(name: str, survey: Survey, settings: ModelSettings, history: bool) -> Chosen | None:
    modelled, error = as_modelled(survey, Arma((ASSUMED,)), history)
    fit = choose_model(name, modelled, settings, error).fit
    return None if fit is None else Chosen(fit.specification, fit.variances)
