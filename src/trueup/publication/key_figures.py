"""The series, rates and ratios that a release leads with, each in one shape."""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.audit.labels import labels_of
from trueup.audit.proportions import proportions
from trueup.audit.report import headline_series
from trueup.errors import InputError
from trueup.plotting import NORMAL_95
from trueup.publication.wording import as_title, decimals_for, period_noun, spelt
from trueup.settings.derive import PublicationSettings
from trueup.settings.section import suggestion
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.tables import KEYS, Tables

MOST = 30
"""The most figures that a summary lists."""
CHANGE = "seasonally_adjusted_change"
_CHANGES = {CHANGE: "seasonally_adjusted", "annual_change": "estimate"}
"""The two changes that are published, each with the figure that it is a change in."""


def leading_series(tables: Tables, publication: PublicationSettings) -> str:
    """Name the series, rate or ratio that leads: the headline, or else the largest total."""
    named = (
        tables["published"].dropna(subset="estimate")["series"],
        tables["rates"].dropna(subset="value")["rate"],
        tables["ratios"].dropna(subset="estimate")["series"],
    )
    if publication.headline and any(names.eq(publication.headline).any() for names in named):
        return publication.headline
    largest = headline_series(tables["published"], tables["aggregates"])
    return str(next(iter([*largest, *labels_of(tables)["series"]])))


def change_bases(rows: pd.DataFrame, level: str, change: str) -> "pd.Series[float]":
    """Return the figures that changes start from, where they can be put in percent."""
    base = rows[level] - rows[change]
    return base.where((base > 0) & (rows[level].groupby(rows["series"]).transform("min") >= 0))


@dataclass(frozen=True)
class KeyFigure:
    """The published history of a series, a rate or a ratio.

    Its `rows` have the levels in `unit`, and the two changes in `change_unit`, each with its
    standard error.
    """

    name: str
    title: str
    unit: str
    decimals: int
    change_unit: str
    change_decimals: int
    rows: pd.DataFrame

    @property
    def latest(self) -> "pd.Series[float]":
        """Its last row."""
        return self.rows.iloc[-1]

    @property
    def period(self) -> str:
        """Its last period."""
        return str(self.rows["period"].iloc[-1])

    def margin(self, column: str) -> float:
        """Return the latest margin of error of a level or a change."""
        return NORMAL_95 * self.latest["se" if column == "estimate" else f"{column}_se"]

    def is_significant(self, change: str) -> bool | None:
        """Say whether the latest change exceeds its margin, if both are known."""
        excess = abs(self.latest[change]) - self.margin(change)
        return None if math.isnan(excess) else bool(excess > 0)

    def sentence(self) -> str:
        """Give its latest figure and change in words."""
        level, change = self.latest["seasonally_adjusted"], self.latest[CHANGE]
        opening = f"{self.title}, {spelt(self.period)}:"
        if math.isnan(level):
            return f"{opening} no seasonally adjusted figure is published."
        text = f"{opening} {_amount(level, self.decimals, self.unit)}, seasonally adjusted."
        if math.isnan(change):
            return text
        size, margin = abs(change), self.margin(CHANGE)
        move = _amount(size, self.change_decimals, self.change_unit)
        move = f"{'up' if change > 0 else 'down'} {move}"
        if not round(size, self.change_decimals):
            move = "about unchanged"
        text += f" That is {move} on the {period_noun(self.period)} before"
        if math.isnan(margin):
            return f"{text}."
        verdict = "exceeds" if self.is_significant(CHANGE) else "is within"
        points = "percentage points" if self.change_unit == "percent" else self.change_unit
        margin_text = _amount(margin, self.change_decimals, points)
        return f"{text}, a change that {verdict} its margin of error of {margin_text}."


def _amount(number: float, decimals: int, unit: str) -> str:
    suffix = {"percent": "%", "ratio": "", "": ""}.get(unit, f" {unit}")
    return f"{number:,.{decimals}f}{suffix}"


@dataclass(frozen=True)
class KeyFigures:
    """A revision's series, rates and ratios. It reads only public tables and the labels."""

    tables: Tables
    publication: PublicationSettings

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The series' titles and units, in their order."""
        return labels_of(self.tables).set_index("series")

    @cached_property
    def _kinds(self) -> dict[str, pd.DataFrame]:
        rates = proportions(self.tables).query("kind == 'rate'")
        return {
            "series": self.tables["published"].merge(self.tables["movements"], on=KEYS),
            "rate": rates.merge(self.tables["share_changes"], "left", KEYS),
            "ratio": self.tables["ratios"],
        }

    def leading(self) -> list[KeyFigure]:
        """List the lead, the rates and the ratios, and then the series from the top down."""
        names = [
            leading_series(self.tables, self.publication),
            *(name for kind in ("rate", "ratio") for name in self._kinds[kind]["series"].unique()),
            *self._from_the_top(),
        ]
        return [self.named(name) for name in list(dict.fromkeys(names))[:MOST]]

    def _from_the_top(self) -> list[str]:
        """List the top totals and their parts, and then each further level that fits whole."""
        hierarchy, series = Hierarchy.of(self.tables["aggregates"]), list(self.labels.index)
        level = hierarchy.totals.keys() - set(self.tables["aggregates"]["part"])
        chosen: list[str] = []
        for depth in count():
            new = level - set(chosen)
            if not new or (depth > 1 and len(chosen) + len(new) > MOST):
                break
            chosen += [name for name in series if name in new]
            level = {
                part for total in new & hierarchy.totals.keys() for part in hierarchy.parts(total)
            }
        others = [name for name in series if name not in hierarchy.names]
        return chosen if chosen and len(chosen) + len(others) > MOST else chosen + others

    def named(self, name: str) -> KeyFigure:
        """Return one of them."""
        for kind, table in self._kinds.items():
            if len(rows := table[table["series"] == name].reset_index(drop=True)):
                return self._of_series(name, rows) if kind == "series" else _other(name, kind, rows)
        known = {name for table in self._kinds.values() for name in table["series"].unique()}
        raise InputError(f"There is no series, rate or ratio {name}. {suggestion(name, known)}")

    def _of_series(self, name: str, rows: pd.DataFrame) -> KeyFigure:
        title, unit = (str(self.labels.loc[name, column]) for column in ("title", "unit"))
        decimals = self.publication.decimals
        if decimals is None:
            decimals = decimals_for(rows["estimate"].abs().median())
        if (rows[list(_CHANGES.values())] < 0).any(axis=None):
            return KeyFigure(name, title, unit, decimals, unit, decimals, rows)
        for change, level in _CHANGES.items():
            columns = [change, f"{change}_se"]
            rows[columns] = 100 * rows[columns].div(change_bases(rows, level, change), axis=0)
        return KeyFigure(name, title, unit, decimals, "percent", 1, rows)


def _other(name: str, kind: str, rows: pd.DataFrame) -> KeyFigure:
    """Describe a rate or a ratio, whose name is its title."""
    title, rows = as_title(name), rows.assign(trend=np.nan)
    if kind == "ratio":
        decimals = decimals_for(rows["estimate"].abs().median())
        return KeyFigure(name, title, "ratio", decimals, "ratio", decimals, rows)
    rows[rows.select_dtypes(float).columns] *= 100
    return KeyFigure(name, title, "percent", 1, "percentage points", 2, rows)
