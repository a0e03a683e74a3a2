"""From the user's settings to one series' fitted model, falling back where it must."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arma import Arma
from trueup.core.models.effects import CALENDAR, Effect, calendar_effects
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.periodic import Periodic
from trueup.core.models.selection import Collinear, Search, Unfit, goes_negative, select
from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.statespace import can_be_cached, compile_kernels, is_compiled
from trueup.errors import InputError
from trueup.periods import format_period, parse_period
from trueup.settings.model import ModelSettings
from trueup.stages.data.remarks import Remark, square_root_remark
from trueup.stages.execution.workers import Workers

LOST = "its model was lost in rounding"


@dataclass(frozen=True)
class Choice:
    """A series' model, if it has one, and why it is simpler than was asked, if it is."""

    fit: Fit | None
    fallback: str = ""
    policy: str = "identified"


@dataclass(frozen=True)
class Inherited:
    """The previous release's model: its form, and its `variances` if they are frozen.

    Its outliers stand until the ordinal `since`. Later ones are still searched for, or a real shock
    would be taken for sampling error.
    """

    specification: Specification
    variances: Mapping[str, float] | None
    error: Arma
    error_source: str
    since: int


def prepare_engine(workers: Workers) -> None:
    """Compile the filter if this is its first use, and say so."""
    if is_compiled():
        return
    if not can_be_cached():
        logging.getLogger("trueup").warning(
            "trueup must compile its filter on every start, which takes about half a minute, "
            "because it has no folder to keep it in. Set NUMBA_CACHE_DIR to one that it may write."
        )
    elif workers.progress:
        workers.progress("compiling", 0, 1)
    else:
        logging.getLogger("trueup").warning(
            "trueup is compiling its filter. This takes about half a minute, on first use only."
        )
    compile_kernels()
    if workers.progress:
        workers.progress("compiling", 1, 1)


def choose_model(
    name: str,
    survey: Survey,
    settings: ModelSettings,
    error: Arma,
    inherited: Inherited | None = None,
) -> Choice:
    """Fit the model that the settings ask for, or else the nearest simpler one."""
    search = _search(name, survey, settings, error)
    if inherited and (survey.never_negative or not inherited.specification.log):
        with suppress(Unfit, Collinear, np.linalg.LinAlgError):
            return _as_before(survey, search, inherited)
    searches = [search]
    if search.specification.seasonal != "none":
        plain = replace(search.specification, seasonal="none", harmonics=())
        searches.append(replace(search, specification=plain, seasonal=False, periodic=None))
    reason = ""
    for attempt in searches:
        try:
            fit = select(survey, attempt)
            if reason and survey.sampled:
                # A seasonal that cannot be modelled must not be taken for sampling error.
                fit = Uncertainty(fit).cautious
            return Choice(fit, reason)
        except Unfit as unfit:
            reason = str(unfit)
        except np.linalg.LinAlgError:
            reason = LOST
        except Collinear as collinear:
            raise InputError(_collinear_message(name, collinear, survey.frequency)) from None
    return Choice(None, reason)


def _as_before(survey: Survey, search: Search, inherited: Inherited) -> Choice:
    then, asked = inherited.specification, search.specification
    kept = [it for it in then.effects if it.period is None or it.period < inherited.since]
    held = dict(inherited.variances or search.variances)
    form = replace(
        asked,
        log=then.log,
        seasonal=then.seasonal,
        harmonics=then.harmonics,
        periodic=then.periodic,
        fixed=frozenset(held),
        effects=(*asked.effects, *kept),
    )
    fit = select(
        survey,
        Search(
            form, held, outliers=search.outliers, threshold=search.threshold, since=inherited.since
        ),
    )
    if search.transform and not then.log and goes_negative(fit):
        raise Unfit("it has come too near zero for a model of levels")
    if inherited.variances is None:
        return Choice(fit, policy="re-estimated")
    # Frozen variances were still estimated, and the standard errors must go on counting that.
    problem = Problem(survey, replace(fit.specification, fixed=asked.fixed))
    return Choice(problem.at(fit.variances), policy="frozen")


def filter_remarks(name: str, choice: Choice) -> list[Remark]:
    """Flag a model that the ordinary filter could not work."""
    fell_back = choice.fit and choice.fit.filtered.fell_back
    return [square_root_remark(name, "structural")] if fell_back else []


def describe(effect: Effect, frequency: int) -> str:
    """Name an effect for the user."""
    if effect.period is not None:
        return f"the {effect.kind} at {format_period(effect.period, frequency)}"
    return f"the regressor {effect.name}" if effect.kind == "regressor" else f"{effect.kind}"


