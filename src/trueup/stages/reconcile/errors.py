"""Carry replicates through disaggregation, back-casting, reconciliation and the window."""

import numpy as np

from trueup.core.constraints.threads import each
from trueup.core.movements import Errors
from trueup.core.uncertainty.draws import Draws
from trueup.core.uncertainty.roots import root
from trueup.stages.benchmark import benchmark_draws
from trueup.stages.data.layout import Layout
from trueup.stages.data.replicates import TableErrors
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.data.window import with_closed_errors
from trueup.stages.reconcile import by_model, classical
from trueup.stages.reconcile.backcasts import History
from trueup.stages.reconcile.split import SplitPart
from trueup.stages.reconcile.whole_table import WholeTable


def carry(given: ReleaseData) -> TableErrors:
    """Return the errors of the table that adds up."""
    if not _has_errors(given):
        return TableErrors.none(Layout.of(given["reconciled"], given.hierarchy).panel, given.draws)
    table = WholeTable.of(given)
    data, errors = table.data, _before_reconciling(table, given.errors("benchmarked"))
    panel, modelled = errors.panel, data.settings.reconcile.method == "model"
    if modelled:
        reconciler = by_model.reconciler_of(data, table.priors, table.split)
        errors = TableErrors(panel, reconciler.carry(errors.survey))
    else:
        errors = classical.carry(data, errors)
    for part in table.parts.models if modelled else ():
        # A total without standard errors still leaves its parts the errors of their shares.
        errors.survey.known[panel.rows[part.series]] = part.method == "model"
    errors.survey.known &= np.isfinite(panel.arrays(given["reconciled"], "value")[0])
    errors.add(panel.arrays(given["window_shifts"], "shift")[0], given.draws, "window")
    return errors


def measure(data: ReleaseData) -> Made:
    """Give the table its standard errors. A series that nothing moved keeps its exact ones."""
    table = data["reconciled"]
    if _has_errors(data):
        before, after = data.errors("benchmarked"), data.errors("reconciled")
        panel = after.panel
        rows = [panel.rows[name] for name in before.panel.names]
        new = np.array([after.standard_errors[column] for column in Errors._fields])
        old = np.full(new.shape, np.nan)
        old[:, rows] = [before.standard_errors[column] for column in Errors._fields]
        unmoved = np.isclose(new, old, rtol=1e-5, atol=0, equal_nan=True).all(axis=(0, 2))
        new[:, unmoved] = np.array(panel.arrays(data["benchmarked"], *Errors._fields))[:, unmoved]
        table = table.assign(**dict(zip(Errors._fields, new[:, panel.covered], strict=True)))
    return {"reconciled": with_closed_errors(data, "reconciled", table, Errors._fields)}


def _has_errors(data: ReleaseData) -> bool:
    return bool(data["benchmarked"]["se"].count() or len(data["disaggregation_models"]))


def _before_reconciling(table: WholeTable, benchmarked: TableErrors) -> TableErrors:
    """Lay the benchmarked errors over the whole table, with those of all that it adds."""
    data = table.data
    errors = TableErrors.none(data.layout.panel, data.draws)

    def copy(row: int) -> None:
        new = errors.panel.rows[benchmarked.panel.names[row]]
        errors.survey[new], errors.survey.known[new] = (
            benchmarked.survey[row],
            benchmarked.survey.known[row],
        )

    each(copy, np.flatnonzero(benchmarked.survey.known.any(axis=1)).tolist())
    for name in table.evidence:
        assert benchmarked.unsmoothed is not None
        if benchmarked.unsmoothed.survey.known[benchmarked.panel.rows[name]].any():
            errors.put(name, benchmarked.unsmoothed.of(name))
    for part in table.parts.splits:
        _disaggregate(part, errors, data.draws)
    for history in table.longer.histories:
        _backcast(history, errors, data.draws)
    return errors


def _disaggregate(part: SplitPart, errors: TableErrors, draws: Draws) -> None:
    name, panel = part.model.series, errors.panel
    span = panel.span(panel.rows[name])
    part_errors = root(part.departures.covariance) @ draws.unit(
        name, "signal", panel.ordinals[span]
    )
    for source, share in part.inherited.items():
        part_errors += share * errors.survey[panel.rows[source]][span]
    benchmarks = benchmark_draws(name, part.departures.benchmarks, panel.origin + span.start, draws)
    errors.put(name, part.departures.carried(part_errors, benchmarks, np.zeros((0, draws.count))))


def _backcast(history: History, errors: TableErrors, draws: Draws) -> None:
    panel, past = errors.panel, history.past
    row = panel.rows[history.name]
    series_errors = errors.survey[row]
    first_year = series_errors[past.stop :][: panel.frequency].sum(axis=0) / history.first_year
    series_errors[past] = np.outer(history.scale, first_year)
    series_errors[past] += root(history.covariance) @ draws.unit(
        history.name, "share", panel.ordinals[past]
    )
    for source in history.sources:
        series_errors[past] += history.shares[:, None] * errors.survey[panel.rows[source]][past]
    errors.survey[row], errors.survey.known[row, past] = (
        series_errors,
        errors.survey.known[row, past.stop],
    )
