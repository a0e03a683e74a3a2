"""What the stages promise. A release that breaks one of these is not published."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from trueup.assets.checks.cells import (
    FLOOR,
    KEYS,
    TOLERANCE,
    beside,
    frequency_of,
    ordinals,
    relative,
    true_figures,
    typical,
)
from trueup.assets.checks.check import Check
from trueup.assets.checks.rounding import excused, is_multiple, step_of
from trueup.assets.checks.rules import never, within
from trueup.periods import format_period, parse_span
from trueup.settings import Settings
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.hierarchy import within as during
from trueup.stages.data.previous import Previous
from trueup.stages.data.showing import late_cells
from trueup.stages.data.tables import Tables


def binding_benchmarks(tables: Tables, settings: Settings) -> pd.DataFrame:
    """List the benchmarks that must be met, as the inputs and settings have them."""
    given, survey = tables["benchmarks"], tables["standard_errors"]
    given = given[given["series"].isin(survey.loc[survey["value"].notna(), "series"].unique())]
    binds = {name: settings.benchmark.for_series(name).binding for name in given["series"].unique()}
    rows = beside(given, tables["benchmark_fit"], claimed="binding")
    by_default = rows["series"].map(binds).astype(bool) & rows["alterability"].isna()
    rows = rows[by_default | rows["alterability"].eq(0) | rows["claimed"].eq(True)]
    return rows[KEYS].assign(target=rows["value"])


def agreed_benchmarks(tables: Tables, settings: Settings) -> pd.DataFrame:
    """List the binding benchmarks after they were made to agree across the classification."""
    agreed = tables["agreed_benchmarks"]
    changed = agreed[KEYS].assign(target=agreed["agreed"])
    rows = pd.concat([changed, binding_benchmarks(tables, settings)]).drop_duplicates(KEYS)
    previous = Previous.of(tables, settings)
    if previous is None or previous.first_open is None:
        return rows
    # One that the stage says must wait is excused only if it really reaches into closed periods.
    rows = beside(rows, tables["deferred_benchmarks"], waiting="benchmark")
    starts = np.array([parse_span(span, previous.frequency)[0] for span in rows["period"]])
    return rows[rows["waiting"].isna() | (starts >= previous.first_open)].drop(columns="waiting")


def history_kept() -> Check:
    """Expect the figures before the revision window to be exactly those already published."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        now, previous = tables["published"], Previous.of(tables, settings)
        if previous is None or previous.first_open is None:
            return now[KEYS].iloc[:0].assign(changed=False)
        then = previous.table("published")
        then = then[then["period"] < format_period(previous.first_open, previous.frequency)]
        both = now.dropna(subset="estimate").merge(then.dropna(subset="estimate"), on=KEYS)
        columns = now.select_dtypes("number").columns
        new, old = (
            both[[f"{column}{side}" for column in columns]].to_numpy() for side in ("_x", "_y")
        )
        # Another system's figures may have come without standard errors or a trend.
        unset = np.isnan(old) & (
            np.isnan(new) | both[["period"]].isin(previous.inherited).to_numpy()
        )
        # A figure that the stage says is reopened is excused only if its period has a correction.
        figure = both[KEYS].merge(tables["reopened"], "left", KEYS)["figure"]
        figure = figure.where(both["period"].isin(previous.new_corrections["period"]))
        adjusted = ~columns.isin(["estimate", "se"])
        excused = (
            np.outer(figure.eq("adjusted"), adjusted) | figure.eq("estimate").to_numpy()[:, None]
        )
        return both[KEYS].assign(changed=((new != old) & ~unset & ~excused).any(axis=1))

    rule = never("changed", "is before the revision window, but differs from the last release")
    description = "Figures before the revision window are as they were published, unless corrected."
    return Check("history_kept", description, measure, [rule])


