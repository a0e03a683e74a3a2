"""What lies behind the headline: its recent figures, its parts, and what was revised and why."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.audit.measures import Measure, Measures, Movement
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.tables import KEYS, Tables

_LISTED, _REVISED = 6, 3


@dataclass(frozen=True)
class Revised:
    """A period's adjusted change as the last release gave it, and as this one does."""

    period: str
    then: str
    now: str


@dataclass(frozen=True)
class Contributions:
    """The `listed` parts' shares of a change, of `parts` in all. The `rest` is the others' sum."""

    listed: list[tuple[str, str]]
    rest: str
    parts: int
    unit: str


@dataclass(frozen=True)
class ThisPeriod:
    """A total has `contributions`, and a rate or a ratio the `levels` that it is made from."""

    contributions: Contributions
    levels: list[Measure]
    since: str
    revised: list[Revised]


def this_period(measures: Measures, lead: Measure) -> ThisPeriod:
    """Describe the headline's latest published period."""
    names = dict.fromkeys((*lead.above, *lead.below)) if lead.below else ()
    levels = [level for level in map(measures.series, names) if level]
    contributions = _contributions(measures.tables, lead)
    last = measures.tables.get("last_release")
    if last is None or last.empty:
        return ThisPeriod(contributions, levels, "", [])
    return ThisPeriod(contributions, levels, str(last["release"].iloc[0]), _revised(last, lead))


def _contributions(tables: Tables, lead: Measure) -> Contributions:
    totals = Hierarchy.of(tables["aggregates"]).totals if lead.kind == "series" else {}
    weights = pd.Series(max(totals.get(lead.name, {}).values(), key=len, default={}), dtype=float)
    movements = tables["movements"][tables["movements"]["period"] == lead.period]
    changes = movements.set_index("series")["seasonally_adjusted_change"].reindex(weights.index)
    moves = (weights * changes).sort_values(key=abs, ascending=False)
    level = lead.latest["seasonally_adjusted"]
    base = level - lead.latest["change"]
    in_points = base > 0 and level > 0

    def written(size: float) -> str:
        return f"{100 * size / base:+z,.2f}" if in_points else f"{size:+z,.{lead.decimals}f}"

    listed = _LISTED if len(moves) > _LISTED + 1 else len(moves)
    # A blank part is left out, and no remainder is given from which to find it.
    has_rest = len(moves) > listed and moves.notna().all()
    return Contributions(
        [(str(part), written(size)) for part, size in moves.dropna().head(listed).items()],
        written(moves.iloc[listed:].sum()) if has_rest else "",
        len(moves),
        "Percentage points" if in_points else "Amount",
    )


def _revised(last: pd.DataFrame, lead: Measure) -> list[Revised]:
    last = last[last["series"].isin([*lead.above, *lead.below])]
    levels = lead.of(last.pivot(index="period", columns="series", values="seasonally_adjusted"))
    changes = last.set_index("period")["change"] if lead.kind == "series" else levels.diff()
    sides = [levels, changes, lead.rows["seasonally_adjusted"], lead.rows["change"]]
    both = pd.concat(sides, axis=1).dropna().sort_index().tail(_REVISED)
    return [
        Revised(str(period), _text(lead.moved(*row[:2])), _text(lead.moved(*row[2:])))
        for period, row in zip(both.index, both.to_numpy().tolist(), strict=True)
    ]


def _text(movement: Movement | None) -> str:
    return movement.text if movement else ""


def causes_of_revision(tables: Tables) -> list[str]:
    """Count what has changed since the last release. It quotes no figure."""
    if not len(tables.get("last_release", ())):
        return []
    last, given = tables["last_release"], tables["benchmarks"].dropna(subset="value")
    annual = given.merge(tables["last_benchmarks"], "left", KEYS, suffixes=("", "_then"))
    latest, old = last["period"].max(), tables["estimates"].merge(last, on=KEYS)
    counts = {
        "new period(s) of the survey, which also inform the earlier ones": tables["estimates"]
        .query("period > @latest", local_dict={"latest": latest})["period"]
        .nunique(),
        "earlier estimate(s) that were changed or corrected": (
            ~np.isclose(old["value"], old["survey"], rtol=1e-9, atol=0, equal_nan=True)
        ).sum(),
        "new or changed benchmark(s)": (annual["value"] != annual["value_then"]).sum(),
    }
    return [f"{count:,} {what}" for what, count in counts.items() if count]
