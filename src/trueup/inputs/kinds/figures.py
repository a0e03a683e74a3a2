"""Tables of estimates and of benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Vector
from trueup.errors import InputError
from trueup.inputs import limits
from trueup.inputs.cells import dates
from trueup.inputs.cells.marks import Mark, in_words
from trueup.inputs.cells.names import names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.kinds.availability import available_months
from trueup.inputs.kinds.spec import InputSpec
from trueup.inputs.layouts import columns as layouts
from trueup.inputs.layouts.columns import CONTRIBUTORS
from trueup.inputs.layouts.mark_columns import on_labels
from trueup.inputs.problems import Problems, gathering
from trueup.inputs.source import Labels, Source, first, provenance
from trueup.periods import MONTHLY, format_period

_WHERE_GIVEN = ("seasonally_adjusted", *CONTRIBUTORS)
_NUMBERS = ("value", "se", "cv", "alterability", *_WHERE_GIVEN)
# No survey publishes a table whose typical error is half the figure; many publish CVs of 0.6%.
_LARGEST_TYPICAL_CV = 0.5
_DOUBTFUL_TYPICAL_CV = 0.2
# Published CVs are rounded, usually to a tenth of one per cent, and so are standard errors.
_CV_ROUNDING = 0.0005
_SE_ROUNDING = 0.05


@dataclass(frozen=True)
class CheckedFigures:
    """Checked estimates or benchmarks. `order` lists the entries to keep, by series and period."""

    source: Source
    series: Labels
    periods: Labels
    numbers: dict[str, Vector]
    marks: Indices
    order: Indices
    available: Labels | None

    def as_given(self) -> pd.DataFrame:
        """Return the table with the columns that the user gave."""
        return self._table(self.numbers, {}, (Mark.MISSING, Mark.SECONDARY))

    def complete(self) -> pd.DataFrame:
        """Return the table with every column, `cv` turned into `se`, and each row's origin."""
        value = self.numbers["value"]
        absent = np.full(len(value), np.nan)
        se = self.numbers.get("se", absent)
        if "cv" in self.numbers:
            cv = self.numbers["cv"]
            # A CV says nothing of the error of a zero, and a zero error would claim a census.
            implied = np.where((value == 0) & (cv != 0), np.nan, cv * np.abs(value))
            se = np.where(np.isnan(se), implied, se)
        alterability = self.numbers.get("alterability", absent)
        columns = {"value": value, "se": se, "alterability": alterability}
        columns |= {it: own for it, own in self.numbers.items() if it in _WHERE_GIVEN}
        return self._table(
            columns,
            {**provenance(self.source, self.order)},
            (Mark.PUBLIC, Mark.MISSING, Mark.SECONDARY),
        )

    def _table(
        self, columns: dict[str, Vector], extra: dict[str, object], told: tuple[Mark, ...]
    ) -> pd.DataFrame:
        """The column `disclosure` is added only if some mark has to be `told` in words."""
        keys = {"series": self.series.take(self.order), "period": self.periods.take(self.order)}
        cells: dict[str, object] = {name: column[self.order] for name, column in columns.items()}
        marks = self.marks[self.order]
        if "confidential" in self.source.columns or (marks >= Mark.SECONDARY).any():
            cells["confidential"] = marks >= Mark.SECONDARY
        if np.isin(marks, told).any():
            cells["disclosure"] = pd.Index([it.word for it in Mark], dtype="str").take(marks)
        if self.available is not None:
            extra = {"available": self.available.take(self.order), **extra}
        return pd.DataFrame({**keys, **cells, **extra}, copy=False)


def estimates(source: Source) -> CheckedFigures:
    """Check a table of estimates. A row with a blank value stays: its period is still covered."""
    if not len(source.rows):
        raise InputError(f"{source.name} has no rows. Add one for each series and period.")
    figures = _checked(source, dates.periods)
    if np.isnan(figures.numbers["value"]).all():
        raise InputError(f"{source.name}: every value is blank. Fill in the value column.")
    return figures


def benchmarks(source: Source) -> CheckedFigures:
    """Check a table of benchmarks. A row with a blank value is dropped."""
    figures = _checked(source, dates.spans)
    blank = np.isnan(figures.numbers["value"])
    if blank.any():
        source.remarks.append(f"{source.name}: left out {blank.sum()} row(s) with a blank value.")
    order = figures.order[~blank[figures.order]]
    return replace(figures, order=order)


