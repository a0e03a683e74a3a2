"""Each series that has covariates, set up beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.covariates.movements import Movements
from trueup.core.covariates.related import Covariate, Related
from trueup.core.models.scales import Levels, Logs
from trueup.core.models.survey import Survey
from trueup.stages.data.indicators import CovariateRows
from trueup.stages.data.remarks import Remark
from trueup.stages.data.totals import OTHER_SOURCES
from trueup.stages.data.view import ReleaseData
from trueup.stages.models import YEARLY_CHANGE, StoredModels, as_cell, cell_scale

FEWEST = 4
"""The values that a covariate must have in its series' periods."""
YEARS_AHEAD = 2
"""How far beyond the survey a covariate is read."""


@dataclass(frozen=True)
class Target:
    """A series with its `covariates`, in the order of its model.

    A total has the weights of its `leaves` by period, and is modelled `like` one of them. If any
    covariate is `confidential`, so is all that the model says of them. A total that is `kept`
    stays where its own covariates put it, whatever those of its parts do.
    """

    name: str
    like: str
    scale: Logs | Levels
    covariates: Mapping[str, Covariate]
    leaves: Mapping[str, Vector]
    confidential: bool = False
    kept: bool = False

    @property
    def ordinals(self) -> range:
        """The series' own periods."""
        survey = self.scale.survey
        return range(survey.origin, survey.origin + len(survey.values))

    def arranged(self, leads: Mapping[str, int]) -> "Target":
        """Put the covariates in the order of their `leads`, and give them those."""
        covariates = {name: replace(self.covariates[name], lead=leads[name]) for name in leads}
        return replace(self, covariates=covariates)

    def related(self, stored: StoredModels, horizon: int = 0) -> Related:
        """Return the model's data, as far as the covariates run and for at least a `horizon`."""
        own, frequency = self.ordinals, self.scale.survey.frequency
        ahead = max(covariate.stop for covariate in self.covariates.values()) - own.stop
        stop = own.stop + max(horizon, min(ahead, YEARS_AHEAD * frequency))
        cell = as_cell(self.like, self.scale, stored, range(own.start, stop))
        return Related(cell, [*self.covariates.values()], own.start, frequency)

    def on_scale(self, levels: Vector) -> Vector:
        """Put a signal on the model's scale. It is NaN where it has no log."""
        if isinstance(self.scale, Levels):
            return levels / self.scale.unit
        return np.log(np.where(levels > 0, levels, np.nan))

    def divisors(self, levels: Vector) -> Vector:
        """Return what puts a signal's errors on that scale. A closed period's become zero."""
        slope = self.slope(levels)
        return np.where(slope > 0, slope, np.inf)

    def slope(self, levels: Vector) -> Vector:
        """Return the derivative of a signal with respect to its values on that scale."""
        return np.full(len(levels), self.scale.unit) if isinstance(self.scale, Levels) else levels


class _Surveyed(NamedTuple):
    survey: Survey
    like: str
    leaves: dict[str, Vector]


def targets(data: ReleaseData) -> tuple[list[Target], list[Remark]]:
    """List the totals that have covariates, and then the other series, the largest first."""
    given, stored = CovariateRows.by_series(data["covariates"]), StoredModels.of(data)
    benchmarked, listed, remarks = set(data["benchmarks"]["series"].unique()), {}, []
    for name, rows in given.items():
        surveyed = _surveyed(name, data)
        if surveyed is None and name in benchmarked:
            continue  # Its covariates serve its disaggregation.
        if reason := _obstacle(name, surveyed, data, stored):
            remarks.append(_unused(name, "covariates of", reason))
            continue
        assert surveyed is not None
        target, covariates = _bare(name, surveyed, data, stored), {}
        survey = surveyed.survey.extended(YEARS_AHEAD * surveyed.survey.frequency)
        kind = data.settings.benchmark.for_series(name).kind
        for covariate, placed in rows.placed(survey, kind).items():
            if isinstance(usable := _on_scale(placed.readings, target.scale), str):
                remarks.append(_unused(name, f"covariate {covariate} of", usable))
            else:
                covariates[covariate] = usable
        if covariates:
            listed[name] = replace(
                target, covariates=covariates, confidential=bool(rows.confidential)
            )
    listed = _with_totals_kept(listed, data, stored, remarks)
    return sorted(listed.values(), key=_rank), remarks


def _rank(target: Target) -> tuple[int, float]:
    """The order of the steps matters where they overlap, so it must not go by names."""
    return -len(target.leaves), -float(np.nanmean(np.abs(target.scale.survey.values)))


def _bare(name: str, surveyed: _Surveyed, data: ReleaseData, stored: StoredModels) -> Target:
    settings = data.settings.model.for_series(name)
    scale = cell_scale(surveyed.survey, stored.records[surveyed.like], settings)
    return Target(name, surveyed.like, scale, {}, surveyed.leaves)


def _unused(name: str, which: str, reason: str, *, warns: bool = True) -> Remark:
    message = f"The signal makes no use of the {which} {name}: {reason}."
    return Remark(name, None, "covariate_unused", message, warns)


