"""Small areas, tied to their aggregate's direct estimate."""

from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from trueup.core.arrays import Indices
from trueup.core.conditioning import Infeasible
from trueup.core.models.signal import Signal
from trueup.core.models.survey import Survey
from trueup.core.panels.areas import Aggregate, Area, Untied, as_a_share, on_its_own, tie
from trueup.core.panels.groups import standard_errors
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.section import suggestion
from trueup.stages.joint import Joint, JointSignal
from trueup.stages.model_records import StoredModels
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark
from trueup.stages.series import surveys_of
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers, single_threaded_algebra

COLUMNS = {
    **dict.fromkeys(("series", "aggregate", "source", "signals"), "str"),
    "periods": "int64",
    **dict.fromkeys(("error_correlation", "se_ratio"), "float64"),
}
DISCREPANCY = 3.0
"""How many standard errors a supplied aggregate may typically lie from its areas' sum."""
SHARE_YEARS = 3
"""The years of tied periods that it takes to model shares."""


class _NotTied(Exception):
    """An aggregate's areas keep their own models, for the reason given."""


def run(tables: Tables, settings: Settings, workers: Workers) -> Joint:
    """Tie each family of areas in `joint.areas`."""
    if not settings.joint.areas:
        return Joint({}, {"area_models": tabulate([], COLUMNS)}, [])
    panel = Panel.of(tables["standard_errors"])
    surveys = surveys_of(panel, tables["standard_errors"])
    stored, correlated = StoredModels(tables), settings.joint.area_signals == "auto"
    signals: dict[str, JointSignal] = {}
    rows: list[tuple[object, ...]] = []
    remarks: list[Remark] = []
    for total, listed in sorted(settings.joint.areas.items()):
        names = sorted(listed)
        for name in names:
            if name not in surveys:
                raise InputError(
                    f"joint.areas.{total}: there are no estimates of a series called {name}. "
                    f"{suggestion(name, surveys)}"
                )
        try:
            with single_threaded_algebra():
                found, made, said = _family(total, names, surveys, stored, correlated, workers)
        except _NotTied as reason:
            for name in names:
                message = f"{name} keeps its own model and is not tied to {total}: {reason}."
                remarks.append(Remark(name, None, "not_tied", message))
        else:
            signals, rows, remarks = signals | found, rows + made, remarks + said
    return Joint(signals, {"area_models": tabulate(rows, COLUMNS)}, remarks)


def _family(
    total: str,
    names: list[str],
    surveys: Mapping[str, Survey],
    stored: StoredModels,
    correlated: bool,
    workers: Workers,
) -> tuple[dict[str, JointSignal], list[tuple[object, ...]], list[Remark]]:
    supplied = total in surveys
    members = {name: surveys[name] for name in [*names, total] if name in surveys}
    periods = _tied_periods(members)

    def area(name: str) -> Area:
        survey = surveys[name]
        fit = stored.fit(name, survey) if stored.has_model(name) else None
        return Area(survey, stored.error(name), fit, periods - survey.origin)

    areas = [area(name) for name in names]
    aggregate = Aggregate.of(areas, area(total) if supplied else None)
    if aggregate.discrepancy > DISCREPANCY**2:
        raise _NotTied(
            f"{total} is further from the sum of its areas than sampling error explains. Check "
            "that every area is listed"
        )
    methods: dict[str, Callable[[Area, Aggregate], Untied]] = {"independent": on_its_own}
    enough = len(periods) >= SHARE_YEARS * areas[0].survey.frequency
    if correlated and enough and (aggregate.values > 0).all():
        methods["correlated"] = as_a_share
    tied = {kind: _tied(method, areas, aggregate, workers) for kind, method in methods.items()}
    ratios = {kind: list(map(_se_ratio, found, areas)) for kind, found in tied.items()}
    kind = min(ratios, key=lambda it: float(np.nansum(ratios[it])))
    estimates = dict(zip(names, tied[kind], strict=True))
    if supplied:
        estimates[total] = Signal(aggregate.values, aggregate.covariance)
    signals = {name: _spread(it, surveys[name], periods, total) for name, it in estimates.items()}
    source = "supplied" if supplied else "sum"
    rows: list[tuple[object, ...]] = [
        (name, total, source, kind, len(periods), aggregate.correlation, ratio)
        for name, ratio in zip(names, ratios[kind], strict=True)
    ]
    target = "its estimates" if supplied else "the sum of their own estimates"
    message = f"The {len(names)} areas of {total} are tied to {target}, with {kind} signals."
    remarks = [Remark(None, None, "tied_areas", message, warns=False)]
    for name, signal in zip(names, tied[kind], strict=True):
        if missed := surveys[name].count - len(periods):
            message = (
                f"{name} is not tied to {total} in {missed} of its periods, because another of "
                "those series has no estimate in them."
            )
            remarks.append(Remark(name, None, "partly_tied", message))
        if np.nanmin(surveys[name].values) >= 0 > signal.mean.min():
            message = f"{name} is never negative, but its signal is. Consider benchmark.lower = 0."
            remarks.append(Remark(name, None, "negative_signal", message))
    return signals, rows, remarks


def _tied_periods(members: Mapping[str, Survey]) -> Indices:
    """Return the ordinals of the periods in which every series has an estimate."""
    for name, survey in members.items():
        if not survey.earned:
            raise _NotTied(f"{name} has no standard errors. Give them, with zero for a census")
    each = (survey.origin + np.flatnonzero(survey.observed) for survey in members.values())
    periods: Indices = reduce(np.intersect1d, each)
    if not len(periods):
        raise _NotTied("there is no period in which all of those series have an estimate")
    return periods


def _tied(
    method: Callable[[Area, Aggregate], Untied],
    areas: list[Area],
    aggregate: Aggregate,
    workers: Workers,
) -> list[Signal]:
    untied = workers.map(lambda area: method(area, aggregate), areas, "modelling areas")
    try:
        return tie(untied, aggregate)
    except Infeasible:
        raise _NotTied("areas without sampling error cannot move to meet it") from None


def _se_ratio(signal: Signal, area: Area) -> float:
    direct = area.survey.errors[area.tied].sum()
    return float(standard_errors(signal).sum() / direct) if direct else np.nan


def _spread(signal: Signal, survey: Survey, periods: Indices, total: str) -> JointSignal:
    value, se = np.full((2, len(survey.values)), np.nan)
    value[periods - survey.origin], se[periods - survey.origin] = (
        signal.mean,
        standard_errors(signal),
    )
    return JointSignal(value, se, f"areas of {total}")
