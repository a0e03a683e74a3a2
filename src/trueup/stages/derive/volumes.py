"""Volumes, and what goes with them: previous years' prices, deflators and contributions."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.chaining import by_year, crosses_zero, growth_contributions
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.periods import format_span
from trueup.settings.model import ModelSettings
from trueup.stages.data.hierarchy import Breakdown
from trueup.stages.data.remarks import Remark
from trueup.stages.derive.breakdowns import Contributors, contributors, fineness, holds_throughout
from trueup.stages.derive.chains import Chains, Volume
from trueup.stages.derive.over_time import over_spans, span_weights
from trueup.stages.derive.published import (
    LEVEL,
    PublishedFigures,
    column_of,
    growth,
    lagged,
    relative,
    tabulated,
)
from trueup.stages.models import choose_model, prepare_engine

VOLUME_TABLES = (
    "volumes",
    "repriced_volumes",
    "implicit_deflators",
    "annual_volumes",
    "volume_contributions",
)
_AGREEMENT = 1e-9
"""A sum agrees with its total if they differ by no more than this share of its terms' sizes."""


def volume_tables(published: PublishedFigures) -> dict[str, list[pd.DataFrame]]:
    """Return the pieces of each of `VOLUME_TABLES`."""
    if published.data["deflators"].empty:
        return {name: [] for name in VOLUME_TABLES}
    return _Volumes(published).tables()


