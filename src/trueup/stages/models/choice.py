"""From the user's settings to one series' fitted model, falling back where it must."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from trueup.core.arma import Arma
from trueup.core.models.effects import CALENDAR, Effect
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.outliers import GROSS
from trueup.core.models.periodic import Periodic
from trueup.core.models.selection import (
    SEASONAL_YEARS,
    Collinear,
    Search,
    Unfit,
    goes_negative,
    select,
)
from trueup.core.models.specification import SHOCKED, Specification
from trueup.core.models.survey import Survey
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.statespace import can_be_cached, compile_kernels, is_compiled
from trueup.errors import InputError
from trueup.messages import quoted
from trueup.periods import format_period
from trueup.settings.effects import ordinals_of
from trueup.settings.model import ModelSettings
from trueup.stages.data.remarks import Remark, square_root_remark
from trueup.stages.execution.workers import Workers
from trueup.stages.models.effects import (
    OWN_VALUES,
    calendar_menu,
    declared_effects,
    describe,
    open_calendar,
    outlier_search,
    varies,
)

LOST = "its model was lost in rounding"
Menu = Mapping[tuple[str, str], Effect]


@dataclass(frozen=True)
class Choice:
    """A series' model, if it has one, and why it is simpler than was asked, if it is."""

    fit: Fit | None
    fallback: str = ""
    policy: str = "identified"
    span_unused: bool = False


@dataclass(frozen=True)
class Inherited:
    """The previous release's model: its form, and its `variances` if they are frozen.

    A search for them sets out from `start`, and one for the cautious variances from `cautious`.
    Its outliers stand until the ordinal `since`. Later ones are still searched for, or a real shock
    would be taken for sampling error.
    """

    specification: Specification
    variances: Mapping[str, float] | None
    error: Arma
    error_source: str
    since: int
    start: Mapping[str, float] = field(default_factory=dict)
    cautious: Mapping[str, float] = field(default_factory=dict)
    benchmarked_history: bool = False

    def outliers(self, survey: Survey, search: Search) -> list[Effect]:
        """Return the settled outliers, but for any that the user has since rejected or declared."""
        declared = {
            effect.period for effect in search.specification.effects if effect.kind in SHOCKED
        }
        stop = min(self.since, survey.origin + len(survey.values))
        return [
            effect
            for effect in self.specification.effects
            if effect.period is not None and effect.period not in declared
            if survey.origin <= effect.period < stop
            if search.outliers and search.outliers.allows(effect.period)
        ]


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
    search = model_search(name, survey, settings, error)
    menu = {(effect.kind, effect.name): effect for effect in calendar_menu(survey, settings)}
    if inherited and inherited.specification.log and not survey.never_negative:
        inherited = None
    part = survey.during(ordinals_of(settings.span, survey.frequency, "model.span"))
    if part.count == survey.count:
        return _choose(name, survey, search, inherited, menu)
    if part.count >= SEASONAL_YEARS * survey.frequency:
        varying = tuple(effect for effect in search.specification.effects if varies(effect, part))
        inner = replace(search, specification=replace(search.specification, effects=varying))
        choice = _choose(name, part, inner, inherited, menu)
        with suppress(Unfit, Collinear, np.linalg.LinAlgError):
            if choice.fit:
                return replace(choice, fit=_beyond_span(survey, search, choice.fit))
    return replace(_choose(name, survey, search, inherited, menu), span_unused=True)


def _choose(
    name: str, survey: Survey, search: Search, inherited: Inherited | None, menu: Menu
) -> Choice:
    if inherited:
        with suppress(Unfit, Collinear, np.linalg.LinAlgError):
            return _as_before(survey, search, inherited, menu)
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


