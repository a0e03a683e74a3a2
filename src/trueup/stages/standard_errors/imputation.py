"""Impute standard errors with variance functions, and record how."""

from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Indices, Mask, Matrix
from trueup.core.models.error_sizes import design_factors
from trueup.core.variance_functions import borrowing, choice
from trueup.messages import Text, quoted
from trueup.settings.standard_errors import StandardErrorSettings
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Made
from trueup.stages.execution.workers import Workers

_BATCH = 128


class Function(NamedTuple):
    """A row of `variance_functions`."""

    series: str
    form: str
    b0: float
    b1: float = np.nan
    b2: float = np.nan
    borrowed: float = 0.0
    error: float = np.nan
    held_out_error: float = np.nan


class Candidate(NamedTuple):
    """A row of `variance_function_candidates`."""

    series: str
    form: str
    held_out_error: float
    chosen: bool


class SetAside(NamedTuple):
    """A row of `standard_errors_set_aside`."""

    series: str
    period: str
    se: float
    predicted: float
    reason: str


@dataclass(frozen=True)
class Imputation:
    """The standard errors as given, and everything learnt of the missing ones so far."""

    panel: Panel
    values: Matrix
    given: Matrix
    settings: StandardErrorSettings
    predicted: Matrix
    functions: list[Function] = field(default_factory=list)
    candidates: list[Candidate] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    def settings_of(self, row: int) -> StandardErrorSettings:
        """Return one series' settings."""
        return self.settings.for_series(self.panel.names[row])

    def remark(self, row: int, flag: str, message: Text, *, warns: bool = True) -> None:
        """Add a remark that begins with the series' name."""
        name = self.panel.names[row]
        self.remarks.append(Remark(name, None, flag, f"{name} " + message, warns))

    def tables(self) -> Made:
        """Return the variance functions, their rivals and the standard errors left out of them."""
        by_series = attrgetter("series")
        return {
            "variance_functions": sorted(self.functions, key=by_series),
            "variance_function_candidates": sorted(self.candidates, key=by_series),
            "standard_errors_set_aside": sorted(self.set_aside, key=by_series),
        }


def impute(work: Imputation, incomplete: Mask, workers: Workers) -> None:
    """Predict the errors of the incomplete series: as a census, by a fit, or by borrowing."""
    known = (work.given > 0).sum(axis=1)
    # A zero figure has a zero error in any sample, so only other figures can show a census.
    shown = (work.values != 0) | ~(np.abs(work.values) > 0).any(axis=1, keepdims=True)
    census = (known == 0) & ((work.given == 0) & shown).any(axis=1)
    for row in np.flatnonzero(incomplete & census).tolist():
        work.predicted[row] = 0.0
        work.functions.append(Function(work.panel.names[row], "census", 0.0))
        message = "has only zeros for standard errors, and is taken to be a census throughout."
        work.remark(row, "census", message, warns=False)
    _fit(work, np.flatnonzero(incomplete & (known >= choice.FEWEST)), workers)
    _borrow(work, np.flatnonzero(incomplete & ~census & (known < choice.FEWEST)))
    for function in work.functions:
        _add_noise(work, work.panel.rows[function.series], function.error)


def _fit(work: Imputation, rows: Indices, workers: Workers) -> None:
    places = {name: place for place, name in enumerate(choice.NAMES)} | {"auto": choice.AUTOMATIC}

    def fit(batch: Indices) -> tuple[choice.VarianceFunctions, Matrix]:
        wanted = np.array([places[work.settings_of(row).form] for row in batch.tolist()])
        values, given = work.values[batch], work.given[batch]
        year = work.panel.frequency
        factors = np.array(
            [design_factors(*series, year) for series in zip(values, given, strict=True)]
        )
        fitted = choice.fit(values, given / factors, wanted)
        return replace(fitted, se=fitted.se * factors), factors

    batches = [rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH)]
    outcomes = workers.map(fit, batches, "Fitting variance functions")
    for batch, (fitted, factors) in zip(batches, outcomes, strict=True):
        work.predicted[batch] = fitted.se
        for place, row in enumerate(batch.tolist()):
            _record_fit(work, row, fitted, place)
            if steps := np.flatnonzero(np.diff(factors[place])).tolist():
                periods = ", ".join(work.panel.periods[t + 1] for t in steps)
                message = (
                    f"has standard errors that step in {periods}, as in a redesign. Each missing "
                    "one follows the design of its time, and the coefficients are the latest's."
                )
                work.remark(row, "se_redesign", message, warns=False)


