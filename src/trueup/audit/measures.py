"""Series, rates and ratios in one shape, each beside the survey's own figure."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.audit.labels import labels_of
from trueup.audit.presented import NUMBERS
from trueup.audit.proportions import proportions
from trueup.audit.wording import spelt_out
from trueup.core.arrays import Matrix
from trueup.periods import parse_period
from trueup.plotting import NORMAL_95
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import KEYS, Tables

_CHANGES = {
    "change": "seasonally_adjusted_change",
    "change_se": "seasonally_adjusted_change_se",
    "annual_change": "annual_change",
    "annual_change_se": "annual_change_se",
}
_PERCENT = 100.0


@dataclass(frozen=True)
class Movement:
    """A change and its standard error, in percent, in percentage `points`, or as an `amount`."""

    size: float
    se: float
    form: Literal["percent", "points", "amount"]
    decimals: int

    @property
    def margin(self) -> float:
        """Half the width of its 95% interval."""
        return NORMAL_95 * self.se

    @property
    def verdict(self) -> str:
        """Whether it lies outside its margin."""
        if math.isnan(self.se):
            return "no standard error"
        return "significant" if abs(self.size) > self.margin else "not significant"

    def signed(self, size: float) -> str:
        """Write a change of this kind."""
        return f"{size:+z,.{self.decimals}f}{'%' if self.form == 'percent' else ''}"

    @property
    def margin_text(self) -> str:
        """Its margin, or nothing if it has none."""
        return "" if math.isnan(self.se) else f"± {self.margin:,.{self.decimals}f}"

    @property
    def text(self) -> str:
        """The change with its margin."""
        words = [self.signed(self.size), self.margin_text, "points" * (self.form == "points")]
        return " ".join(filter(None, words))

    def embedded(self) -> dict[str, str]:
        """Return what the page's script shows of it."""
        return {"text": self.text, "verdict": self.verdict}

    @classmethod
    def of_level(cls, level: float, change: float, se: float) -> "Movement":
        """Describe a series' change to a level, in percent if both ends are positive."""
        base = level - change
        if base > 0 and level > 0:
            return cls(_PERCENT * change / base, _PERCENT * se / base, "percent", 1)
        return cls(change, se, "amount", decimals_for(max(abs(level), abs(base))))


def decimals_for(size: float) -> int:
    """Return the decimals that give a figure of this size four digits."""
    return max(0, 3 - math.floor(math.log10(size))) if size > 0 else 0


@dataclass(frozen=True)
class Measure:
    """A series, a rate in percent, or a ratio: the sum of the series `above` over those `below`.

    Its `rows` are by period, and end with its last published figure. They have the `NUMBERS`, the
    `survey`'s own figure, the adjusted `change` and the `annual_change`, with their errors.
    """

    name: str
    kind: Literal["series", "rate", "ratio"]
    title: str
    unit: str
    rows: pd.DataFrame
    above: tuple[str, ...]
    below: tuple[str, ...] = ()

    @property
    def period(self) -> str:
        """Its last period with a figure."""
        return str(self.rows.index[-1])

    @property
    def latest(self) -> "pd.Series[float]":
        """That period's row."""
        return self.rows.iloc[-1]

    @cached_property
    def decimals(self) -> int:
        """The decimals that suit its figures."""
        return 2 if self.kind == "rate" else decimals_for(self.rows["estimate"].abs().median())

    def figure(self, value: float) -> str:
        """Write one of its figures, or nothing for a blank."""
        return "" if math.isnan(value) else f"{value:z,.{self.decimals}f}"

    def last_years(self, years: int) -> pd.DataFrame:
        """Return its latest rows, with the period as a column."""
        return self.rows.tail(years * parse_period(self.period).frequency).reset_index()

    def moved(self, level: float, change: float, se: float = math.nan) -> Movement | None:
        """Describe a change that ended at a level."""
        if math.isnan(change):
            return None
        if self.kind == "series":
            return Movement.of_level(level, change, se)
        return Movement(change, se, "points" if self.kind == "rate" else "amount", self.decimals)

    def change(self, period: str) -> Movement | None:
        """Return the adjusted change on the period before."""
        row = self.rows.loc[period, ["seasonally_adjusted", "change", "change_se"]]
        return self.moved(*row)

    @property
    def annual_change(self) -> Movement | None:
        """The latest estimate's change on the year before."""
        return self.moved(*self.latest[["estimate", "annual_change", "annual_change_se"]])

    def of(self, levels: pd.DataFrame) -> "pd.Series[float]":
        """Work it out from other levels of the series, with periods down and series across."""
        above, below = (
            levels.reindex(columns=list(names)).sum(axis=1, skipna=False)
            for names in (self.above, self.below)
        )
        if self.kind == "series":
            return above
        return (_PERCENT if self.kind == "rate" else 1.0) * above / below.where(below > 0)