def _as_before(survey: Survey, search: Search, inherited: Inherited, menu: Menu) -> Choice:
    previous, outliers = inherited.specification, search.outliers
    kept = [
        menu[effect.kind, effect.name]
        for effect in previous.effects
        if (effect.kind, effect.name) in menu
    ]
    kept += inherited.outliers(survey, search)
    frozen = inherited.variances
    settled = GROSS if frozen is None else np.inf
    outliers = outliers and replace(outliers, since=inherited.since, settled=settled)
    fit = _in_form(
        survey, replace(search, outliers=outliers), previous, kept, frozen, inherited.start
    )
    if search.transform and not previous.log and goes_negative(fit):
        raise Unfit("it has come too near zero for a model of levels")
    fit = replace(fit, near_cautious=inherited.cautious, known_filtered=fit.filtered)
    return Choice(fit, policy="re-estimated" if frozen is None else "frozen")


def _in_form(
    survey: Survey,
    search: Search,
    chosen: Specification,
    effects: Sequence[Effect],
    variances: Mapping[str, float] | None,
    start: Mapping[str, float],
) -> Fit:
    """Fit a form that is already chosen, perhaps at its variances. Outliers are still sought."""
    asked, fixed = search.specification, dict(variances or search.variances)
    form = replace(
        asked,
        log=chosen.log,
        seasonal=chosen.seasonal,
        harmonics=chosen.harmonics,
        periodic=chosen.periodic,
        fixed=frozenset(fixed),
        effects=(*asked.effects, *effects),
    )
    fit = select(survey, Search(form, {**start, **fixed}, outliers=search.outliers))
    if variances is None:
        return fit
    # Those variances were still estimated, and the standard errors must go on counting that.
    return Problem(survey, replace(fit.specification, fixed=asked.fixed)).at(fit.variances)


def _beyond_span(survey: Survey, search: Search, within: Fit) -> Fit:
    """Apply to a whole series the variances and calendar effects of a part of it."""
    calendar = {
        (effect.kind, effect.name): replace(effect, coefficient=float(coefficient))
        for effect, coefficient in zip(within.specification.effects, within.effects[0], strict=True)
        if effect.kind in CALENDAR
    }
    asked = search.specification
    declared = tuple(calendar.pop((effect.kind, effect.name), effect) for effect in asked.effects)
    search = replace(search, specification=replace(asked, effects=declared))
    fit = _in_form(survey, search, within.specification, [*calendar.values()], within.variances, {})
    return replace(fit, known_cautious=within.cautious_variances, season_tests=within.season_tests)


def filter_remarks(name: str, choice: Choice) -> list[Remark]:
    """Flag a model that the ordinary filter could not work, or that its span could not give."""
    fell_back = choice.fit and choice.fit.filtered.fell_back
    remarks = [square_root_remark(name, "structural")] if fell_back else []
    if choice.span_unused:
        message = f"model.span holds too little of {name} to model, so all its periods were used."
        remarks.append(Remark(name, None, "span_unused", message))
    return remarks


def model_search(name: str, survey: Survey, settings: ModelSettings, error: Arma) -> Search:
    """Return what the settings fix of a series' model and what they leave open, or refuse them."""
    if settings.scale == "log" and not survey.positive:
        at = int(np.argmax(survey.values <= 0))
        period = format_period(survey.origin + at, survey.frequency)
        raise InputError(
            f"model.transform is 'log', but {name} is "
            + quoted(f"{survey.values[at]:g}", name, period)
            + f" in {period}. Use 'auto' or 'none' for it."
        )
    if max(settings.harmonics, default=0) > survey.frequency // 2:
        raise InputError("model.harmonics: a quarterly series has only harmonics 1 and 2.")
    fixed = settings.variances.fixed()
    specification = Specification(
        log=settings.scale != "none" and survey.never_negative,
        trend=settings.trend,
        seasonal="trigonometric" if settings.seasonal == "auto" else settings.seasonal,
        harmonics=tuple(sorted(set(settings.harmonics))),
        effects=declared_effects(name, survey, settings),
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
        calendar=open_calendar(survey, settings),
        outliers=outlier_search(survey, settings),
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


def _collinear_message(name: str, collinear: Collinear, frequency: int) -> str:
    effect = describe(collinear.effect, frequency)
    others = dict.fromkeys(describe(other, frequency) for other in collinear.others)
    if collinear.effect.kind in set(CALENDAR) - set(OWN_VALUES) and others.keys() <= {effect}:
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