def benchmarks_met(
    name: str,
    column: str,
    targets: Callable[[Tables, Settings], pd.DataFrame],
    *,
    skip_blanks: bool = False,
) -> Check:
    """Expect a column to meet its targets; with `skip_blanks`, those whose periods it all has."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        table = tables[name]
        rows = targets(tables, settings).reset_index(drop=True)
        cells = table[KEYS].assign(value=table[column], usual=typical(table, column))
        terms = _terms(rows, frequency_of(table), settings)
        terms = beside(terms, cells, value="value", usual="usual")
        terms["term"] = terms["value"] * terms["weight"]
        terms["size"] = np.fmax(terms["term"].abs(), FLOOR * terms["usual"])
        spans = terms.groupby("benchmark")
        complete = spans["term"].count() == spans.size()
        size = spans["size"].max().clip(lower=rows["target"].abs())
        miss = spans["term"].sum() - rows["target"]
        if step := step_of(name, settings):
            # No rounding meets a benchmark that is not round, but each term is within a step.
            unmeetable = ~is_multiple(rows["target"] / spans["weight"].max(), step, 1e-13)
            allowed = unmeetable | excused(rows, tables, column, ["benchmark"])
            miss = miss.mask(allowed & (miss.abs() < step * spans["weight"].sum()), 0.0)
        gap = relative(miss, size)
        rows = rows[KEYS].assign(gap=gap.where(complete).fillna(np.inf))
        return rows[complete] if skip_blanks else rows

    rule = within("gap", 0, TOLERANCE, "misses its benchmark by {gap:.1e} of its size")
    description = "Binding benchmarks are met to one part in a billion."
    return Check("benchmarks_met", description, measure, [rule])


def parts_add_up(name: str, column: str, title: str = "parts_add_up") -> Check:
    """Expect each constraint to hold in the periods in which none of its terms is blank."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        table, step = tables[name], step_of(name, settings)
        shown = true_figures(tables, name, column)
        wide = (
            table[KEYS].assign(shown=shown).pivot(index="series", columns="period", values="shown")
        )
        values = wide.to_numpy(float)
        floors = FLOOR * wide.abs().mean(axis=1).fillna(0).to_numpy()
        found = [pd.DataFrame({"series": [], "period": [], "by": [], "gap": []})]
        times, previous = (
            np.asarray(ordinals(wide.columns.to_series()), np.int64),
            Previous.of(tables, settings),
        )
        ours = ~wide.columns.isin(previous.inherited if previous else ())
        for total, by, parts, _, _, periods in Hierarchy.of(tables["aggregates"]).breakdowns:
            rows = wide.index.get_indexer(pd.Index([total, *parts]))
            if (rows < 0).any():
                continue
            weights = np.array([-1.0, *parts.values()])
            terms = weights[:, None] * values[rows]
            size = np.abs(terms).max(axis=0).clip(min=(floors[rows] * np.abs(weights)).max())
            gap = relative(pd.Series(terms.sum(axis=0)), pd.Series(size)).fillna(np.inf)
            cells = {"series": total, "period": wide.columns, "by": f" by {by}" if by else ""}
            gaps = pd.DataFrame({**cells, "gap": gap})
            if step and (gap > TOLERANCE).any():
                small = np.abs(terms.sum(axis=0)) < step * np.abs(weights).sum()
                listed = excused(gaps, tables, column, ["parts", "weights"], str(by))
                gaps["gap"] = gap.mask(listed & small, 0.0)
            found.append(gaps[~np.isnan(terms).any(axis=0) & ours & during(times, periods)])
        return pd.concat(found[1:] or found)

    rule = within("gap", 0, TOLERANCE, "differs from its parts{by} by {gap:.1e} of its size")
    description = "Totals equal their parts to one part in a billion, wherever none is blank."
    return Check(title, description, measure, [rule])


def movements_agree() -> Check:
    """Expect each published movement to be the difference of two published figures."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        table = tables["published"].sort_values(KEYS, ignore_index=True)
        found = []
        for change, column, lag in (
            ("change", "estimate", 1),
            ("annual_change", "estimate", frequency_of(table)),
            ("seasonally_adjusted_change", "seasonally_adjusted", 1),
        ):
            stated = beside(table[KEYS], tables["movements"], stated=change)["stated"]
            due = table[column] - table.groupby("series")[column].shift(lag)
            gap = relative(stated - due, table[column].abs() + due.abs()).fillna(np.inf)
            found.append(table[KEYS].assign(gap=gap, change=change)[stated.notna() | due.notna()])
        return pd.concat(found)

    rule = within("gap", 0, TOLERANCE, "its {change} is not that of the published figures")
    return Check("movements_agree", "Movements follow from the published figures.", measure, [rule])


def totals_present(name: str) -> Check:
    """Expect rows for every total, supplied or not."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        totals = tables["aggregates"]["total"].drop_duplicates()
        present = totals.isin(tables[name]["series"].unique())
        return pd.DataFrame({"series": totals, "absent": ~present})

    rule = never("absent", "is a total, but has no rows")
    return Check("totals_present", "Every total in the classification is there.", measure, [rule])


