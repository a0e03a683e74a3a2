"""One figure's path, from the row that it came from to its publication."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from trueup.audit import explain_shares
from trueup.audit.covariates import contributions, error_cut
from trueup.audit.derived import derivation, derived_notes
from trueup.audit.explain_shares import Path
from trueup.audit.proportions import proportions
from trueup.audit.public import public_view, whole_view
from trueup.audit.seasons import season_notes
from trueup.audit.stored import Stored
from trueup.audit.withholding import why_withheld
from trueup.errors import InputError
from trueup.periods import parse_period, parse_span
from trueup.settings.section import suggestion
from trueup.stages.data.hierarchy import Breakdown, Hierarchy, Weights
from trueup.stages.data.links import with_links
from trueup.stages.data.pooled import SMOOTHING_METHODS
from trueup.stages.data.previous import Previous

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

    @property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy.of(self.stored.tables["aggregates"]).at(parse_period(self.period).ordinal)

    def get(self, table: str, column: str = "value", series: str | None = None) -> Any:
        rows = self.stored.rows(table, series or self.series, self.period)
        return rows[0].get(column, np.nan) if rows else np.nan

    def about(self, table: str) -> dict[Any, Any]:
        return next(iter(self.stored.rows(table, self.series)), {})

    def at(self, stage: str, table: str, reason: str) -> tuple[str, float, float, str]:
        return stage, self.get(table), self.get(table, "se"), reason

    def breakdowns(self) -> list[Breakdown]:
        """List the breakdowns that the series is the total of, and then those it is a part of."""
        every = self.hierarchy.breakdowns
        own = [it for it in every if it.total == self.series]
        return own + [it for it in every if self.series in it.parts]

    def sum_of(self, table: str, parts: Weights) -> float:
        found = self.stored.tables[table]
        values = found[found["period"] == self.period].set_index("series")["value"]
        return float(values.reindex(list(parts)).to_numpy() @ np.array([*parts.values()]))

    def flagged(self, flag: str) -> bool:
        return any(it["flag"] == flag for it in self.stored.rows("remarks", self.series))

    def gaps(self, table: str) -> str:
        """Say by how much each of its totals differed from its parts, where none is blank."""
        said = []
        for total, name, parts, *_ in self.breakdowns():
            gap, by = self.get(table, series=total) - self.sum_of(table, parts), _by(name)
            if not np.isnan(gap):
                said.append(f"{total} less its parts{by} was {gap:+.6g}.")
            elif total != self.series:
                said.append(f"It is a part of {total}{by}.")
        return " ".join(said)


def explain(stored: Stored, series: str, period: str, *, confidential: bool = False) -> Explanation:
    """Trace a series' figure, or a rate.

    Of a withheld one only the reason is told, unless the explanation may be `confidential`.
    """
    view = whole_view if confidential else public_view
    stored = replace(stored, tables=_as_reconciled(view(stored.tables)))
    published, shared = stored.tables["published"], proportions(stored.tables)
    if made := derivation(stored, series, period):
        shown = {name: _number(made[0].get(name, np.nan)) for name in FIGURES}
        steps = _steps(0.0, iter([("derived", made[0]["estimate"], made[0]["se"], made[1])]))
        return Explanation(stored.revision.name, series, period, shown, [], steps, [], [])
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
        said += derived_notes(stored, series, period)
        return Explanation(stored.revision.name, series, period, shown, [], share, adjusted, said)
    cell, steps, adjustment, remarks = _Cell(stored, series, period), [], [], []
    withheld = [
        it for row in stored.rows("suppressions", series, period) for it in why_withheld(row)
    ]
    if not np.isnan(cell.get("published", "estimate")) or (
        confidential and not np.isnan(cell.get("reconciled"))
    ):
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
        remarks += derived_notes(stored, series, period)
        guarded = any(row["surveyed"] for row in stored.rows("suppressions", series))
        guarded |= bool(stored.rows("guarded_totals", series)) and np.isnan(cell.get("estimates"))
        if guarded and not confidential:
            remarks.append(
                "The earlier stages are left out, because they would lead back to "
                "withheld figures. --confidential shows them."
            )
    remarks = withheld + remarks
    figures = {name: _number(cell.get("published", name)) for name in FIGURES}
    flags = cell.get("published", "flags").split()
    return Explanation(
        stored.revision.name, series, period, figures, flags, steps, adjustment, remarks, share
    )


def _by(name: str) -> str:
    return f" by {name}" if name else ""


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _as_reconciled(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Put in `benchmarked` the figures that reconciliation started from."""
    remarks, table = tables["remarks"], tables["benchmarked"]
    names = remarks.loc[remarks["flag"] == "unsmoothed", "series"]
    if names.empty:
        return tables
    others = tables["unsmoothed_totals"][["series", "period", "value"]]
    kept = [table[~table["series"].isin(names)], others[others["series"].isin(names)]]
    return tables | {"benchmarked": pd.concat(kept)}


