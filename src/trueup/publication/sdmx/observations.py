"""A revision's figures as observations, in trueup's own components and SDMX's codes.

The codes are those of the lists CL_ADJUSTMENT, CL_OBS_STATUS and CL_CONF_STATUS.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from propcache import cached_property

from trueup.audit.labels import labels_of
from trueup.audit.presented import SIDES, Presented
from trueup.audit.public import PUBLIC, shown
from trueup.audit.stored import Stored
from trueup.confidentiality import EVIDENCE, Disclosure
from trueup.core.arrays import Mask
from trueup.errors import InputError
from trueup.periods import MONTHLY, format_period, parse_span
from trueup.publication.sdmx.structure import TIME, VALUE
from trueup.publication.sdmx.withheld import Unwithheld, beside
from trueup.settings import Settings
from trueup.settings.section import suggestion
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.tables import KEYS
from trueup.stages.protect import SECRET
from trueup.stages.release import GRAPH
from trueup.store.database import open_database
from trueup.store.revisions import Revision

LEVEL = "LEVEL"
OWN_UNIT = "own_unit"
"""The column that says whether an observation is in its series' own unit."""
_FIGURES = {
    "published": LEVEL,
    "calendar_adjusted": LEVEL,
    "spans": LEVEL,
    "indices": "INDEX",
    "volumes": "VOLUME",
}
"""Any other table's kind of figure is its name, so that no table replaces another."""
FIGURES = frozenset({*(_FIGURES.get(name, name.upper()) for name in GRAPH.tables), "QUERY"})

_SEASONAL = "Y or S"
_ADJUSTMENTS = {"estimate": "N", "seasonally_adjusted": _SEASONAL, "trend": "T"}
_ONE_FIGURE = {
    "calendar_adjusted": "W",
    **dict.fromkeys(("adjusted", "post_adjusted", "adjusted_shares"), _SEASONAL),
    "forecasts": "N",
}
"""The adjustment of a table that has one figure. That of any other is `_Z`, for not applicable."""
_DESCRIBING = (
    *EVIDENCE,
    *("settings", "labels", "estimates", "benchmarks", "remarks", "marks"),
    *("reconciled", "adjusted", "factors", "post_adjusted"),
)
"""The tables that a message reads, beside those that it sends."""
_ROW, _NUMBERS = [*KEYS, "adjustment"], ["value", "se"]


