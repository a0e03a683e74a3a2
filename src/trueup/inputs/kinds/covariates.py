"""Related series, such as tax records, each in its own units and at its own frequency."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Mask, Vector
from trueup.inputs import limits
from trueup.inputs.cells.dates import spell
from trueup.inputs.cells.marks import Mark
from trueup.inputs.cells.names import names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.cells.period_forms import Day, form_of
from trueup.inputs.cells.period_settling import PeriodColumn
from trueup.inputs.kinds.availability import months_of
from trueup.inputs.kinds.descriptions import series_in
from trueup.inputs.kinds.figures import gathered_marks
from trueup.inputs.kinds.keys import keyed, refuse_any
from trueup.inputs.kinds.spec import ORIGIN, InputSpec, Tables
from trueup.inputs.layouts.columns import MARKS, FileLayout
from trueup.inputs.problems import Problems, gathering
from trueup.inputs.source import Labels, Source
from trueup.periods import MONTHLY, QUARTERLY, format_period, format_span, parse_span
from trueup.settings.section import suggestion

_LAYOUT = FileLayout(
    ("series", "covariate", "period", "value"), ("available", *MARKS), "covariates"
)
_OWNER = ["series", "covariate"]
_NOUNS = {MONTHLY: "month", QUARTERLY: "quarter", 1: "year"}
_UNQUOTED = (
    "value is not a number that can be read in only one way. It is not quoted, since the file has "
    "confidential covariates. Write a plain number such as 1234.5, or set decimal, dash or missing."
)


class _Unquoting(Problems):
    """Passes on where a number is unreadable, but none of the words that may quote it."""

    def __init__(self, source: Source, outer: Problems) -> None:
        super().__init__(source)
        self._outer = outer

    def add(self, entry: int, message: str) -> None:
        self._outer.add(entry, _UNQUOTED)

    def add_each(self, faulty: Mask, describe: Callable[[int], str]) -> None:
        self._outer.add_each(faulty, lambda _: _UNQUOTED)


def covariates(source: Source) -> pd.DataFrame:
    """Check a table of covariates. A row with a blank value is dropped, but its mark counts."""
    limits.require_cells(source.name, len(source.rows), len(source.columns))
    with gathering(source) as problems:
        labels = {column: names(source, column, problems) for column in _OWNER}
        owners = labels["series"].codes * len(labels["covariate"].texts) + labels["covariate"].codes
        labels["period"] = _periods(source, owners, problems)
        _check_frequencies(source, labels, owners, problems)
        if "available" in source.columns:
            months = months_of(source, "available", problems, first=False)
            labels["available"] = Labels.of(np.arange(len(months)), months)
        values, marked = _values(source, problems)
    marks = np.where(marked, 1.0, 0.0)
    table = keyed(source, labels, {"value": values, "marks": marks}, list(labels))
    table["confidential"] = table.groupby(_OWNER)["marks"].transform("any")
    if blanks := int(table["value"].isna().sum()):
        source.remarks.append(f"{source.name}: left out {blanks} row(s) with a blank value.")
    if marked.any():
        source.remarks.append(f"{source.name}: some covariates are marked confidential.")
    columns = [*_LAYOUT.required, "confidential", *labels.keys() & {"available"}, *ORIGIN]
    return table.loc[table["value"].notna(), columns].reset_index(drop=True)


def _values(source: Source, problems: Problems) -> tuple[Vector, Mask]:
    """Return the values, and which are marked confidential. A mark may stand in a value's cell."""
    marks, faults = gathered_marks(source), Problems(source)
    values = numbers(source, ["value"], faults, marks)["value"]
    marked = marks >= Mark.SECONDARY
    if len(faults):  # Only now is it known whether they may be quoted.
        numbers(
            source, ["value"], _Unquoting(source, problems) if marked.any() else problems, marks
        )
    return values, marked


def _periods(source: Source, owners: Indices, problems: Problems) -> Labels:
    """Read the periods. Dates go by their spacing, so each covariate's are read apart."""
    codes, cells = source.distinct("period")
    if not any(isinstance(form_of(cell), Day) for cell in cells):
        column = PeriodColumn(source, problems, spans=False)
        return Labels.of(column.codes, [_shortest(text) for text in column.texts])
    texts = np.full(len(codes), "", dtype=object)
    read: dict[bytes, list[str]] = {}
    for entries in pd.Series(owners).groupby(owners).indices.values():
        if (dating := codes[entries].tobytes()) not in read:
            own = replace(source, columns={"period": source.columns["period"].iloc[entries]})
            column = PeriodColumn(own, _Among(source, problems, np.asarray(entries)), spans=False)
            read[dating] = [_shortest(column.texts[code]) for code in column.codes]
        texts[entries] = read[dating]
    source.remarks[:] = dict.fromkeys(source.remarks)
    codes, distinct = pd.factorize(texts)
    return Labels.of(codes, distinct.tolist())