def _search(name: str, survey: Survey, settings: ModelSettings, error: Arma) -> Search:
    if settings.scale == "log" and not survey.positive:
        at = int(np.argmax(survey.values <= 0))
        raise InputError(
            f"model.transform is 'log', but {name} is {survey.values[at]:g} in "
            f"{format_period(survey.origin + at, survey.frequency)}. Use 'auto' or 'none' for it."
        )
    if max(settings.harmonics, default=0) > survey.frequency // 2:
        raise InputError("model.harmonics: a quarterly series has only harmonics 1 and 2.")
    fixed = settings.variances.fixed()
    specification = Specification(
        log=settings.scale != "none" and survey.never_negative,
        trend=settings.trend,
        seasonal="trigonometric" if settings.seasonal == "auto" else settings.seasonal,
        harmonics=tuple(sorted(set(settings.harmonics))),
        effects=_effects(name, survey, settings),
        error=error if survey.sampled else None,
        smooth_se=settings.scale != "none" if settings.smooth_se == "auto" else settings.smooth_se,
        fixed=frozenset(fixed),
        square_root=settings.filter == "square-root",
    )
    return Search(
        specification,
        fixed,
        transform=settings.scale == "auto" and survey.positive,
        seasonal=settings.seasonal == "auto"
        and not (fixed.get("seasonal") or "seasonal" in settings.periodic_variances),
        calendar=settings.calendar == "auto",
        outliers=bool(settings.outliers),
        threshold=settings.outlier_threshold,
        periodic=_periodic(settings, survey.frequency),
    )


def _periodic(settings: ModelSettings, frequency: int) -> Periodic | None:
    if settings.periodic == "none":
        return None
    asked = settings.volatile_seasons
    seasons = tuple(sorted(set(asked))) if isinstance(asked, tuple) else ()
    if max(seasons, default=0) > frequency:
        raise InputError("model.volatile_seasons: a quarterly series has only seasons 1 to 4.")
    return Periodic(
        settings.periodic_variances or Periodic.variances,
        tuple(range(1, frequency + 1)) if asked == "all" else seasons,
        subsets=asked == "search",
        required=bool(settings.periodic_variances),
    )


def _effects(name: str, survey: Survey, settings: ModelSettings) -> tuple[Effect, ...]:
    kinds = settings.calendar if isinstance(settings.calendar, tuple) else ()
    if settings.calendar is True:
        kinds = ("trading-day", "leap-year", "easter")
    effects = [effect for kind in kinds for effect in calendar_effects(kind)]
    for intervention in settings.interventions:
        period = _ordinal(intervention.period, survey, "interventions")
        effect = Effect(intervention.kind, period=period)
        # One that is shared by many series, or is still to come, may lie outside this one.
        column = effect.column(survey.origin, len(survey.values), survey.frequency)
        if period >= survey.origin and np.ptp(column[survey.observed]) > 0:
            effects.append(effect)
    for regressor, given in settings.regressors.items():
        values = {_ordinal(period, survey, "regressors"): value for period, value in given.items()}
        stop = max(survey.origin + len(survey.values), max(values, default=0) + 1)
        column = np.array([values.get(t, np.nan) for t in range(survey.origin, stop)])
        missing = np.flatnonzero(np.isnan(column[: len(survey.values)]))
        if len(missing):
            period_text = format_period(survey.origin + int(missing[0]), survey.frequency)
            raise InputError(
                f"model.regressors.{regressor} has no value for {period_text}, which is a period "
                f"of {name}. Give it a value for every period, zeros included."
            )
        effects.append(Effect("regressor", regressor, values=tuple(column.tolist())))
    return tuple(effects)


def _ordinal(text: str, survey: Survey, setting: str) -> int:
    period = parse_period(text)
    if period.frequency != survey.frequency:
        example = format_period(survey.origin, survey.frequency)
        raise InputError(
            f"model.{setting}: {text} is not a period of the estimates. Write it like {example}."
        )
    return period.ordinal


def _collinear_message(name: str, collinear: Collinear, frequency: int) -> str:
    effect = describe(collinear.effect, frequency)
    others = dict.fromkeys(describe(other, frequency) for other in collinear.others)
    if collinear.effect.kind in CALENDAR and others.keys() <= {effect}:
        return (
            f"model settings for {name}: its periods are too few or too alike to estimate the "
            f"{effect} effect. Set calendar = 'auto' for it."
        )
    if others:
        cause = f"{effect} repeats {' and '.join(others)}"
        return f"model settings for {name}: {cause}. Remove one of them."
    return (
        f"model settings for {name}: {effect} cannot be told apart from the trend and seasonal "
        "in this series' periods. Remove it."
    )
