"""Carry replicates through seasonal adjustment, and add the error in each seasonal."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.benchmarking.forcing import Forcing
from trueup.core.constraints.threads import each
from trueup.core.models.adjustment import Factors, seasonally_adjust
from trueup.core.models.adjustment_errors import AdjustedErrors, adjusted_errors, borrowed_errors
from trueup.core.models.calendar_choice import shrunk
from trueup.core.models.fitted import Fit
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.uncertainty.draws import Draws
from trueup.core.uncertainty.replicates import Replicates
from trueup.stages.adjust.by_model import tempered
from trueup.stages.adjust.factors import stored_factors
from trueup.stages.adjust.task import Task, tasks_of
from trueup.stages.data.comovement import as_they_move
from trueup.stages.data.hierarchy import Breakdown, within
from trueup.stages.data.panel import Panel
from trueup.stages.data.replicates import ADJUSTED_PARTS, TableErrors
from trueup.stages.data.showing import suppressed
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.models import Inherited, StoredModels, choose_model


class _Adjustment(NamedTuple):
    """How one series was adjusted. A `stored` model of None is one that was not kept.

    `factors` are those that were used, if they are not the model's own.
    """

    task: Task
    method: str
    values: Vector
    stored: Inherited | None
    factors: Factors | None


def carry(data: ReleaseData) -> TableErrors:
    """Return the two parts of the adjusted table's errors."""
    reconciled = data.errors("reconciled")
    panel, before = reconciled.panel, reconciled.survey
    survey, seasonal = before.like(), before.like()
    if not before.known.any():
        return TableErrors(panel, survey, seasonal)
    (values,), hidden = panel.arrays(data["adjusted"], "value"), suppressed(data, panel)
    draws = _seasonal_draws(data, panel, np.where(hidden, np.nan, values))

    def carry_into(cells: Mask, adjustments: Mapping[str, _Adjustment]) -> None:
        def carry_one(name: str) -> None:
            row = panel.rows[name]
            span = panel.span(row)
            parts = _carried(adjustments[name], before[row][span], draws[row][span], data.draws)
            for errors, part in zip((survey, seasonal), parts, strict=True):
                whole = errors[row]
                np.copyto(whole[span], part, where=cells[row, span, None])
                errors[row] = whole

        each(carry_one, adjustments)

    carry_into(~hidden, dict(_adjustments(data, panel, values, withheld=False)))
    if hidden.any():
        carry_into(hidden, dict(_adjustments(data, panel, values, withheld=True)))
    errors = TableErrors(panel, survey, seasonal)
    for part in errors.parts:
        part.known &= np.isfinite(values)
    errors.sum_parts(_summed(data, panel, values))
    return errors


def measure(data: ReleaseData) -> Made:
    """Give the table its standard errors."""
    if not data["reconciled"]["se"].count():
        return {}
    errors, columns = data.errors("adjusted"), ["se", "change_se", *ADJUSTED_PARTS.split()]
    measured = {name: errors.standard_errors[name][errors.panel.covered] for name in columns}
    return {"adjusted": data["adjusted"].assign(**measured)}


def _seasonal_draws(data: ReleaseData, panel: Panel, adjusted: Matrix) -> Replicates:
    """What one series' model takes for seasonal by mistake, so does one that moves with it."""
    draws = Replicates(len(panel.names), panel.length, data.draws.count)

    def draw(row: int) -> None:
        draws[row] = data.draws.unit(panel.names[row], "seasonal", panel.ordinals)

    each(draw, range(len(panel.names)))
    return draws.through(as_they_move(data, panel, adjusted))


