"""One figure's path, from the row that it came from to its publication."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from trueup.audit import explain_shares
from trueup.audit.proportions import proportions
from trueup.audit.seasons import season_notes
from trueup.audit.stored import Stored
from trueup.errors import InputError
from trueup.periods import parse_period, parse_span
from trueup.settings.benchmark import MODEL_BASED
from trueup.settings.section import suggestion
from trueup.stages.previous import Previous

FIGURES = ("estimate", "se", "seasonally_adjusted", "seasonally_adjusted_se", "trend")


@dataclass(frozen=True)
class Step:
    """A stage's `change` to the figure, and the `value` and `se` that it left."""

    stage: str
    change: float
    value: float
    se: float | None
    reason: str


@dataclass(frozen=True)
class Explanation:
    """`steps` sum to the estimate; `adjustment` leads on from it to the adjusted figure.

    For a part of a composition, the steps in `share` sum to its share.
    """

    revision: str
    series: str
    period: str
    published: dict[str, float | None]
    flags: list[str]
    steps: list[Step]
    adjustment: list[Step]
    remarks: list[str]
    share: list[Step] = field(default_factory=list)


@dataclass(frozen=True)
class _Cell:
    stored: Stored
    series: str
    period: str

    def get(self, table: str, column: str = "value", series: str | None = None) -> Any:
        rows = self.stored.rows(table, series or self.series, self.period)
        return rows[0].get(column, np.nan) if rows else np.nan

    def about(self, table: str) -> dict[Any, Any]:
        return next(iter(self.stored.rows(table, self.series)), {})

    def at(self, stage: str, table: str, reason: str) -> tuple[str, float, float, str]:
        return stage, self.get(table), self.get(table, "se"), reason

    def is_shown(self, series: str) -> bool:
        return not np.isnan(self.get("published", "estimate", series))

    def breakdowns(self) -> Iterator[tuple[str, str, pd.DataFrame]]:
        """List the breakdowns that the series is the total of, and then those it is a part of."""
        groups = list(self.stored.tables["aggregates"].groupby(["total", "by"]))
        for own in (True, False):
            for (total, by), rows in groups:
                if (total == self.series) if own else (rows["part"] == self.series).any():
                    yield str(total), f" by {by}" if by else "", rows

    def sum_of(self, table: str, rows: pd.DataFrame) -> float:
        found = self.stored.tables[table]
        values = found[found["period"] == self.period].set_index("series")["value"]
        return float(values.reindex(rows["part"]).to_numpy() @ rows["weight"].to_numpy())

    def gaps(self, table: str) -> str:
        """Say by how much each of its totals differed from its parts, where none is blank."""
        said = []
        for total, by, rows in self.breakdowns():
            gap = self.get(table, series=total) - self.sum_of(table, rows)
            if not np.isnan(gap) and all(map(self.is_shown, [total, *rows["part"]])):
                said.append(f"{total} less its parts{by} was {gap:+.6g}.")
            elif total != self.series:
                said.append(f"It is a part of {total}{by}.")
        return " ".join(said)


def explain(stored: Stored, series: str, period: str) -> Explanation:
    """Trace a series' figure, or a rate. Of a blank cell nothing is told but that it is blank."""
    published, shared = stored.tables["published"], proportions(stored.tables)
    is_series = (published["series"] == series).any()
    ratios = shared[(shared["series"] == series) & (shared["kind"].eq("share") == is_series)]
    if (own := published[published["series"] == series] if is_series else ratios).empty:
        hint = suggestion(series, {*published["series"].unique(), *shared["series"].unique()})
        raise InputError(f"{stored.revision.name} has no series {series}. {hint}")
    if period not in set(own["period"]):
        raise InputError(
            f"{series} has no period {period} in {stored.revision.name}. Choose one from "
            f"{own['period'].min()} to {own['period'].max()}."
        )
    ratio = next(iter(ratios[ratios["period"] == period].to_dict("records")), None)
    share = []
    if ratio and not np.isnan(ratio["estimate"]):
        share = _steps(0.0, explain_shares.ratio_path(stored, ratio))
    if ratio and not is_series:
        adjusted = _steps(ratio["estimate"], explain_shares.adjusted_ratio_path(ratio))
        shown = {name: _number(ratio.get(name, np.nan)) for name in (*FIGURES, "lower", "upper")}
        said = explain_shares.ratio_remarks(stored, ratio) if share else []
        return Explanation(stored.revision.name, series, period, shown, [], share, adjusted, said)
    cell, steps, adjustment, remarks = _Cell(stored, series, period), [], [], []
    if cell.is_shown(series):
        steps = _steps(0.0, _estimate_path(cell))
        adjustment = _steps(steps[-1].value, _adjustment_path(cell))
        frequency = parse_period(period).frequency
        for remark in stored.rows("remarks", series):
            span = remark["period"] if pd.notna(remark["period"]) else period
            first, last = parse_span(span, frequency)
            if first <= parse_period(period).ordinal <= last:
                remarks.append(remark["message"])
        season = parse_period(period).ordinal % frequency + 1
        remarks += season_notes(stored.tables, series, season, frequency)
    figures = {name: _number(cell.get("published", name)) for name in FIGURES}
    flags = cell.get("published", "flags").split()
    return Explanation(
        stored.revision.name, series, period, figures, flags, steps, adjustment, remarks, share
    )


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _steps(start: float, path: Iterator[tuple[str, float, float, str]]) -> list[Step]:
    steps = []
    for stage, value, se, reason in path:
        if not np.isnan(value):
            steps.append(Step(stage, float(value - start), float(value), _number(se), reason))
            start = value
    return steps