def _checked(source: Source, read_periods: Callable[[Source, Problems], Labels]) -> CheckedFigures:
    limits.require_cells(source.name, len(source.rows), len(source.columns))
    with gathering(source) as problems:
        series, periods = names(source, "series", problems), read_periods(source, problems)
        marks = gathered_marks(source)
        marks[on_labels(np.array(series.texts, dtype=object))[series.codes]] = Mark.CONFIDENTIAL
        columns = numbers(source, _NUMBERS, problems, marks)
        marks[(marks == Mark.MISSING) & np.isfinite(columns["value"])] = Mark.NONE
        keys = series.codes * len(periods.texts) + periods.codes
        available, remedy = None, "Keep one row for each series and period."
        if "available" in source.columns:
            each = available_months(source, periods, problems)
            months, codes = np.unique(each, return_inverse=True)
            available = Labels.of(codes, [format_period(it, MONTHLY) for it in months.tolist()])
            keys = keys * len(available.texts) + available.codes
            remedy = "Keep one of them, or make them available in different months."
        order = np.argsort(keys, kind="stable")
        repeated = np.zeros(len(keys), dtype=bool)
        repeated[order[1:]] = np.diff(keys[order]) == 0
        problems.add_each(
            repeated & series.each(bool, bool) & periods.each(bool, bool),  # Unreadable is blank.
            lambda entry: (
                f"{series[entry]} {periods[entry]} is a duplicate of row "
                f"{source.rows[first(keys == keys[entry])]}. {remedy}"
            ),
        )
        for name in ("se", "cv", "alterability", "contributors"):
            if name in columns:
                _check_sign(name, columns[name], problems)
        if "cv" in columns:
            _check_cv(source, columns, problems)
    if (marks >= Mark.SECONDARY).any():
        source.remarks.append(f"{source.name}: some figures are marked confidential.")
    return CheckedFigures(source, series, periods, columns, marks, order, available)


def gathered_marks(source: Source) -> Indices:
    """Return the marks that the layout has gathered."""
    if "disclosure" not in source.columns:
        return np.zeros(len(source.rows), dtype=np.int64)
    codes, words = source.distinct("disclosure")
    return np.array([in_words(str(it or "")) or 0 for it in words], dtype=np.int64)[codes]


def _check_sign(name: str, column: Vector, problems: Problems) -> None:
    problems.add_each(
        column < 0,
        lambda entry: (
            f"{name} is {column[entry]:g}, but cannot be negative. Correct it, or leave the cell "
            "blank if it is not known."
        ),
    )


def _check_cv(source: Source, columns: dict[str, Vector], problems: Problems) -> None:
    cv, size = columns["cv"], np.abs(columns["value"])
    typical = float(np.median(cv[cv > 0])) if (cv > 0).any() else 0.0
    if typical >= _LARGEST_TYPICAL_CV:
        entry = first(cv >= _LARGEST_TYPICAL_CV)
        problems.add(
            entry,
            f"cv is {cv[entry]:g}, and the column looks like percentages. Give fractions (0.025 "
            "for 2.5%), or give se instead if the errors really are this large.",
        )
        return
    if typical >= _DOUBTFUL_TYPICAL_CV:
        source.remarks.append(
            f"{source.name}: the median cv, {typical:g}, was read as {typical:.0%} of the value. "
            "Divide the column by 100 if it holds percentages."
        )
    if "se" in columns:
        se = columns["se"]
        apart = (np.abs(se - cv * size) > _CV_ROUNDING * size + _SE_ROUNDING * se) & (size > 0)
        problems.add_each(
            apart & (se >= 0) & (cv >= 0),
            lambda entry: (
                f"se is {se[entry]:g}, but a cv of {cv[entry]:g} makes it "
                f"{cv[entry] * size[entry]:g}. Correct one of them, or remove one of the columns."
            ),
        )


_STORED = "series:str period:str value se alterability file:str row:int"
ESTIMATES = InputSpec(
    layouts.FIGURES,
    lambda source: estimates(source).complete(),
    description="The survey's rows as they were understood, and corrected.",
    columns=_STORED,
    keys="series period",
    of_survey=True,
    as_given=lambda source: estimates(source).as_given(),
)
BENCHMARKS = InputSpec(
    layouts.BENCHMARKS,
    lambda source: benchmarks(source).complete(),
    description="The benchmarks that were available, as they were understood.",
    columns=_STORED,
    keys="series period",
    of_survey=True,
    as_given=lambda source: benchmarks(source).as_given(),
)
