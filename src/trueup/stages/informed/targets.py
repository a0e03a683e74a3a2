"""Each series that has covariates, set up beside them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Vector
from trueup.core.covariates.related import Covariate, Related
from trueup.core.models.scales import Levels, Logs
from trueup.core.models.survey import Survey
from trueup.periods import parse_period
from trueup.stages.data.pooled import SMOOTHING_METHODS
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
    covariate is `confidential`, so is all that the model says of them.
    """

    name: str
    like: str
    scale: Logs | Levels
    covariates: Mapping[str, Covariate]
    leaves: Mapping[str, Vector]
    confidential: bool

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

    def slope(self, levels: Vector) -> Vector:
        """Return the derivative of a signal with respect to its values on that scale."""
        return np.full(len(levels), self.scale.unit) if isinstance(self.scale, Levels) else levels


class _Surveyed(NamedTuple):
    survey: Survey
    like: str
    leaves: dict[str, Vector]


def targets(data: ReleaseData) -> tuple[list[Target], list[Remark]]:
    """List the totals that have covariates, highest first, and then the other series."""
    given = {str(name): rows for name, rows in data["covariates"].groupby("series")}
    names = {name: set(rows["covariate"].unique()) for name, rows in given.items()}
    totals = [total for total in reversed(data.hierarchy.upwards) if total in given]
    stored, listed, remarks = StoredModels.of(data), [], []
    benchmarked = set(data["benchmarks"]["series"].unique())
    for name in (*totals, *sorted(given.keys() - set(totals))):
        surveyed = _surveyed(name, data)
        if surveyed is None and name in benchmarked:
            continue  # Its covariates serve its disaggregation.
        if reason := _obstacle(name, surveyed, data, stored):
            if not data.settings.benchmark.for_series(name).traits.takes_covariates:
                remarks.append(_unused(name, "covariates of", reason))
            continue
        assert surveyed is not None
        settings = data.settings.model.for_series(name)
        scale = cell_scale(surveyed.survey, stored.records[surveyed.like], settings)
        covariates = {}
        for covariate, rows in given[name].groupby("covariate"):
            which = f"covariate {covariate} of"
            if _covered(name, str(covariate), names, data) and surveyed.leaves:
                reason = "its parts have that covariate, and their sum tells nothing more"
                remarks.append(_unused(name, which, reason)._replace(warns=False))
            elif (usable := _covariate(rows, scale)) is None:
                reason = (
                    f"it has fewer than {FEWEST} values in that series' periods, or is constant"
                )
                remarks.append(_unused(name, which, reason))
            else:
                covariates[str(covariate)] = usable
        if covariates:
            secret = bool(given[name]["confidential"].any())
            listed.append(Target(name, surveyed.like, scale, covariates, surveyed.leaves, secret))
    return listed, remarks


def _unused(name: str, which: str, reason: str) -> Remark:
    return Remark(
        name, None, "covariate_unused", f"No use is made of the {which} {name}: {reason}."
    )


def _covered(total: str, covariate: str, names: Mapping[str, set[str]], data: ReleaseData) -> bool:
    """Say whether every part in some breakdown has a covariate, itself or through its own parts."""
    return any(
        all(
            covariate in names.get(part, ()) or _covered(part, covariate, names, data)
            for part in parts
        )
        for parts in data.hierarchy.totals.get(total, {}).values()
    )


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
        method = data.settings.benchmark.for_series(series).method
        if method not in SMOOTHING_METHODS:
            return f"the benchmarking method of {series}, {method}, does not use its signal"
    survey = surveyed.survey
    if not stored.has_model(surveyed.like) or survey.opened.count < FEWEST:
        return "it has too little to model"
    return ""


def _covariate(rows: pd.DataFrame, scale: Logs | Levels) -> Covariate | None:
    """Put a covariate on the survey's periods, in logs if both it and the survey can be."""
    survey = scale.survey
    values, firsts, width = _by_periods(rows, survey.frequency)
    closed = survey.ordinals[survey.closed]
    kept = ~(np.isin(firsts, closed) & (width == 1))
    values, firsts = values[kept], firsts[kept]
    inside = values[(firsts >= survey.origin) & (firsts <= survey.ordinals[-1])]
    if len(inside) < FEWEST or np.ptp(inside) == 0:
        return None
    if isinstance(scale, Logs) and values.min() >= 0:
        offset = 0.0 if values.all() else values[values > 0].min() / 2
        return Covariate(np.log(values + offset), firsts, width)
    year = min(survey.frequency // width, len(inside) // 2)
    unit = np.std(inside[year:] - inside[:-year]) or np.std(inside)
    return Covariate(values * YEARLY_CHANGE / unit, firsts, width)


def _by_periods(rows: pd.DataFrame, frequency: int) -> tuple[Vector, Indices, int]:
    """Return the values, their first periods and their width. Months make whole quarters."""
    periods = [parse_period(period) for period in rows["period"]]
    ordinals, values = np.array([period.ordinal for period in periods]), rows["value"].to_numpy()
    if periods[0].frequency <= frequency:
        width = frequency // periods[0].frequency
        return values, ordinals * width, width
    months = periods[0].frequency // frequency
    quarters, places, counts = np.unique(
        ordinals // months, return_inverse=True, return_counts=True
    )
    whole = counts == months
    return np.bincount(places, values)[whole] / months, quarters[whole], 1