def _steps(start: float, path: Path) -> list[Step]:
    steps = []
    for stage, value, se, reason in path:
        if not np.isnan(value):
            steps.append(Step(stage, float(value - start), float(value), _number(se), reason))
            start = value
    return steps


def _estimate_path(cell: _Cell) -> Path:
    if not np.isnan(cell.get("estimates")):
        place = f"{cell.get('estimates', 'file')} row {cell.get('estimates', 'row')}."
        if cell.get("standard_errors", "imputed"):
            place += (
                f" Its standard error was imputed ({cell.about('variance_functions')['form']})."
            )
        if (made := _correction(cell, "estimate", "total")) and made["factor"] != 1:
            yield "estimates", made["original"], made["original_se"], place
            yield cell.at("corrections", "standard_errors", _because(made))
        else:
            said = f" Accepted. {_because(made)}" if made else ""
            yield cell.at("estimates", "standard_errors", place + said)
        yield from _link_step(cell)
        yield from _own_steps(cell)
    elif own := next((it for it in cell.breakdowns() if it.total == cell.series), None):
        yield from _summed_steps(cell, own)
    yield from _joined(cell, "reconciled", "window_shifts", _reconciliation_reason(cell))
    yield from _rounding(cell, "estimate", "se", "reconciled")


def _correction(cell: _Cell, *applies: str) -> dict[Any, Any]:
    rows = cell.stored.rows("corrections", cell.series, cell.period)
    return next((it for it in rows if it["applies"] in applies), {})


def _because(correction: dict[Any, Any]) -> str:
    by = f" ({correction['by']})" if correction["by"] else ""
    return f"Reason{by}: {correction['reason']}"


def _link_step(cell: _Cell) -> Path:
    for row in cell.stored.rows("linked", cell.series, cell.period):
        if row["input"] == "estimates" and (row["factor"], row["shift"]) != (1, 0):
            breaks = cell.stored.rows("survey_breaks", cell.series)
            said = [
                f"The survey's break in {it['period']} was measured by {it['evidence']}."
                for it in breaks
                if it["kind"] == "survey"
            ]
            yield "linked", row["value"], row["se"], " ".join(said) or "Its parts have a break."


def _own_steps(cell: _Cell) -> Path:
    if not cell.flagged("unsmoothed"):
        if cell.stored.settings.benchmark.for_series(cell.series).traits.model_based:
            yield cell.at("models", "signal", _model_reason(cell))
        if explain_shares.starts_jointly(cell.stored, cell.series):
            reason = explain_shares.joint_reason(cell.stored, cell.series) + _shared_shocks(cell)
            yield cell.at("joint_models", "joint_models", f"{reason} It replaces the step above.")
        if not np.isnan(cell.get("informed")) and _takes_signal(cell, cell.series):
            reason = contributions(cell.stored.tables, {cell.series: 1.0}, cell.period)
            reason += error_cut(cell.get("informed", "se"), cell.get("informed", "before_se"))
            yield cell.at("informed", "informed", reason)
    yield cell.at("benchmarked", "benchmarked", _benchmark_reason(cell))


def _takes_signal(cell: _Cell, series: str) -> bool:
    return cell.stored.settings.benchmark.for_series(series).method in SMOOTHING_METHODS


