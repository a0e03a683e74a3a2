"""Signals from a series' rotation groups, in place of one from their mean."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.arma import Arma
from trueup.core.arrays import Matrix
from trueup.core.models.fitted import Fit, best_of_starts
from trueup.core.models.signal import model_signal, signal_errors, survey_signal
from trueup.core.models.survey import Survey
from trueup.core.panels.differences import GroupRegression, estimate_errors
from trueup.core.panels.estimates import Estimate
from trueup.core.panels.groups import GroupProcess, Groups, WaveBiases, standard_errors
from trueup.core.panels.panel_model import PanelProblem
from trueup.errors import InputError
from trueup.periods import format_period
from trueup.stages.data.design import group_arrays
from trueup.stages.data.remarks import Remark, square_root_remark
from trueup.stages.data.view import ReleaseData
from trueup.stages.joint.signals import JointResults, JointSignal
from trueup.stages.models import StoredModels

DISCREPANCY = 3.0
"""How many standard errors the estimates may typically lie from the mean of their groups."""


class _Unsuited(Exception):
    """A series does not suit the model that was asked for, for the reason given."""


class Grouped(NamedTuple):
    """A series' minimum-variance estimates, and its signal by the model that was asked for."""

    unbiased: Estimate
    signal: Estimate


class _Series(NamedTuple):
    """A series, its own model, its rows of `rotation_groups`, and whether it has its own errors."""

    survey: Survey
    fit: Fit | None
    error: Arma
    rows: pd.DataFrame
    stated: bool


class _ModelledGroups(NamedTuple):
    signal: JointSignal | None
    tables: dict[str, list[tuple[object, ...]]]
    remarks: list[Remark]
    grouped: Grouped | None = None


def run(data: ReleaseData) -> tuple[JointResults, dict[str, Grouped]]:
    """Model the groups of each series whose `joint.groups` asks for it.

    Also return the estimates of those that are areas or their aggregates.
    """
    wanted = data.settings.joint.groups != "mean" or data.settings.joint.series
    outcomes = _outcomes(data) if wanted else {}
    tables = {
        table: [row for outcome in outcomes.values() for row in outcome.tables.get(table, ())]
        for table in ("group_models", "modelled_rotation_bias", "drifting_rotation_bias")
    }
    signals = {name: outcome.signal for name, outcome in outcomes.items() if outcome.signal}
    remarks = [remark for outcome in outcomes.values() for remark in outcome.remarks]
    grouped = {name: outcome.grouped for name, outcome in outcomes.items() if outcome.grouped}
    unsuited = outcomes.keys() - signals.keys()
    return JointResults(signals, tables, remarks, unsuited=unsuited), grouped


def stored_groups(data: ReleaseData) -> Iterator[tuple[str, Grouped]]:
    """Yield the estimates of each series whose groups were modelled, from the stored errors."""
    stored = StoredModels.of(data)
    for row in data["group_models"].to_dict("records"):
        name = row["series"]
        series = _series(name, data, stored)
        errors = GroupProcess(
            unit_correlation=row["unit_correlation"],
            size=row["error_size"],
            restarts=tuple(map(int, row["restarts"].split())) if pd.notna(row["restarts"]) else (),
            cluster_share=row["cluster_share"],
            cluster_correlation=row["cluster_correlation"],
            drift=row["bias_drift"],
        )
        yield name, _estimates(row["model"], series, _groups(name, series), errors)[0]


def _series(name: str, data: ReleaseData, stored: StoredModels) -> _Series:
    survey, groups, estimates = data.surveys[name], data["rotation_groups"], data["estimates"]
    return _Series(
        survey=survey,
        fit=stored.fit(name, survey),
        error=stored.records[name].error,
        rows=groups[groups["series"] == name],
        stated=bool(estimates.loc[estimates["series"] == name, "se"].count()),
    )


def _outcomes(data: ReleaseData) -> dict[str, _ModelledGroups]:
    joint, stored = data.settings.joint, StoredModels.of(data)
    surveys = data.surveys
    joint.require_known_series(surveys, "joint")
    kinds = {name: joint.for_series(name).groups for name in sorted(surveys)}
    asked = [name for name, kind in kinds.items() if kind != "mean"]
    rows = set(data["rotation_groups"]["series"].unique())
    outcomes = {}
    for name in (name for name in asked if name not in rows):
        if name in joint.series or not rows:
            place = f"joint.series.{name}" if name in joint.series else "joint"
            raise InputError(
                f"{place}.groups is '{kinds[name]}', but {name} has no rotation groups. Give them "
                "in rotation_groups.csv, or remove the setting."
            )
        outcomes[name] = _kept(name, kinds[name], "it has no rotation groups")
    names = [name for name in asked if name in rows]
    tied = {*joint.areas, *(area for areas in joint.areas.values() for area in areas)}

    def model(name: str) -> _ModelledGroups:
        try:
            outcome = _modelled(name, kinds[name], _series(name, data, stored))
        except _Unsuited as reason:
            return _kept(name, kinds[name], str(reason))
        return outcome if name in tied else outcome._replace(grouped=None)

    return outcomes | dict(
        zip(names, data.workers.map(model, names, "modelling groups"), strict=True)
    )


def _kept(name: str, kind: str, reason: str) -> _ModelledGroups:
    message = f"{name} keeps its own model in place of the {kind} one: {reason}."
    return _ModelledGroups(None, {}, [Remark(name, None, "groups_not_modelled", message)])