class _Among(Problems):
    """Passes on the problems of some `entries` of a source, which count from 0 among themselves."""

    def __init__(self, source: Source, outer: Problems, entries: Indices) -> None:
        super().__init__(source)
        self._outer, self._entries = outer, entries

    def add(self, entry: int, message: str) -> None:
        self._outer.add(int(self._entries[entry]), message)

    def add_each(self, faulty: Mask, describe: Callable[[int], str]) -> None:
        for entry in np.flatnonzero(faulty).tolist():
            self.add(entry, describe(entry))


def _shortest(span: str | None) -> str:
    return format_span(*parse_span(span, MONTHLY), MONTHLY) if span else ""


def _check_frequencies(
    source: Source, labels: dict[str, Labels], owners: Indices, problems: Problems
) -> None:
    """Refuse a span, and a period that is not of its covariate's usual length."""
    periods = labels["period"]
    spans = np.array(["/" in text for text in periods.texts], dtype=bool)[periods.codes]
    problems.add_each(
        spans,
        lambda entry: (
            f"{periods[entry]} is not a month, a calendar quarter or a calendar year. Label it "
            "with the one that it mostly covers."
        ),
    )
    spellings = [spell(text) for text in periods.texts]
    each = np.array([it.frequency if it else 0 for it in spellings], dtype=np.int64)[periods.codes]
    rows = pd.DataFrame({"owner": owners, "frequency": each})[(each > 0) & ~spans]
    alike = rows.groupby(["owner", "frequency"])["owner"].transform("size")
    examples = np.arange(len(owners))
    examples[rows.index] = alike.groupby(rows["owner"]).transform("idxmax")
    problems.add_each(
        each != each[examples],
        lambda entry: (
            f"{periods[entry]} is not a {_NOUNS[int(each[examples[entry]])]}, as "
            f"{periods[examples[entry]]} in row {source.rows[examples[entry]]} is. The covariate "
            f"{labels['covariate'][entry]} of {labels['series'][entry]} must have one frequency. "
            "Remove these rows, or give them another covariate's name."
        ),
    )


def _informable(tables: Tables) -> set[str]:
    return series_in(tables) | set(tables["benchmarks"]["series"].unique())


def require_known_series(tables: Tables) -> None:
    """Refuse a covariate of a series that the inputs do not name in any period."""
    if (table := tables.get("covariates")) is not None:
        known = _informable(tables)
        refuse_any(
            table[~table["series"].isin(known)],
            lambda row: (
                f"the covariate {row['covariate']} is for {row['series']}, which has no estimates, "
                f"no benchmarks and no place in the aggregates. {suggestion(row['series'], known)} "
                "The column series names the survey's series or total that the covariate informs."
            ),
        )


def _reached_by(table: pd.DataFrame, month: int, latest: int) -> pd.DataFrame:
    """Keep the periods that each covariate had reached at the release of an earlier `month`.

    A covariate is taken to have run as far ahead of the survey, or behind it, as it does at the
    `latest` release. A row that says when it was available goes by that instead.
    """
    last_months = {period: parse_span(period, MONTHLY)[1] for period in table["period"].unique()}
    ends = table["period"].map(last_months)
    available = table.get("available", pd.Series("", index=table.index))
    known_now = ends.where(available <= format_period(latest, MONTHLY))
    lead = known_now.groupby([table[column] for column in _OWNER]).transform("max") - latest
    # A dated row for a period that has ended stays, to be named among those that are held back.
    dated = (available <= format_period(month, MONTHLY)) | (ends <= month)
    return table[dated.where(available != "", ends <= month + lead)].reset_index(drop=True)


def _of_present_series(table: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """Leave out the covariates of series that only later releases have.

    A total's covariate is confidential if a part's of the same name is, or it would give that away.
    """
    table = table[table["series"].isin(_informable(tables))].reset_index(drop=True)
    secret, count = table.loc[table["confidential"], _OWNER].drop_duplicates(), 0
    totals = tables["aggregates"][["part", "total"]].rename(columns={"part": "series"})
    while len(secret) > count:
        above = secret.merge(totals)[["total", "covariate"]].set_axis(_OWNER, axis=1)
        count, secret = len(secret), pd.concat([secret, above]).drop_duplicates()
    return table.assign(
        confidential=table.set_index(_OWNER).index.isin(secret.set_index(_OWNER).index)
    )


COVARIATES = InputSpec(
    _LAYOUT,
    covariates,
    description="The related series that were available, which may run ahead of the release.",
    columns="series:str covariate:str period:str value confidential:bool",
    keys="series covariate period",
    of_survey=True,
    private_where="confidential",
    reached_by=_reached_by,
    settle=_of_present_series,
)
