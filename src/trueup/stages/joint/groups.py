"""Signals from a series' rotation groups, in place of one from their mean."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Indices, Matrix
from trueup.core.models.fitted import Fit, best_of_starts
from trueup.core.models.signal import Signal, model_signal, signal_errors
from trueup.core.models.survey import Survey
from trueup.core.panels.groups import (
    GroupProcess,
    GroupRegression,
    Groups,
    estimate_errors,
    standard_errors,
)
from trueup.core.panels.panel_model import PanelProblem
from trueup.errors import InputError
from trueup.stages.data.design import group_arrays
from trueup.stages.data.remarks import Remark, square_root_remark
from trueup.stages.data.view import ReleaseData
from trueup.stages.joint.signals import JointResults, JointSignal
from trueup.stages.models import StoredModels

DISCREPANCY = 3.0
"""How many standard errors the estimates may typically lie from the mean of their groups."""


class _Unsuited(Exception):
    """A series does not suit the model that was asked for, for the reason given."""


class _ModelledGroups(NamedTuple):
    signal: JointSignal | None
    fits: list[tuple[object, ...]]
    biases: list[tuple[object, ...]]
    remarks: list[Remark]


def run(data: ReleaseData) -> JointResults:
    """Model the groups of each series whose `joint.groups` asks for it."""
    wanted = data.settings.joint.groups != "mean" or data.settings.joint.series
    outcomes = _outcomes(data) if wanted else {}
    tables = {
        "group_models": [row for outcome in outcomes.values() for row in outcome.fits],
        "modelled_rotation_bias": [row for outcome in outcomes.values() for row in outcome.biases],
    }
    signals = {name: outcome.signal for name, outcome in outcomes.items() if outcome.signal}
    remarks = [remark for outcome in outcomes.values() for remark in outcome.remarks]
    return JointResults(signals, tables, remarks, unsuited=outcomes.keys() - signals.keys())


def _outcomes(data: ReleaseData) -> dict[str, _ModelledGroups]:
    joint, stored = data.settings.joint, StoredModels.of(data)
    surveys = data.surveys
    joint.require_known_series(surveys, "joint")
    kinds = {name: joint.for_series(name).groups for name in sorted(surveys)}
    asked = [name for name, kind in kinds.items() if kind != "mean"]
    rows = {
        str(name): series_rows for name, series_rows in data["rotation_groups"].groupby("series")
    }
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

    def model(name: str) -> _ModelledGroups:
        survey = surveys[name]
        fit = stored.fit(name, survey)
        values, waves = group_arrays(rows[name], [name], survey.origin, len(survey.values))
        try:
            return _modelled(
                name, kinds[name], survey, fit, _groups(values[..., 0], waves, survey, fit)
            )
        except _Unsuited as reason:
            return _kept(name, kinds[name], str(reason))

    return outcomes | dict(
        zip(names, data.workers.map(model, names, "modelling groups"), strict=True)
    )


def _kept(name: str, kind: str, reason: str) -> _ModelledGroups:
    message = f"{name} keeps its own model in place of the {kind} one: {reason}."
    return _ModelledGroups(None, [], [], [Remark(name, None, "groups_not_modelled", message)])


def _groups(values: Matrix, waves: Indices, survey: Survey, fit: Fit | None) -> Groups:
    """Lay out the groups of the sampled periods, with errors shaped like the survey's."""
    if not survey.sampled:
        raise _Unsuited("it has no sampling errors")
    values = np.where(survey.errors[:, None] > 0, values, np.nan)
    level, scale = np.ones(len(values)), survey.smoothed_errors
    if _relative(values) and (survey.values > 0).any():
        floor = survey.values[survey.values > 0].min()
        level = np.maximum(signal_errors(fit)[0] if fit else survey.interpolated(), floor)
        scale = level * replace(survey, values=np.maximum(survey.values, floor)).smoothed_cv
    groups = Groups(values, waves, scale * np.sqrt(np.isfinite(values).sum(axis=1)), level)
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


def _modelled(
    name: str, kind: str, survey: Survey, fit: Fit | None, groups: Groups
) -> _ModelledGroups:
    errors, remarks = estimate_errors(groups), []
    regression = GroupRegression(groups, errors)
    signal, bias = regression.signal(), regression.bias()
    if kind == "panel":
        try:
            signal, bias, fell_back = _panel(fit, groups, errors)
        except _Unsuited as reason:
            kind = "minimum-variance"
            message = f"{name} has the {kind} estimator in place of the panel model: {reason}."
            remarks.append(Remark(name, None, "panel_fallback", message))
        else:
            if fell_back:
                remarks.append(square_root_remark(name, kind))
    seen = groups.counts > 0
    ungrouped = survey.observed & ~seen
    value, se = (
        np.where(ungrouped, np.nan, signal.mean),
        np.where(ungrouped, np.nan, standard_errors(signal)),
    )
    if missed := int((ungrouped & (survey.errors > 0)).sum()):
        message = f"{name} has no groups in {missed} of its periods, and keeps its own model there."
        remarks.append(Remark(name, None, "partly_grouped", message))
    restarts, ratio = (
        " ".join(map(str, errors.restarts)),
        se[seen].sum() / survey.errors[seen].sum(),
    )
    scale = "relative" if _relative(groups.values) else "additive"
    by_wave = zip(groups.wave_numbers, bias.mean, standard_errors(bias), strict=True)
    return _ModelledGroups(
        JointSignal(value, se, f"{kind} model of its rotation groups"),
        [(name, kind, restarts, int(seen.sum()), errors.correlation, errors.size, ratio)],
        [(name, wave, scale, amount, error) for wave, amount, error in by_wave],
        remarks,
    )


def _panel(
    series_fit: Fit | None, groups: Groups, errors: GroupProcess
) -> tuple[Signal, Signal, bool]:
    """Refit the series' own structural model to its groups.

    Return the signal, the biases, and whether the square-root filter had to step in.
    """
    if series_fit is None:
        raise _Unsuited("it has no structural model")
    if series_fit.specification.log and (groups.mean <= 0).any():
        raise _Unsuited("its model is of logs, but the mean of its groups is not always positive")
    problem = PanelProblem.of(series_fit.problem.survey, series_fit.specification, groups, errors)
    fixed_variances = {name: series_fit.variances[name] for name in series_fit.specification.fixed}
    fit = best_of_starts(problem.maximise(fixed_variances))
    if not (fit.converged and fit.filtered.identified.all()):
        raise _Unsuited("its groups do not determine that model")
    return model_signal(fit), problem.bias(fit), fit.filtered.fell_back