def _groups(name: str, series: _Series) -> Groups:
    """Lay out the groups of the sampled periods, with errors shaped like the survey's."""
    survey, fit = series.survey, series.fit
    if not survey.sampled:
        raise _Unsuited("it has no sampling errors")
    cells, waves = group_arrays(series.rows, [name], survey.origin, len(survey.values))
    values = np.where(survey.errors[:, None] > 0, cells[..., 0], np.nan)
    level, scale = np.ones(len(values)), survey.smoothed_errors
    if _relative(values) and (survey.values > 0).any():
        floor = survey.values[survey.values > 0].min()
        level = np.maximum(signal_errors(fit)[0] if fit else survey.interpolated(), floor)
        scale = level * replace(survey, values=np.maximum(survey.values, floor)).smoothed_cv
    scale = scale * np.sqrt(np.isfinite(values).sum(axis=1))
    groups = Groups(values, waves, scale, level, series.stated)
    if obstacle := groups.obstacle():
        raise _Unsuited(obstacle)
    seen = groups.counts > 0
    if np.median(np.abs(groups.mean - survey.values)[seen] / survey.errors[seen]) > DISCREPANCY:
        raise _Unsuited(
            "the mean of its groups is far from its estimates. Each group must estimate the whole"
        )
    return groups


def _relative(values: Matrix) -> bool:
    return not (values < 0).any()


def _modelled(name: str, kind: str, series: _Series) -> _ModelledGroups:
    survey, groups, remarks = series.survey, _groups(name, series), []
    errors = estimate_errors(groups)
    try:
        grouped, biases, fell_back = _estimates(kind, series, groups, errors)
    except _Unsuited as reason:
        kind = "minimum-variance"
        message = f"{name} has the {kind} estimator in place of the panel model: {reason}."
        remarks.append(Remark(name, None, "panel_fallback", message))
        grouped, biases, fell_back = _estimates(kind, series, groups, errors)
    if fell_back:
        remarks.append(square_root_remark(name, kind))
    seen = groups.counts > 0
    if missed := int((~seen & (survey.errors > 0)).sum()):
        message = f"{name} has no groups in {missed} of its periods, and keeps its own model there."
        remarks.append(Remark(name, None, "partly_grouped", message))
    se = standard_errors(grouped.signal.signal)
    model = (
        name,
        kind,
        " ".join(map(str, errors.restarts)),
        int(seen.sum()),
        errors.correlation,
        errors.size,
        se[seen].sum() / survey.errors[seen].sum(),
        groups.lag,
        errors.replacement_correlation,
        errors.unit_correlation,
        errors.cluster_share,
        errors.cluster_correlation,
        errors.drift,
    )
    scale = "relative" if _relative(groups.values) else "additive"
    by_wave = zip(groups.wave_numbers, biases.mean, biases.se, strict=True)
    tables: dict[str, list[tuple[object, ...]]] = {
        "group_models": [model],
        "modelled_rotation_bias": [(name, wave, scale, *figures) for wave, *figures in by_wave],
    }
    if errors.drift:
        periods = [format_period(ordinal, survey.frequency) for ordinal in survey.ordinals.tolist()]
        tables["drifting_rotation_bias"] = [
            (name, periods[t], wave, scale, biases.path[t, at], biases.path_se[t, at])
            for t in np.flatnonzero(seen)
            for at, wave in enumerate(groups.wave_numbers)
        ]
        message = f"The biases of the waves of {name} drift. See drifting_rotation_bias."
        remarks.append(Remark(name, None, "drifting_waves", message, warns=False))
    signal = JointSignal(grouped.signal.mean, se, f"{kind} model of its rotation groups")
    return _ModelledGroups(signal, tables, remarks, grouped)


def _estimates(
    kind: str, series: _Series, groups: Groups, errors: GroupProcess
) -> tuple[Grouped, WaveBiases, bool]:
    """Return the estimates, the biases, and whether the square-root filter had to step in."""
    survey, regression = series.survey, GroupRegression(groups, errors)
    unbiased, ungrouped = Estimate.unbiased(regression.signal()), groups.counts == 0
    if kind == "panel":
        problem, fit = _panel(series.fit, groups, errors)
        signal, biases = problem.estimate(fit, unbiased), problem.biases(fit)
        fell_back, left = fit.filtered.fell_back, ungrouped & survey.observed
    else:
        signal, biases, fell_back, left = unbiased, regression.biases(), False, ungrouped
    if ungrouped.any():
        direct = survey_signal(survey, series.error)
        own = model_signal(series.fit) if series.fit else direct
        signal = signal.filled(left, Estimate.of(own))
        unbiased = unbiased.filled(ungrouped, Estimate.of(direct))
    return Grouped(unbiased, signal), biases, fell_back


def _panel(
    series_fit: Fit | None, groups: Groups, errors: GroupProcess
) -> tuple[PanelProblem, Fit]:
    """Refit the series' own structural model to its groups."""
    if series_fit is None:
        raise _Unsuited("it has no structural model")
    if series_fit.specification.log and (groups.mean <= 0).any():
        raise _Unsuited("its model is of logs, but the mean of its groups is not always positive")
    problem = PanelProblem.of(series_fit.problem.survey, series_fit.specification, groups, errors)
    fixed_variances = {name: series_fit.variances[name] for name in series_fit.specification.fixed}
    fit = best_of_starts(problem.maximise(fixed_variances))
    if not (fit.converged and fit.filtered.identified.all()):
        raise _Unsuited("its groups do not determine that model")
    return problem, fit