def blanks_marked(name: str) -> Check:
    """Expect a cell that is blank in the input to be marked as not for publication."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        rows = beside(_blank_cells(tables), tables[name], blank="blank")
        return rows.assign(exposed=rows["blank"].eq(False))

    return _blanks(measure, "is blank in the input, but not marked blank")


def blanks_unpublished(name: str) -> Check:
    """Expect no number beside a cell that is blank in the input, unless the user asked for one."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        table = tables[name]
        shown = table[KEYS].assign(shown=table.select_dtypes("number").notna().any(axis=1))
        rows = beside(_blank_cells(tables), shown, shown="shown")
        kept_back = rows["secret"] | (not settings.publish.fill_blanks)
        return rows.assign(exposed=rows["shown"].eq(True) & kept_back)

    return _blanks(measure, "is blank in the input, but has a published figure")


def figures_kept(
    name: str,
    sources: Mapping[str, tuple[str, str]],
    description: str,
    rounded: Sequence[str] = (),
    errors: Sequence[str] = (),
) -> Check:
    """Expect columns to repeat a (table, column) of an earlier stage, where both have a figure.

    Where figures are rounded, the `rounded` columns must be at a neighbouring multiple instead.
    The `errors` of a total over withheld parts may be rounded by up to the protection.
    """

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        found = []
        for column, (source, original) in sources.items():
            rows = beside(tables[name][[*KEYS, column]], tables[source], original=original)
            gap = relative(rows[column] - rows["original"], rows["original"].abs())
            if column in rounded and (step := step_of(name, settings)):
                near = (rows[column] - rows["original"]).abs() < step * (1 - TOLERANCE)
                sound = near & is_multiple(rows[column], step, 1e-14)
                gap = (~sound).astype(float).where(gap.notna())
            if column in errors:
                coarse = tables[name]["flags"].str.contains("rounded_se|inherited").to_numpy()
                gap = gap.mask(coarse & (gap <= np.expm1(settings.disclosure.protection)), 0.0)
            found.append(rows[KEYS].assign(gap=gap, column=column, source=source)[gap.notna()])
        return pd.concat(found)

    rule = within("gap", 0, TOLERANCE, "its {column} is not the one in {source}")
    return Check("figures_kept", description, measure, [rule])


def _blanks(measure: Callable[[Tables, Settings], pd.DataFrame], problem: str) -> Check:
    description = "A cell that is blank in the input, perhaps for confidentiality, stays blank."
    return Check("blanks_stay_blank", description, measure, [never("exposed", problem)])


def _blank_cells(tables: Tables) -> pd.DataFrame:
    """List the cells that are blank or confidential in the input. One that is late is neither."""
    given, later = tables["estimates"], tables["standard_errors"]
    hidden = given["value"].isna() | given.get("confidential", False)
    gaps = later.loc[later["value"].isna(), KEYS].drop(late_cells(tables).index)
    cells = pd.concat(
        [given.loc[hidden, KEYS].assign(secret=given.get("confidential", False)), gaps]
    )
    return cells.drop_duplicates(KEYS).assign(secret=lambda it: it["secret"].eq(True))


def _terms(benchmarks: pd.DataFrame, frequency: int, settings: Settings) -> pd.DataFrame:
    """List the periods that make up each benchmark, with their weights."""
    terms = []
    kinds = {name: settings.benchmark.for_series(name).kind for name in set(benchmarks["series"])}
    for number, (series, span) in enumerate(benchmarks[KEYS].to_numpy()):
        first, last = parse_span(span, frequency)
        covered = {"stock": [last], "opening-stock": [first]}.get(kinds[series]) or range(
            first, last + 1
        )
        weight = 1 / len(covered) if kinds[series] == "average" else 1.0
        terms += [(number, series, format_period(at, frequency), weight) for at in covered]
    table = pd.DataFrame(terms, columns=["benchmark", *KEYS, "weight"])
    return table.astype({"benchmark": int, "series": "str", "period": "str", "weight": float})
