"""What the report opens on: what made the headline's change, and what was revised and why."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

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
class ThisPeriod:
    """`contributions` are by part: in percentage points of a positive total, or else its unit."""

    series: str
    period: str
    contributions: list[tuple[str, str]]
    in_points: bool
    since: str
    revised: list[Revised]
    causes: list[str]


def this_period(tables: Tables, name: str, causes: list[str]) -> ThisPeriod:
    """Describe a series' latest published period, from tables that may be shown."""
    published = tables["published"].merge(tables["movements"], on=KEYS)
    own = published[published["series"] == name].dropna(subset="estimate").set_index("period")
    period, change = str(own.index[-1]), "seasonally_adjusted_change"
    bases = own["seasonally_adjusted"] - own[change]
    in_points = bool(bases.iloc[-1] > 0)
    breakdowns = Hierarchy.of(tables["aggregates"]).totals.get(name, {})
    parts = pd.Series(max(breakdowns.values(), key=len, default={}), dtype=float)
    moves = published[published["period"] == period].set_index("series")[change]
    moves = (parts * moves.reindex(parts.index)).sort_values(key=abs, ascending=False)
    listed = list(moves.dropna().head(_LISTED).items())
    # A blank part is left out, and no remainder is given from which to find it.
    if len(moves) > _LISTED and moves.notna().all():
        listed.append(("", moves.iloc[_LISTED:].sum()))
    contributions = [
        (str(part), f"{100 * size / bases.iloc[-1]:+z.2f}" if in_points else f"{size:+.4g}")
        for part, size in listed
    ]
    last = tables.get("last_release")
    if last is None or last.empty:
        return ThisPeriod(name, period, contributions, in_points, "", [], [])
    then = last[last["series"] == name].set_index("period")
    sides = {"then": then["change"], "base_then": then["seasonally_adjusted"] - then["change"]}
    both = pd.DataFrame({**sides, "now": own[change], "base": bases}).dropna().tail(_REVISED)
    revised = [
        Revised(str(at), _change(old, old_base), _change(new, base))
        for at, (old, old_base, new, base) in zip(both.index, both.to_numpy().tolist(), strict=True)
    ]
    since = str(last["release"].iloc[0])
    return ThisPeriod(name, period, contributions, in_points, since, revised, causes)


def _change(size: float, base: float) -> str:
    return f"{size / base:+z.1%}" if base > 0 else f"{size:+.4g}"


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