def _with_totals_kept(
    listed: dict[str, Target], data: ReleaseData, stored: StoredModels, remarks: list[Remark]
) -> dict[str, Target]:
    """Let the highest total whose parts all have a covariate judge what they have in common.

    Covariates stray from their series together. Each noisy cell would follow, and so take their
    total further than its own precise estimates allow. Lower totals' covariates add nothing.
    """
    leaves, covered = data.hierarchy.leaves, {}
    for total, cells in leaves.items():
        if cells.keys() <= listed.keys():
            covered[total] = set.intersection(*(set(listed[cell].covariates) for cell in cells))
    covered = {total: names for total, names in covered.items() if names}
    listed, taken = dict(listed), set[str]()

    def rank(total: str) -> tuple[float, ...]:
        sizes = (_rank(listed[cell])[1] for cell in leaves[total])
        return -len(leaves[total]), total not in listed, sum(sizes)

    for total in sorted(covered, key=rank):
        parts, own = [listed[part] for part in leaves[total]], listed.pop(total, None)
        surveyed = _surveyed(total, data)
        if len(parts) > 1 and taken.isdisjoint(leaves[total]) and surveyed:
            taken |= leaves[total].keys()
            target = own or _bare(total, surveyed, data, stored)
            means = {name: _mean(name, parts, leaves[total]) for name in sorted(covered[total])}
            covariates = {name: mean for name, mean in means.items() if mean}
            covariates.update(target.covariates)
            secret = any(member.confidential for member in (target, *parts))
            if covariates and not _obstacle(total, surveyed, data, stored):
                listed[total] = replace(
                    target, covariates=covariates, confidential=secret, kept=True
                )
        elif own:
            reason = "its parts have that covariate, and their sum tells nothing more"
            for name in sorted(covered[total] & own.covariates.keys()):
                remarks.append(_unused(total, f"covariate {name} of", reason, warns=False))
            if rest := {
                name: own.covariates[name] for name in own.covariates.keys() - covered[total]
            }:
                listed[total] = replace(own, covariates=rest)
    return listed


def _mean(name: str, parts: Sequence[Target], weights: Mapping[str, float]) -> Covariate | None:
    """Average the parts' covariates by the parts' sizes, in the periods that all of them have."""
    covariates = [part.covariates[name] for part in parts]
    if len({covariate.width for covariate in covariates}) > 1:
        return None
    values = pd.concat([pd.Series(own.values, own.firsts) for own in covariates], axis=1).dropna()
    sizes = np.array([weights[part.name] * np.nanmean(part.scale.survey.values) for part in parts])
    if len(values) < FEWEST or not sizes.any():
        return None
    values = values.sort_index()
    mean = values.to_numpy() @ sizes / np.abs(sizes).sum()
    return Covariate(mean, values.index.to_numpy(), covariates[0].width)


def _surveyed(name: str, data: ReleaseData) -> _Surveyed | None:
    """Return a series' own estimates, or the sum of its parts' unless it is from their sample."""
    surveys, panel = data.surveys, data.panel
    parts = data.hierarchy.leaves.get(name)
    if not (parts and parts.keys() <= surveys.keys()):
        return _Surveyed(surveys[name], name, {}) if name in surveys else None
    rows, weights = (
        [panel.rows[part] for part in parts],
        data.hierarchy.weights(name, panel.ordinals),
    )
    counted = np.array([weights[part] for part in parts])
    whole = np.flatnonzero(counted.any(axis=0) & (panel.covered[rows] | (counted == 0)).all(axis=0))
    if not len(whole):
        return None
    span, like = slice(int(whole[0]), int(whole[-1]) + 1), name
    if name in surveys and name not in data.totals.ever(OTHER_SOURCES):
        survey = surveys[name].during(range(panel.origin + span.start, panel.origin + span.stop))
        span = slice(
            survey.origin - panel.origin, survey.origin - panel.origin + len(survey.values)
        )
    else:
        values, se = (
            np.where(counted != 0, counted * array[rows], 0.0)[:, span]
            for array in panel.arrays(data["standard_errors"], "value", "se")
        )
        survey = Survey(
            values.sum(axis=0),
            np.linalg.norm(se, axis=0),
            panel.frequency,
            panel.origin + span.start,
        )
        sizes = np.nansum(se**2, axis=1), np.nansum(np.abs(values), axis=1)
        like = max(zip(*sizes, parts, strict=True))[-1]
    leaves = {part: weights[part][span] for part in parts}
    return _Surveyed(survey, like, leaves) if survey.count else None


def _obstacle(
    name: str, surveyed: _Surveyed | None, data: ReleaseData, stored: StoredModels
) -> str:
    if surveyed is None:
        return "neither it nor all of its parts have estimates"
    for series in surveyed.leaves or [name]:
        if not data.settings.model.for_series(series).smooth:
            return f"model.smooth is false for {series}"
    survey = surveyed.survey
    if not stored.has_model(surveyed.like) or survey.opened.count < FEWEST:
        return "it has too little to model"
    return ""


def _on_scale(readings: Benchmarks, scale: Logs | Levels) -> Covariate | str:
    """Take logs if both the covariate and the survey can have them, or say why it is of no use."""
    survey = scale.survey
    closed = np.append(0, survey.closed.cumsum())
    ends = np.minimum([readings.first, readings.last + 1], len(survey.values))
    readings = readings.where(closed[ends[0]] == closed[ends[1]])
    values, firsts = readings.values, survey.origin + readings.first
    if np.count_nonzero(readings.first < len(survey.values)) < FEWEST:
        return f"it has fewer than {FEWEST} values in that series' periods"
    movements = Movements.of(values, firsts, survey.frequency)
    if movements.stands_still:
        return "it seldom changes, apart from any seasonal. Give it in model.regressors instead"
    width = int(readings.counts[0])
    if isinstance(scale, Logs) and values.min() >= 0:
        offset = 0.0 if values.all() else values[values > 0].min() / 2
        return Covariate(np.log(values + offset), firsts, width)
    unit = movements.yearly if np.ptp(firsts) > 2 * survey.frequency else float(np.std(values))
    return Covariate(values * YEARLY_CHANGE / (unit or float(np.std(values))), firsts, width)