class _Volumes:
    """Each series that has a deflator, and each total whose parts all have volumes.

        a series' volume = its figure / its price * its mean price in the reference year
        a total's volume = Σ its parts at the prices of the year before * that year's link
        implicit deflator = 100 figure / volume

    `core.chaining` has the links. Linking every replicate is the cost, so the tables share two
    passes, in which a measure is named as `table:measure`.
    """

    def __init__(self, published: PublishedFigures) -> None:
        data, panel, reference = published.data, published.panel, published.reference
        if reference is None:
            raise InputError(
                "There are deflators, but no derive.reference. Set it to a year, such as 2019."
            )
        prices = {"estimate": _prices(published)}
        prepare_engine(data.workers)
        adjusting = partial(_adjusted, panel.frequency, panel.origin)
        prices["seasonally_adjusted"] = np.array(
            data.workers.map(adjusting, list(prices["estimate"]), "adjusting prices")
        )
        self._published, self._panel = published, panel
        self._chains = {
            side: Chains(published, side, side_prices, reference)
            for side, side_prices in prices.items()
        }
        self._years = self._chains["estimate"].years
        self._sums = _sums(published)
        self._balances = self._chains["estimate"].balances(self._sums)
        self._names = sorted(_deflated(published) | {breakdown.total for breakdown in self._sums})
        self._rows = [panel.rows[name] for name in self._names]
        has_both_signs = crosses_zero(published.sides["estimate"].values[self._rows])
        self._has_no_growth = has_both_signs | np.isin(self._names, list(self._balances))
        year = panel.frequency
        self._year_starts = np.arange(reference[0] % year, panel.length - year + 1, year)
        self._year_weights = span_weights(published, year)[self._rows]
        self._contributors = {side: self._contributors_on(side) for side in prices}

    def tables(self) -> dict[str, list[pd.DataFrame]]:
        """Measure every table."""
        panel, everything = self._panel, list(range(len(self._panel.names)))
        measured: dict[str, dict[str, Matrix]] = {}
        for figures, between_series in ((self._levels, False), (self._quotients, True)):
            for side, table in self._published.sides.items():
                own = table.measure(
                    partial(figures, side), everything, between_series=between_series
                )
                for key, (values, errors) in own.items():
                    name, _, measure = key.partition(":")
                    columns = measured.setdefault(name, {})
                    columns[column_of(side, measure)] = values
                    columns[column_of(side, measure, "se")] = errors
        covered, starts, year = panel.covered[self._rows], self._year_starts, panel.frequency
        tables = {
            name: [tabulated(self._names, panel.periods, measured[name], covered)]
            for name in ("volumes", "repriced_volumes", "implicit_deflators")
        }
        years = [format_span(first, first + year - 1, year) for first in panel.origin + starts]
        whole = covered[:, starts] & covered[:, starts + year - 1]
        tables["annual_volumes"] = [
            tabulated(self._names, years, measured["annual_volumes"], whole)
        ]
        tables["volume_contributions"] = [
            tabulated(
                group.names, panel.periods, measured[str(number)], group.wanted(panel)
            ).assign(total=group.total, by=group.by)
            for number, group in enumerate(self._contributors["estimate"])
        ]
        return tables

    def _linked(self, side: str, table: Matrix) -> dict[str, Volume]:
        return self._chains[side].volumes(table, self._sums, self._balances)

    def _shown(self, by_series: dict[str, Volume], prices: str) -> Matrix:
        """Stack the series in one kind of prices, without the figures that bridge gaps."""
        volumes = (by_series[name] for name in self._names)
        shown = [np.where(volume.shown, getattr(volume, prices), np.nan) for volume in volumes]
        return np.stack(shown, axis=1)

    def _with_growth(self, table: str, values: Matrix, year: int) -> dict[str, Matrix]:
        measures = growth(values, 1, year)
        for rate in ("growth", "annual_growth"):
            measures[rate][:, self._has_no_growth] = np.nan
        return {f"{table}:{name}": figures for name, figures in measures.items()}

    def _annual(self, values: Matrix) -> Matrix:
        return over_spans(values, self._year_weights, self._year_starts)

    def _levels(self, side: str, table: Matrix) -> dict[str, Matrix]:
        by_series = self._linked(side, table)
        chained = self._shown(by_series, "chained")
        has_base = np.array([by_series[name].has_base for name in self._names])
        repriced = np.where(has_base, self._shown(by_series, "repriced"), np.nan)
        figures = self._with_growth("volumes", chained, self._panel.frequency)
        figures[f"repriced_volumes:{LEVEL}"] = repriced
        if side == "estimate":
            figures |= self._with_growth("annual_volumes", self._annual(chained), 1)
            del figures["annual_volumes:annual_growth"]
            figures["annual_volumes:repriced"] = self._annual(repriced)
        return figures

    def _quotients(self, side: str, table: Matrix) -> dict[str, Matrix]:
        by_series, year = self._linked(side, table), self._panel.frequency
        current, chained = (self._shown(by_series, prices) for prices in ("current", "chained"))
        current[:, self._has_no_growth] = np.nan
        figures = self._with_growth("implicit_deflators", 100 * relative(current, chained), year)
        if side == "estimate":
            annual = 100 * relative(self._annual(current), self._annual(chained))
            figures["annual_volumes:implicit_deflator"] = annual
        for number, group in enumerate(self._contributors[side]):
            total, parts = by_series[group.total], [by_series[name] for name in group.names]
            points = growth_contributions(
                np.stack([part.gathered for part in (total, *parts)], axis=1),
                np.stack([part.repriced for part in (total, *parts)], axis=1),
                total.chained,
                self._years,
                year,
            )
            shown = np.where([part.shown & total.shown for part in parts], 1.0, np.nan)
            figures[f"{number}:{LEVEL}"] = group.weights * points * shown * lagged(shown, 1)
        return figures

    def _contributors_on(self, side: str) -> list[Contributors]:
        """List the contributions that are asked for, to the totals that have a growth rate."""
        by_series = self._linked(side, self._published.sides[side].values[None])
        growing = {*np.array(self._names)[~self._has_no_growth].tolist()}
        groups = contributors(self._published, self._sums, partial(self._explains, by_series))
        return [group for group in groups if group.total in growing]

    def _explains(self, by_series: dict[str, Volume], breakdown: Breakdown) -> Mask:
        """Mark the periods in which a breakdown's contributions add up to its total's growth.

        They do not where the total's volume comes from a breakdown that has other deflators. A
        year's first period also draws on the whole of the year before.
        """
        weights = np.array([*breakdown.parts.values()])[:, None]
        agrees = np.ones(self._panel.length, dtype=bool)
        for prices in ("gathered", "repriced"):
            terms = weights * np.vstack(
                [getattr(by_series[part], prices) for part in breakdown.parts]
            )
            gap = terms.sum(axis=0) - getattr(by_series[breakdown.total], prices)[0]
            agrees &= np.abs(gap) <= _AGREEMENT * np.abs(terms).sum(axis=0)
        faults = by_year(1.0 - agrees, self._years, self._panel.frequency)
        begins_year = np.diff(self._years, prepend=-1) > 0
        after_fault = begins_year & np.append(False, faults > 0)[self._years]
        both = agrees & np.append(False, agrees[:-1])
        return np.asarray(both & ~after_fault & holds_throughout(self._panel, breakdown))