def _adjustments(
    data: ReleaseData, panel: Panel, values: Matrix, *, withheld: bool
) -> Iterator[tuple[str, _Adjustment]]:
    """Read back how each series was adjusted. Nothing is stored of the withheld figures' models."""
    tasks = tasks_of(data, Panel.of(data["reconciled"]), withheld=withheld)
    effects = data["adjustment_regression_effects"]
    models = StoredModels(data["adjustment_models"], effects[effects["automatic"]])
    methods = data["adjustment_quality"].set_index("series")["method"].to_dict()
    table = data["factors"]
    forward = set(table.loc[table["forward"], "series"].unique())
    others = {
        task.name: task.series
        for task in tasks
        if task.name in forward or methods.get(task.name) not in ("model", "indirect")
    }
    factors = stored_factors(table, others) if others and not withheld else {}
    for task in tasks:
        row, record = panel.rows[task.name], models.records.get(task.name)
        stored, method = None, "model" if withheld else methods[task.name]
        if record and not withheld and record.trend not in ("none", "x13"):
            shape, end = models.specification(task.name), panel.origin + panel.length
            stored = Inherited(shape, record.variances, Arma(), "none", since=end)
        adjusted = values[row, panel.span(row)]
        used = None if method == "indirect" else factors.get(task.name)
        yield task.name, _Adjustment(task, method, adjusted, stored, used)


def _carried(
    adjustment: _Adjustment, errors: Matrix, draws: Matrix, source: Draws
) -> AdjustedErrors:
    task, method, adjusted, _, factors = adjustment
    series, parts = task.series, AdjustedErrors(errors, np.zeros(errors.shape))
    if method in ("supplied", "borrowed"):
        assert factors is not None
        if factors.multiplicative:
            ratios = adjusted / np.where(series.values != 0, series.values, np.nan)
            parts = parts._replace(survey=np.nan_to_num(ratios, nan=1.0)[:, None] * errors)
        if method == "borrowed":
            by_season = source.unit(task.name, "borrowed", np.arange(series.frequency))
            relative = borrowed_errors(factors.seasonal, series.frequency, by_season)
            parts = parts._replace(
                seasonal=np.nan_to_num(adjusted)[:, None] * relative[: len(errors)]
            )
    else:
        with suppress(np.linalg.LinAlgError):  # The series was then left as it was.
            if fit := _model(adjustment):
                parts = _by_model(adjustment, fit, errors, draws, source)
    first = (task.settings.year_start - 1 - series.origin) % series.frequency
    forcing = task.settings.force and Forcing.of(adjusted, series.values, series.frequency, first)
    if forcing:
        none = np.zeros(errors.shape)
        return AdjustedErrors(*map(forcing.carried, parts, (errors, none)))
    return parts


def _model(adjustment: _Adjustment) -> Fit | None:
    """Return the model that adjusted a series. X-13 has no errors, so ours stands in for it."""
    task, stored = adjustment.task, adjustment.stored
    fit = choose_model(task.name, task.exact, task.model, Arma(), stored).fit
    if fit is None:
        return None
    # Stored variances were already kept from zero.
    fit = replace(fit, known_cautious=fit.variances) if stored else Uncertainty(fit).cautious
    return tempered(task, fit)


def _by_model(
    adjustment: _Adjustment, fit: Fit, errors: Matrix, draws: Matrix, source: Draws
) -> AdjustedErrors:
    """Other factors than the model's own add their distance from those, as an error."""
    values = adjustment.task.series.values
    survey, seasonal = adjusted_errors(fit, values, adjustment.values, errors, draws)
    if adjustment.factors is not None:
        modelled = seasonally_adjust(fit, values, shrunk(fit)).values
        distance = np.nan_to_num(adjustment.factors.removed(values) - modelled)
        seasonal += distance[:, None] * source.unit("", "factors", np.zeros(1, dtype=np.int64))
    return AdjustedErrors(survey, seasonal)


def _summed(data: ReleaseData, panel: Panel, values: Matrix) -> Iterator[tuple[Breakdown, Mask]]:
    """Yield each breakdown with the periods in which its total was adjusted as its sum."""
    waiting = panel.arrays(data["adjusted"], "indirect")[0] == 1
    for breakdown in data.hierarchy.in_order():
        row, parts = panel.rows[breakdown.total], [panel.rows[name] for name in breakdown.parts]
        if waiting[row].any():
            weights = np.array([*breakdown.parts.values()])
            gaps = np.abs(weights @ values[parts] - values[row])
            here = waiting[row] & within(panel.ordinals, breakdown.periods)
            here &= gaps <= 1e-12 * (np.abs(weights) @ np.abs(values[parts]))
            waiting[row] &= ~here
            yield breakdown, here