def _summed_steps(cell: _Cell, own: Breakdown) -> Path:
    if np.isnan(cell.sum_of("reconciled", own.parts)):
        return
    parts = f"{len(own.parts)} parts{_by(own.by)}, from {own.file} row {own.row} on"
    yield "estimates", cell.sum_of("estimates", own.parts), np.nan, f"The sum of its {parts}."
    if own.parts.keys() & set(cell.stored.tables.get("linked", {"series": ()})["series"]):
        linked = replace(cell, stored=replace(cell.stored, tables=with_links(cell.stored.tables)))
        moved = linked.sum_of("standard_errors", own.parts)
        yield "linked", moved, np.nan, "Its parts were linked across the survey's break."
    if cell.about("benchmark_fit"):
        yield from _own_steps(cell)
        return
    summed = "The sum of its parts' changes."
    if cell.stored.settings.benchmark.traits.model_based:
        value = cell.sum_of("signal", own.parts)
        yield "models", value, np.nan, summed
        joint = {
            it: weight
            for it, weight in own.parts.items()
            if explain_shares.starts_jointly(cell.stored, it)
        }
        if joint:
            alone = {it: weight for it, weight in own.parts.items() if it not in joint}
            value = cell.sum_of("joint_models", joint) + cell.sum_of("signal", alone)
            yield (
                "joint_models",
                value,
                np.nan,
                f"Its parts were modelled together.{_shared_shocks(cell)}",
            )
        informed = cell.stored.tables["informed"]
        used = {name: weight for name, weight in own.parts.items() if _takes_signal(cell, name)}
        rows = informed[(informed["period"] == cell.period) & informed["series"].isin(list(used))]
        if len(rows):
            value += (rows["value"] - rows["before"]) @ rows["series"].map(own.parts)
            yield (
                "informed",
                value,
                np.nan,
                contributions(cell.stored.tables, used, cell.period),
            )
    yield "benchmarked", cell.sum_of("benchmarked", own.parts), np.nan, summed


def _shared_shocks(cell: _Cell) -> str:
    """Name the shocks in this period to the series' own component and to those above it."""
    leaves = cell.hierarchy.leaves
    own = leaves.get(cell.series, {cell.series: 1.0}).keys()
    names = dict.fromkeys([cell.series, *(it for it in leaves if own <= leaves[it].keys())])
    return "".join(
        f" A {it['kind']} shock of about {it['deviation']:.1%} was allowed for in {name}."
        for name in names
        for it in cell.stored.rows("shared_shocks", name, cell.period)
    )


def _model_reason(cell: _Cell) -> str:
    model = cell.about("models")
    if model["fallback"] and model["trend"] == "none":
        return f"Not smoothed, because {model['fallback']}."
    if not cell.get("signal", "se") > 0:
        return "Not smoothed: the figure has no sampling error to remove."
    scale = "logs" if model["transform"] == "log" else "levels"
    reason = (
        f"Sampling error was taken out by a model of {scale} (trend {model['trend']}, seasonal "
        f"{model['seasonal']}, error autoregression {model['error_ar']}, {model['error_source']})."
    )
    shocks = cell.stored.rows("regression_effects", cell.series, cell.period)
    reason += "".join(f" The {it['kind']} here is kept as real." for it in shocks)
    if cell.stored.rows("model_shocks", cell.series, cell.period):
        reason += (
            " The figure may be an outlier, or lie in a turbulent stretch, so less of its movement "
            "was smoothed away."
        )
    return reason


def _benchmark_reason(cell: _Cell) -> str:
    fits = cell.stored.rows("benchmark_fit", cell.series)
    said = [
        f"The bias that it shares with others was taken out by a factor of {it['factor']:.5g}."
        for it in cell.stored.rows("shared_bias", cell.series, cell.period)
        if np.isfinite(it["factor"])
    ]
    if not fits:
        return " ".join(["The series has no benchmarks.", *said])
    said.insert(0, f"By the {cell.about('benchmark_methods')['method']} method.")
    covering = [it for it in fits if it["first_period"] <= cell.period <= it["last_period"]]
    if not covering:
        earlier = [it for it in fits if it["last_period"] < cell.period]
        covering = earlier[-1:] or fits[:1]
        said.append("No benchmark covers this period; the nearest carries over.")
    for fit in covering:
        given = cell.stored.rows("benchmarks", cell.series, fit["period"])
        place = f"{given[0]['file']} row {given[0]['row']}" if given else "its parts' sum"
        kind = "binding" if fit["binding"] else "non-binding"
        text = f"The {kind} benchmark for {fit['period']} ({place})"
        sizes = f" is {fit['benchmark']:.10g}, against the survey's {fit['before']:.10g}."
        said.append(text + (" spans a blank period." if np.isnan(fit["before"]) else sizes))
    return " ".join(said)