def volume_remarks(published: PublishedFigures, table: pd.DataFrame) -> Iterator[Remark]:
    """Name the series that have no volume, and the totals that are not chain-linked."""
    hierarchy, listed = published.data.hierarchy, set(table["series"].unique())
    for name in set(published.panel.names) - set(
        table.dropna(subset="estimate")["series"].unique()
    ):
        parts = set(hierarchy.parts(name)) if name in hierarchy.totals else set()
        if name in listed:
            reason = "the figures or prices that link it to the reference year are missing"
        elif parts & listed:
            reason = f"{min(parts - listed, default=name)} has no deflator"
        else:
            reason = "it has no deflator"
        message = f"{name} has no volume, because {reason}."
        yield Remark(name, None, "no_volume", message, warns=bool({name, *parts} & listed))
    assert published.reference is not None
    chains = Chains(published, "estimate", _prices(published), published.reference)
    for name in chains.balances(_sums(published)):
        message = (
            f"{name} comes too near zero to be chain-linked, so its volume is the sum of its "
            "parts' volumes."
        )
        yield Remark(name, None, "volume_summed", message, warns=False)


def _prices(published: PublishedFigures) -> Matrix:
    """Return the deflators by series and period, with NaN where there is none."""
    given, panel = published.data["deflators"], published.panel
    given = given[given["series"].isin(panel.names) & given["period"].isin(panel.periods)]
    return panel.arrays(given, "value")[0]


def _deflated(published: PublishedFigures) -> set[str]:
    """Name the series that have a deflator of their own."""
    rows = np.flatnonzero(np.isfinite(_prices(published)).any(axis=1))
    return {published.panel.names[row] for row in rows.tolist()}


def _sums(published: PublishedFigures) -> list[Breakdown]:
    """Return the breakdowns that give totals their volumes, lowest first and finest last."""
    hierarchy, panel, deflated = published.data.hierarchy, published.panel, _deflated(published)
    order = {name: place for place, name in enumerate(hierarchy.upwards)}
    priced, sums = set(deflated), []
    figures = np.hstack([published.sides["estimate"].values, _prices(published)])
    for breakdown in sorted(
        (
            breakdown
            for breakdown in hierarchy.breakdowns
            if breakdown.parts.keys() <= panel.rows.keys()
        ),
        key=lambda candidate: (order[candidate.total], fineness(candidate, panel, figures)),
    ):
        total, parts = breakdown.total, breakdown.parts
        if total in deflated or total not in panel.rows or not priced.issuperset(parts):
            continue
        priced.add(total)
        sums.append(breakdown)
    return sums


def _adjusted(frequency: int, origin: int, prices: Vector) -> Vector:
    """Seasonally adjust a deflator, whose pattern would otherwise enter the adjusted volumes."""
    if np.isnan(prices).all():
        return prices
    no_errors = np.where(np.isnan(prices), np.nan, 0.0)
    survey = Survey(prices, no_errors, frequency, origin)
    settings = ModelSettings(transform="log", calendar=False, periodic="none")
    fit = choose_model("a deflator", survey, settings, Arma()).fit
    if fit is None:
        return prices
    return prices / np.exp(fit.smoothed.mean(fit.problem.part("seasonal")))