def _record_fit(work: Imputation, row: int, fitted: choice.VarianceFunctions, place: int) -> None:
    name, form = work.panel.names[row], choice.NAMES[fitted.forms[place]]
    held_out = dict(zip(choice.NAMES, fitted.held_out_errors[place].tolist(), strict=True))
    b0, b1, b2 = fitted.coefficients[place].tolist()
    error = float(fitted.errors[place])
    work.functions.append(
        Function(name, form, b0, b1, b2, error=error, held_out_error=held_out[form])
    )
    work.candidates.extend(
        Candidate(name, rival, held_out[rival], rival == form) for rival in held_out
    )
    aside = np.flatnonzero(fitted.outlying[place] | fitted.influential[place]).tolist()
    for t in aside:
        reason = "outlying" if fitted.outlying[place, t] else "influential"
        se, predicted = work.given[row, t], fitted.se[place, t]
        work.set_aside.append(SetAside(name, work.panel.periods[t], se, predicted, reason))
    if aside:
        message = f"has {len(aside)} standard error(s) left out of its variance function."
        work.remark(row, "se_set_aside", message, warns=False)
    _note_refused_form(work, row, form)


def _borrow(work: Imputation, rows: Indices) -> None:
    if not len(rows):
        return
    allowed = np.array([work.settings_of(row).borrow for row in rows.tolist()])
    lenders = borrowing.lenders(work.values, work.given) if allowed.any() else None
    for batch, source in ((rows[allowed], lenders), (rows[~allowed], None)):
        borrowed = borrowing.borrow(work.values[batch], work.given[batch], source)
        work.predicted[batch] = borrowed.se
        for place, row in enumerate(batch.tolist()):
            _record_loan(work, row, borrowed, place)


def _record_loan(work: Imputation, row: int, borrowed: borrowing.Borrowed, place: int) -> None:
    constant, share = float(borrowed.constants[place]), float(borrowed.share[place])
    if np.isnan(constant):
        message = "has no standard errors and none was borrowed, so they stay blank."
        work.remark(row, "no_se", message, warns=work.settings_of(row).borrow)
        return
    relative = borrowed.relative[place]
    form = "constant-cv" if relative else "constant-se"
    error = float(borrowed.errors[place])
    work.functions.append(
        Function(work.panel.names[row], form, constant, borrowed=share, error=error)
    )
    given_count = int((work.given[row] > 0).sum())
    size = quoted(f"{constant:.2%}" if relative else f"{constant:.4g}", work.panel.names[row])
    level = ("a CV of " if relative else "a standard error of ") + size
    if given_count:
        weight = f", with a weight of {share:.0%} on other series" if share else ""
        said = f"has only {given_count} standard error(s), and was given " + level + f"{weight}."
    else:
        said = "has no standard errors, and was given " + level + " from other series."
    work.remark(row, "se_borrowed" if share else "few_se", said)
    _note_refused_form(work, row, form)


def _note_refused_form(work: Imputation, row: int, form: str) -> None:
    wanted = work.settings_of(row).form
    if wanted not in {"auto", form}:
        message = f"could not be fitted with the form {wanted}, so {form} was used."
        work.remark(row, "se_form_replaced", message)


def _add_noise(work: Imputation, row: int, spread: float) -> None:
    """Scatter predictions as Trujillo (2007, 4.6.1) does, but in the log, to keep them positive."""
    settings = work.settings_of(row)
    if settings.noise and spread > 0:
        span = work.panel.span(row)
        # The order of its first figures tells series apart, whatever their names, units and length.
        signature = np.argsort(work.values[row, span][:24], kind="stable").tolist()
        draws = np.random.default_rng([settings.seed, *signature]).normal(
            size=span.stop - span.start
        )
        work.predicted[row, span] *= np.exp(spread * draws)