def _reconciliation_reason(cell: _Cell) -> str:
    said = [cell.about("roles").get("reason", ""), cell.gaps("benchmarked")]
    for row in cell.stored.rows("agreed_benchmarks", cell.series):
        moved = row["agreed"] - row["benchmark"]
        if row["first_period"] <= cell.period <= row["last_period"] and abs(moved) > 1e-9 * abs(
            row["agreed"]
        ):
            said.append(f"Its benchmark was moved by {moved:+.6g} to agree with the others.")
    return " ".join(filter(None, said))


def _joined(cell: _Cell, stage: str, shifts: str, reason: str) -> Path:
    """Yield a stage's step, and then any that the revision window took from there."""
    previous = Previous.of(cell.stored.tables, cell.stored.settings)
    if previous is None or previous.first_open is None:
        yield cell.at(stage, stage, reason)
        return
    shift = sum(row["shift"] for row in cell.stored.rows(shifts, cell.series, cell.period))
    name = cell.stored.tables["previous"]["release"].iloc[0]
    if parse_period(cell.period).ordinal >= previous.first_open:
        said = f"It is joined on to the figures kept from {name}, by their lasting difference."
    elif cell.get("reopened", "figure") in (
        "estimate",
        "adjusted" if stage != "reconciled" else "",
    ):
        said = f"A correction reopened it. It is set among the figures kept from {name}."
    else:
        said = f"It is before the revision window, and is kept as in {name}."
    if np.isnan(shift):  # It is withheld, since it would lead back to a secret.
        yield cell.at(stage, stage, f"{reason} {said}")
    else:
        yield stage, cell.get(stage) - shift, np.nan, reason
        yield cell.at("window", stage, said)


def _adjustment_reason(cell: _Cell) -> str:
    model, method = (
        cell.about("adjustment_models"),
        cell.stored.settings.adjust.for_series(cell.series).method,
    )
    if cell.get("adjusted", "indirect"):
        said = ["The sum of its adjusted parts."]
    elif model:
        calendar = model["calendar"].replace(" ", ", ") or "none"
        said = [f"Seasonal ({model['seasonal']}) and calendar ({calendar}) effects were taken out."]
        said += [
            f"X-13's model is {it['arima']}." for it in cell.stored.rows("x13_models", cell.series)
        ]
    else:
        said = ["Adjusted by X-13." if method == "x13" else "Adjusted by the supplied figures."]
    for it in cell.stored.rows("factors", cell.series, cell.period):
        words = "The factors are" if it["multiplicative"] else "They come to"
        fixed = ", as fixed at the review" if it["forward"] else ""
        said.append(
            f"{words} {it['seasonal']:.5g} seasonal and {it['calendar']:.5g} calendar{fixed}."
        )
    for it in cell.stored.rows("adjustment_quality", cell.series):
        said.append(f"The adjustment is graded {it['grade']}{it['reason'] and ': '}{it['reason']}.")
    return " ".join(said)


def _adjustment_path(cell: _Cell) -> Path:
    reason = _adjustment_reason(cell)
    forced = " The year was forced to its raw total." if cell.get("adjusted", "forced") else ""
    yield cell.at("adjusted", "adjusted", reason + forced)
    made = _correction(cell, "adjusted")
    corrected = f"It was corrected. {_because(made)}" if made else ""
    said = " ".join(filter(None, [cell.gaps("adjusted"), corrected]))
    said = said or "It is in no total."
    for parts in cell.stored.rows("adjusted_errors", cell.series, cell.period):
        if parts["seasonal_se"] > 0:
            said += (
                f" The standard error combines {parts['survey_se']:.4g} from the survey with "
                f"{parts['seasonal_se']:.4g} from the doubt about the seasonal."
            )
    yield from _joined(cell, "post_adjusted", "adjusted_window_shifts", said)
    yield from _rounding(cell, "seasonally_adjusted", "seasonally_adjusted_se", "post_adjusted")


def _rounding(cell: _Cell, column: str, se: str, before: str) -> Path:
    if (value := cell.get("published", column)) != cell.get(before):
        yield "published", value, cell.get("published", se), "Rounded so that parts still add up."