def _estimate_path(cell: _Cell) -> Iterator[tuple[str, float, float, str]]:
    if not np.isnan(cell.get("estimates")):
        place = f"{cell.get('estimates', 'file')} row {cell.get('estimates', 'row')}."
        if cell.get("standard_errors", "imputed"):
            place += (
                f" Its standard error was imputed ({cell.about('variance_functions')['form']})."
            )
        yield cell.at("estimates", "standard_errors", place)
        if cell.stored.settings.benchmark.for_series(cell.series).method in MODEL_BASED:
            yield cell.at("models", "signal", _model_reason(cell))
        if explain_shares.starts_jointly(cell.stored, cell.series):
            reason = explain_shares.joint_reason(cell.stored, cell.series)
            yield cell.at("joint_models", "joint_models", f"{reason} It replaces the step above.")
        yield cell.at("benchmarked", "benchmarked", _benchmark_reason(cell))
    elif (own := next(cell.breakdowns(), None)) and own[0] == cell.series:
        _, by, rows = own
        if all(map(cell.is_shown, rows["part"])):
            parts = f"{len(rows)} parts{by}, from {rows['file'].iloc[0]} row {rows['row'].min()} on"
            yield "estimates", cell.sum_of("estimates", rows), np.nan, f"The sum of its {parts}."
            for stage, table in (("models", "signal"), ("benchmarked", "benchmarked")):
                if table != "signal" or cell.stored.settings.benchmark.method in MODEL_BASED:
                    yield stage, cell.sum_of(table, rows), np.nan, "The sum of its parts' changes."
    yield cell.at("reconciled", "reconciled", _reconciliation_reason(cell))
    yield from _rounding(cell, "estimate", "se", "reconciled")


def _model_reason(cell: _Cell) -> str:
    model = cell.about("models")
    if model["fallback"] and model["trend"] == "none":
        return f"Not smoothed, because {model['fallback']}."
    if not cell.get("standard_errors", "se") > 0:
        return "Not smoothed: the figure has no sampling error to remove."
    scale = "logs" if model["transform"] == "log" else "levels"
    reason = (
        f"Sampling error was taken out by a model of {scale} (trend {model['trend']}, seasonal "
        f"{model['seasonal']}, error autoregression {model['error_ar']}, {model['error_source']})."
    )
    shocks = cell.stored.rows("regression_effects", cell.series, cell.period)
    return reason + "".join(f" The {it['kind']} here is kept as real." for it in shocks)


def _benchmark_reason(cell: _Cell) -> str:
    fits = cell.stored.rows("benchmark_fit", cell.series)
    if not fits:
        return "The series has no benchmarks."
    said = [f"By the {cell.about('benchmark_methods')['method']} method."]
    covering = [it for it in fits if it["first_period"] <= cell.period <= it["last_period"]]
    if not covering:
        earlier = [it for it in fits if it["last_period"] < cell.period]
        covering = earlier[-1:] or fits[:1]
        said.append("No benchmark covers this period; the nearest carries over.")
    for fit in covering:
        given = cell.stored.rows("benchmarks", cell.series, fit["period"])[0]
        kind = "binding" if fit["binding"] else "non-binding"
        text = f"The {kind} benchmark for {fit['period']} ({given['file']} row {given['row']})"
        sizes = f" is {fit['benchmark']:.10g}, against the survey's {fit['before']:.10g}."
        said.append(text + (" spans a blank period." if np.isnan(fit["before"]) else sizes))
    return " ".join(said)


def _reconciliation_reason(cell: _Cell) -> str:
    said = [cell.about("roles").get("reason", ""), cell.gaps("benchmarked"), _window(cell)]
    for row in cell.stored.rows("agreed_benchmarks", cell.series):
        moved = row["agreed"] - row["benchmark"]
        if row["first_period"] <= cell.period <= row["last_period"] and abs(moved) > 1e-9 * abs(
            row["agreed"]
        ):
            said.append(f"Its benchmark was moved by {moved:+.6g} to agree with the others.")
    return " ".join(filter(None, said))


def _window(cell: _Cell) -> str:
    previous = Previous.of(cell.stored.tables, cell.stored.settings)
    if previous is None or previous.first_open is None:
        return ""
    name = cell.stored.tables["previous"]["release"].iloc[0]
    if parse_period(cell.period).ordinal < previous.first_open:
        return f"It is before the revision window, and is kept as in {name}."
    return f"It is joined on to the figures kept from {name}."


def _adjustment_path(cell: _Cell) -> Iterator[tuple[str, float, float, str]]:
    method, model = (
        cell.stored.settings.adjust.for_series(cell.series).method,
        cell.about("adjustment_models"),
    )
    if cell.get("adjusted", "indirect"):
        reason = "The sum of its adjusted parts."
    elif model:
        calendar = model["calendar"].replace(" ", ", ") or "none"
        reason = f"Seasonal ({model['seasonal']}) and calendar ({calendar}) effects were taken out."
    else:
        reason = "Adjusted by X-13." if method == "x13" else "Adjusted by the supplied figures."
    forced = " The year was forced to its raw total." * bool(cell.get("adjusted", "forced"))
    yield cell.at("adjusted", "adjusted", reason + forced)
    said = " ".join(filter(None, [cell.gaps("adjusted"), _window(cell)]))
    yield cell.at("post_adjusted", "post_adjusted", said or "It is in no total.")
    yield from _rounding(cell, "seasonally_adjusted", "seasonally_adjusted_se", "post_adjusted")


def _rounding(
    cell: _Cell, column: str, se: str, before: str
) -> Iterator[tuple[str, float, float, str]]:
    if (value := cell.get("published", column)) != cell.get(before):
        yield "published", value, cell.get("published", se), "Rounded so that parts still add up."
