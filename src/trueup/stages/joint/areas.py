"""Small areas, tied to their aggregate's direct estimate."""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce

import numpy as np

from trueup.core.arrays import Indices, Matrix
from trueup.core.constraints.errors import InfeasibleError
from trueup.core.models.signal import Signal
from trueup.core.models.survey import Survey
from trueup.core.panels.areas import Aggregate, Area, Tie, Untied, as_a_share, on_its_own
from trueup.core.panels.groups import standard_errors
from trueup.errors import InputError
from trueup.settings.section import suggestion
from trueup.stages.data.remarks import Remark
from trueup.stages.data.sources import Sources
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import Workers, single_threaded_algebra
from trueup.stages.joint.groups import Grouped
from trueup.stages.joint.signals import JointResults, JointSignal
from trueup.stages.models import StoredModels

DISCREPANCY = 3.0
"""How many standard errors a supplied aggregate may typically lie from its areas' sum."""
SHARE_YEARS = 3
"""The years of tied periods that it takes to model shares."""


class _NotTied(Exception):
    """An aggregate's areas keep their own models, for the reason given."""


_METHODS: dict[str, Callable[[Area, Aggregate], Untied]] = {
    "independent": on_its_own,
    "correlated": as_a_share,
}


def run(data: ReleaseData, grouped: Mapping[str, Grouped]) -> JointResults:
    """Tie each family of areas in `joint.areas`, from their groups if those are modelled."""
    if not data.settings.joint.areas:
        return JointResults({}, {"area_models": []}, [])
    surveys = data.surveys
    stored, correlated = StoredModels.of(data), data.settings.joint.area_signals == "auto"
    signals: dict[str, JointSignal] = {}
    rows: list[tuple[object, ...]] = []
    remarks: list[Remark] = []
    untied: list[str] = []
    for total, listed in sorted(data.settings.joint.areas.items()):
        names = sorted(listed)
        for name in names:
            if name not in surveys:
                raise InputError(
                    f"joint.areas.{total}: there are no estimates of a series called {name}. "
                    f"{suggestion(name, surveys)}"
                )
        try:
            with single_threaded_algebra():
                family_signals, family_rows, family_remarks = _family(
                    total, names, data, stored, grouped, correlated
                )
        except _NotTied as reason:
            untied += names
            for name in names:
                message = f"{name} keeps its own model and is not tied to {total}: {reason}."
                remarks.append(Remark(name, None, "not_tied", message))
        else:
            signals, rows, remarks = (
                signals | family_signals,
                rows + family_rows,
                remarks + family_remarks,
            )
    return JointResults(signals, {"area_models": rows}, remarks, unsuited=untied)


def _family(
    total: str,
    names: list[str],
    data: ReleaseData,
    stored: StoredModels,
    grouped: Mapping[str, Grouped],
    correlated: bool,
) -> tuple[dict[str, JointSignal], list[tuple[object, ...]], list[Remark]]:
    surveys, workers = data.surveys, data.workers
    supplied = total in surveys
    periods, areas, aggregate = _areas(total, names, data, stored, grouped)
    if aggregate.discrepancy > DISCREPANCY**2:
        raise _NotTied(
            f"{total} is further from the sum of its areas than sampling error explains. Check "
            "that every area is listed"
        )
    enough = len(periods) >= SHARE_YEARS * areas[0].survey.frequency
    # A share's model has only an ARMA error, so it would overrate what groups' estimates tell it.
    correlated = correlated and grouped.keys().isdisjoint(names)
    kinds = _METHODS if correlated and enough and (aggregate.values > 0).all() else ["independent"]
    tied = {kind: _tied(_METHODS[kind], areas, aggregate, workers).signals for kind in kinds}
    ratios = {kind: list(map(_se_ratio, candidates, areas)) for kind, candidates in tied.items()}
    kind = min(ratios, key=lambda method: float(np.nansum(ratios[method])))
    estimates = dict(zip(names, tied[kind], strict=True))
    if supplied:
        estimates[total] = Signal(aggregate.values, aggregate.covariance)
    signals = {
        name: _spread(estimate, surveys[name], periods, total, grouped.get(name))
        for name, estimate in estimates.items()
    }
    source = "supplied" if supplied else "sum"
    rows: list[tuple[object, ...]] = [
        (name, total, source, kind, len(periods), aggregate.correlation, ratio)
        for name, ratio in zip(names, ratios[kind], strict=True)
    ]
    target = "its estimates" if supplied else "the sum of their own estimates"
    if grouped.keys() & ({total} if supplied else set(names)):
        target += " from the rotation groups"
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