@dataclass(frozen=True)
class Source:
    """The revision that a message comes from. If `confidential`, withheld figures are sent too."""

    stored: Stored
    confidential: bool = False

    @classmethod
    def read(cls, revision: Revision, names: Iterable[str], *, confidential: bool) -> "Source":
        """Read what is needed to send some tables."""
        with open_database(revision.database) as database:
            stored, wanted = database.names(), {*_DESCRIBING}
            for name in names:
                if name not in stored:
                    hint = suggestion(name, stored)
                    raise InputError(f"{revision.name} has no table {name}. {hint}")
                wanted.add(name)
            tables = {name: database.table(name) for name in stored if name in wanted}
            return cls(Stored(revision, tables, database.manifest()), confidential)

    def of_table(self, name: str) -> pd.DataFrame:
        """Return a row for each series, period and adjustment of a stored table."""
        tables, unit = self.stored.tables, None
        figures = _figures(name, shown(name, tables, Disclosure.of(tables)))
        figures["restricted"] = False
        if self.confidential:
            whole = _figures(name, self._unwithheld.table(name))
            whole = figures[_ROW].merge(whole, "left", _ROW)
            figures["restricted"] = figures["value"].isna() & whole["value"].notna()
            figures.loc[figures["restricted"], _NUMBERS] = whole[_NUMBERS]
        if name in PUBLIC:
            spec = GRAPH.tables[name]
            unit = Presented(spec, tables[name], self._settings.derive.reference).unit
            figures[_NUMBERS] *= spec.presentation.scale
        if name == "calendar_adjusted":
            figures = figures[figures["series"].isin(self._calendar_adjusted)]
            if figures.empty:
                raise InputError(
                    f"{self.stored.revision.name} has no calendar-adjusted figures, because no "
                    "series is adjusted for calendar effects. Export published, or set "
                    "model.calendar and run the release again."
                )
        return self._described(figures, _FIGURES.get(name, name.upper()), unit)

    def of_query(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Do so for a query's result. Nothing says what a `confidential` one was made from."""
        if "estimate" in rows:
            figures = _stacked(rows, [side for side in _ADJUSTMENTS if side in rows], "The query")
        else:
            figures = _single(rows, "value", "The query")
        return self._described(figures.assign(restricted=self.confidential), "QUERY", None)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The labels by series, with any that a ratio or a rate has."""
        tables = self.stored.tables
        labels = pd.concat([labels_of(tables), tables.get("labels")]).drop_duplicates("series")
        return labels.set_index("series").drop(columns="order")

    @cached_property
    def _settings(self) -> Settings:
        return self.stored.settings

    @cached_property
    def _unwithheld(self) -> Unwithheld:
        return Unwithheld(self.stored)

    def _described(self, figures: pd.DataFrame, kind: str, unit: str | None) -> pd.DataFrame:
        """Put the figures in the labels' order, each with all its components."""
        places = self.labels.index.get_indexer(pd.Index(figures["series"]))  # Or -1, put last.
        figures = figures.iloc[np.argsort(places % (len(self.labels) + 1), kind="stable")]
        figures = figures.reset_index(drop=True)
        series, periods = figures["series"], figures["period"]
        with_calendar = series.isin(self._calendar_adjusted)
        if self._calendar_adjusted:  # A name that is no series is made from those that are.
            known = {*self.stored.tables["published"]["series"], *self._settings.derive.ratios}
            with_calendar |= ~series.isin(known)
        units = series.map(self.labels["unit"]).fillna("").astype("str")
        reference = self._settings.derive.reference
        if kind == "VOLUME":
            units = (units + ", ").where(units != "", "") + f"in the prices of {reference}"
        flags = self._beside(figures, "published", "flags").fillna("").astype("str")
        return pd.DataFrame(
            {
                "FREQ": np.select(
                    [periods.str.contains("Q"), periods.str.contains("-")], ["Q", "M"], "A"
                ),
                "SERIES": series,
                "FIGURE": kind,
                "ADJUSTMENT": figures["adjustment"].mask(
                    figures["adjustment"] == _SEASONAL, np.where(with_calendar, "Y", "S")
                ),
                TIME: periods,
                VALUE: figures["value"],
                "OBS_STATUS": self._statuses(figures, flags, kind),
                "CONF_STATUS": self._confidentiality(figures),
                "STANDARD_ERROR": figures["se"],
                "COMMENT_OBS": flags,
                "TITLE": series.map(self.labels["title"]).fillna(series),
                "UNIT": unit or units,
                "BASE_PER": _base_period(reference) if kind in ("INDEX", "VOLUME") else "",
                OWN_UNIT: unit is None,
            }
        )

    def _beside(self, cells: pd.DataFrame, table: str, column: str) -> pd.Series:
        """Look up a column of a stored table for some cells."""
        return beside(cells, self.stored.tables[table], column)

    def _withheld(self, cells: pd.DataFrame) -> Mask:
        withheld = self._unwithheld.cells
        return pd.MultiIndex.from_frame(cells[KEYS]).isin(pd.MultiIndex.from_frame(withheld))

    def _statuses(self, figures: pd.DataFrame, flags: "pd.Series[str]", kind: str) -> np.ndarray:
        """Give each figure one status, by the hierarchy of SDMX's guideline on the concept."""
        tables, missing = self.stored.tables, figures["value"].isna()
        marks = self._beside(figures, "marks", "marks").fillna("").astype("str")
        withheld, remarks = self._withheld(figures), tables["remarks"]

        def remarked(flag: str) -> "pd.Series[bool]":
            return figures["series"].isin(remarks.loc[remarks["flag"] == flag, "series"])

        # A withheld figure has neither flags nor marks.
        unpublished = withheld | figures["restricted"]
        was_blank = self._beside(figures, "reconciled", "blank").eq(True) & unpublished
        was_blank &= self._beside(figures, "estimates", "value").isna()
        was_blank &= ~figures["series"].isin(tables["aggregates"]["total"])
        limit = self._settings.marks.unreliable * self._beside(figures, "reconciled", "value").abs()
        imprecise = withheld & (self._beside(figures, "reconciled", "se") > limit)
        statuses: dict[str, ArrayLike] = {
            "Q": missing & withheld,
            "O": missing,
            "D": remarked("not_adjusted") & figures["adjustment"].isin([_SEASONAL, "W", "T"]),
            "I": flags.str.contains(r"\bfilled\b") | was_blank,
            "F": np.full(len(figures), kind == "FORECASTS"),
            "E": marks.str.contains("e") | (withheld & remarked("disaggregated")),
            "P": figures["period"].isin(self._provisional(figures["period"])),
            "U": marks.str.contains("u") | imprecise,
        }
        return _first(statuses, "A")

    def _provisional(self, periods: "pd.Series[str]") -> list[str]:
        """Return the periods, of any length, that reach into the release's provisional ones."""
        published = np.sort(self.stored.tables["published"]["period"].unique())
        if not (count := self._settings.marks.provisional):
            return []
        first = parse_span(published[-count:][0], MONTHLY)[0]
        return [period for period in periods.unique() if parse_span(period, MONTHLY)[1] >= first]

    def _confidentiality(self, figures: pd.DataFrame) -> np.ndarray:
        """A public message does not tell the secrets from the figures that protect them."""
        withheld = self._withheld(figures)
        secret = self._beside(figures, "suppressions", "reason").isin(SECRET)
        statuses: dict[str, ArrayLike] = {
            "D": withheld & ~secret & self.confidential,
            "C": withheld,
            "N": figures["restricted"] | self.stored.revision.draft,
        }
        return _first(statuses, "F")

    @cached_property
    def _calendar_adjusted(self) -> frozenset[str]:
        """The series and ratios in which calendar effects were looked for, or were taken out.

        Finding none does not count against a series, or its key would change between releases.
        """
        tables, settings = self.stored.tables, self._settings
        factors, adjusted = tables["factors"].dropna(subset="calendar"), tables["adjusted"]
        moved = ~np.isclose(factors["calendar"], factors["multiplicative"].astype(float), 0, 1e-6)
        summed = set(adjusted.loc[adjusted["indirect"], "series"])
        names = set(factors.loc[moved, "series"]) - summed
        names |= {
            name
            for name in tables["published"]["series"].unique()
            if name not in summed and settings.adjust.model_for(name, settings.model).calendar
        }
        hierarchy = Hierarchy.of(tables["aggregates"])
        parts: Mapping[str, pd.Series] = dict(iter(tables["aggregates"].groupby("total")["part"]))
        for total in hierarchy.upwards:
            if total in summed and not names.isdisjoint(parts[total]):
                names.add(total)
        ratios = settings.derive.ratios.items()
        return frozenset(names | {name for name, ratio in ratios if {ratio.of, ratio.to} & names})


def _first(codes: Mapping[str, ArrayLike], otherwise: str) -> np.ndarray:
    """Give each observation the first code whose condition it meets."""
    return np.select([np.asarray(met) for met in codes.values()], list(codes), otherwise)


def _figures(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Return a stored table's main figure, with any adjusted counterpart and published trend."""
    if name not in PUBLIC or not (spec := GRAPH.tables[name]).figure:
        return _single(table, "value", name)
    rows = Presented(spec, table).rows()
    if {"seasonally_adjusted", f"seasonally_adjusted_{spec.figure}"}.isdisjoint(table):
        return _single(rows, "estimate", name)
    return _stacked(rows, [*SIDES, *["trend"] * (name == "published")], name)


def _stacked(table: pd.DataFrame, sides: list[str], name: str) -> pd.DataFrame:
    """Put a table's unadjusted figures, adjusted figures and trends one under another."""
    return pd.concat(
        (
            _single(table, side, name, SIDES.get(side, "")).assign(adjustment=_ADJUSTMENTS[side])
            for side in sides
        ),
        ignore_index=True,
    )


def _single(table: pd.DataFrame, figure: str, name: str, se: str = "se") -> pd.DataFrame:
    """Return one figure of a table, or refuse a table that is not one of time series."""
    remedy = "Export published, or write it as .csv."
    if lacking := [column for column in (*KEYS, figure) if column not in table]:
        raise InputError(f"{name} has no column {lacking[0]}, which SDMX needs. {remedy}")
    cells = table[KEYS].astype("str").fillna("")
    if (odd := ~cells["period"].str.fullmatch(r"\d{4}(-Q[1-4]|-0[1-9]|-1[0-2])?")).any():
        raise InputError(
            f"{name} has the period {cells['period'][odd].iloc[0]!r}, but only months, quarters "
            f"and calendar years are sent as SDMX. {remedy}"
        )
    if (repeated := cells.duplicated()).any():
        raise InputError(
            f"{name} has several rows for {' '.join(cells[repeated].iloc[0])}, but SDMX holds one "
            f"figure for a series and a period. {remedy}"
        )
    try:
        numbers = table.reindex(columns=[figure, se]).astype(float).set_axis(_NUMBERS, axis=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} has text where SDMX needs a figure. {remedy}") from None
    figures = cells.join(numbers.replace([np.inf, -np.inf], np.nan))
    return figures.assign(adjustment=_ONE_FIGURE.get(name, "_Z")).reset_index(drop=True)


def _base_period(reference: str | int | None) -> str:
    """Write the reference year as SDMX does: `2019`, or `2019-07-01/P1Y`."""
    if reference is None:
        return ""
    first = format_period(parse_span(str(reference), MONTHLY)[0], MONTHLY)
    return first[:4] if first.endswith("-01") else f"{first}-01/P1Y"