@dataclass(frozen=True)
class Measures:
    """Those of a revision, from its `tables` that may be shown and its `chosen` settings."""

    tables: Tables
    chosen: Mapping[str, Any]

    @cached_property
    def panel(self) -> Panel:
        """The published series and periods."""
        return Panel.of(self.tables["published"])

    @cached_property
    def labels(self) -> pd.DataFrame:
        """Each series' title and unit, by name."""
        return labels_of(self.tables).set_index("series")

    @cached_property
    def survey(self) -> Matrix:
        """The survey's figures where ours are published. A total without any sums its parts'."""
        panel, given = self.panel, self.tables["standard_errors"]
        (values,) = panel.arrays(given[given["series"].isin(panel.names)], "value")
        (published,) = panel.arrays(self.tables["published"], "estimate")
        values = np.where(np.isnan(published), np.nan, values)
        hierarchy, surveyed = Hierarchy.of(self.tables["aggregates"]), set(given["series"])
        ordinals = np.array([parse_period(period).ordinal for period in panel.periods])
        for total in (hierarchy.totals.keys() & panel.rows.keys()) - surveyed:
            weights = hierarchy.weights(total, ordinals)
            if weights.keys() <= panel.rows.keys():
                terms = [
                    np.where(weight == 0, 0.0, weight * values[panel.rows[part]])
                    for part, weight in weights.items()
                ]
                values[panel.rows[total]] = np.sum(terms, axis=0)
        return np.where(np.isnan(published), np.nan, values)

    def series(self, name: str) -> Measure | None:
        """Return a series, if it has a published figure."""
        if name not in self.panel.rows:
            return None
        published, title = self.tables["published"], self.labels.loc[name]
        rows = published[published["series"] == name].merge(self.tables["movements"], "left", KEYS)
        bare = Measure(name, "series", str(title["title"]), str(title["unit"]), rows, (name,))
        return self._completed(bare, 1.0)

    @cached_property
    def quotients(self) -> list[Measure]:
        """The rates and then the ratios that have a published figure."""
        return [measure for measure in (*self._rates(), *self._ratios()) if measure]

    def named(self, name: str) -> Measure | None:
        """Return the series, rate or ratio of this name, if it has a published figure."""
        quotient = next((measure for measure in self.quotients if measure.name == name), None)
        return self.series(name) or quotient

    def _rates(self) -> Iterator[Measure | None]:
        rates = proportions(self.tables).query("kind == 'rate'")
        rates = rates.merge(self.tables["share_changes"], "left", KEYS)
        defined = self.chosen.get("shares", {}).get("rates", {})
        for name, rows in rates.groupby("series"):
            above, below = (_names(defined.get(name, {}).get(key, ())) for key in ("part", "of"))
            bare = Measure(str(name), "rate", spelt_out(str(name)), "percent", rows, above, below)
            yield self._completed(bare, _PERCENT)

    def _ratios(self) -> Iterator[Measure | None]:
        defined = self.chosen.get("derive", {}).get("ratios", {})
        for name, rows in self.tables["ratios"].groupby("series"):
            above, below = (_names(defined.get(name, {}).get(key, ())) for key in ("of", "to"))
            bare = Measure(str(name), "ratio", spelt_out(str(name)), "", rows, above, below)
            yield self._completed(bare, 1.0)

    def _completed(self, bare: Measure, scale: float) -> Measure | None:
        """Put a stored table's rows in the common shape, and add the survey's figures."""
        stored = bare.rows.set_index("period").sort_index()
        if stored["estimate"].isna().all():
            return None
        stored = stored[stored.index <= stored["estimate"].last_valid_index()]
        rows = stored[[*NUMBERS, *stored.columns.intersection(["lower", "upper"])]]
        rows = scale * rows.assign(**{name: stored[own] for name, own in _CHANGES.items()})
        places = self.panel.rows
        used = {
            name: self.survey[places[name]] for name in places.keys() & {*bare.above, *bare.below}
        }
        survey = bare.of(pd.DataFrame(used, list(self.panel.periods))).reindex(rows.index)
        return replace(bare, rows=rows.assign(survey=survey.where(rows["estimate"].notna())))


def _names(given: str | list[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)