def tied_errors(
    data: ReleaseData, sources: Sources, grouped: Mapping[str, Grouped]
) -> Iterator[tuple[str, Indices, Matrix]]:
    """Yield each tied series, the places in its span of the tied periods, and its replicates."""
    for key, rows in data["area_models"].groupby("aggregate"):
        total, names = str(key), sorted(rows["series"])
        periods, areas, aggregate = _areas(total, names, data, StoredModels.of(data), grouped)
        tie = _tied(_METHODS[rows["signals"].iloc[0]], areas, aggregate, Workers(1))
        sampling = [sources.unit(name, "sampling", data.surveys[name].ordinals) for name in names]
        signals = [sources.unit(name, "signal", periods) for name in names]
        whole = aggregate.errors(areas, sampling, sources.unit(total, "aggregate", periods))
        errors = zip([*names, total], [*tie.errors(sampling, signals, whole), whole], strict=True)
        for name, replicates in errors:
            if name != total or rows["source"].iloc[0] == "supplied":
                yield name, periods - data.surveys[name].origin, replicates


def _areas(
    total: str,
    names: list[str],
    data: ReleaseData,
    stored: StoredModels,
    grouped: Mapping[str, Grouped],
) -> tuple[Indices, list[Area], Aggregate]:
    """Return the ordinals of the tied periods, the areas and their aggregate."""
    surveys = data.surveys
    periods = _tied_periods({name: surveys[name] for name in [*names, total] if name in surveys})

    def area(name: str) -> Area:
        survey = surveys[name]
        fit = stored.fit(name, survey)
        unbiased, signal = grouped.get(name, (None, None))
        error, tied = stored.records[name].error, periods - survey.origin
        return Area(survey, error, fit, tied, unbiased, signal)

    areas = [area(name) for name in names]
    return periods, areas, Aggregate.of(areas, area(total) if total in surveys else None)


def _tied_periods(members: Mapping[str, Survey]) -> Indices:
    """Return the ordinals of the periods in which every series has an estimate."""
    for name, survey in members.items():
        if not survey.has_standard_errors:
            raise _NotTied(f"{name} has no standard errors. Give them, with zero for a census")
    observed = (survey.origin + np.flatnonzero(survey.observed) for survey in members.values())
    periods: Indices = reduce(np.intersect1d, observed)
    if not len(periods):
        raise _NotTied("there is no period in which all of those series have an estimate")
    return periods


def _tied(
    method: Callable[[Area, Aggregate], Untied],
    areas: list[Area],
    aggregate: Aggregate,
    workers: Workers,
) -> Tie:
    untied = workers.map(lambda area: method(area, aggregate), areas, "modelling areas")
    try:
        return Tie(untied, aggregate)
    except InfeasibleError:
        raise _NotTied("areas without sampling error cannot move to meet it") from None


def _se_ratio(signal: Signal, area: Area) -> float:
    direct = area.survey.errors[area.tied].sum()
    return float(standard_errors(signal).sum() / direct) if direct else np.nan


def _spread(
    signal: Signal, survey: Survey, periods: Indices, total: str, grouped: Grouped | None
) -> JointSignal:
    value, se = np.full((2, len(survey.values)), np.nan)
    model = f"areas of {total}"
    if grouped:
        value[:], se[:] = grouped.signal.mean, standard_errors(grouped.signal.signal)
        model += ", from their rotation groups"
    value[periods - survey.origin] = signal.mean
    se[periods - survey.origin] = standard_errors(signal)
    return JointSignal(value, se, model)
