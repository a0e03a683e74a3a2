"""Volumes: each series over its deflator, and totals chain-linked from their parts.

A chain has no meaning near zero. So, as in national accounts, the volume of a balance is the sum of
its parts' volumes, and it has no growth rate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arma import Arma
from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.chaining import (
    bridges,
    crosses_zero,
    is_balance,
    last_years_prices,
    links,
    quotient,
)
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.settings.model import ModelSettings
from trueup.stages.data.hierarchy import Breakdown, within
from trueup.stages.data.remarks import Remark
from trueup.stages.derive.published import PublishedFigures, growth, tabulated
from trueup.stages.models import choose_model, prepare_engine


@dataclass(frozen=True)
class _Volume:
    """A series in three kinds of prices, each by replicate and period.

    `chained` is in the reference year's prices, and `repriced` in those of the year before. Only
    the `shown` periods rest on published figures alone. The others serve to carry the chain across
    a gap.
    """

    current: Matrix
    chained: Matrix
    repriced: Matrix
    shown: Mask


class _Chains:
    """One side's figures and prices, with straight lines across their gaps."""

    def __init__(
        self, published: PublishedFigures, side: str, prices: Matrix, reference: Indices
    ) -> None:
        self._panel, self._reference = published.panel, reference
        self._values = published.sides[side].values
        self._bridges = bridges(self._values)
        self._priced = np.isfinite(prices)
        self._prices = np.where(self._priced, prices, bridges(prices, np.nan))
        years = (np.arange(published.panel.length) - reference[0]) // published.panel.frequency
        self._years = years - years[0]

    def volumes(
        self, table: Matrix, sums: list[Breakdown], balances: set[str]
    ) -> dict[str, _Volume]:
        """Return the volumes of a table that is by replicate, series and period.

        The totals of `sums` are chain-linked, except for the `balances`.
        """
        rows = np.flatnonzero(self._priced.any(axis=1)).tolist()
        by_series = {self._panel.names[row]: self._deflated(table[:, row], row) for row in rows}
        for breakdown in sums:
            parts, total = [by_series[part] for part in breakdown.parts], breakdown.total
            volume = self._summed(table, breakdown, parts, by_series.get(total))
            by_series[total] = volume if total in balances else self._chain_linked(volume)
        return by_series

    def balances(self, sums: list[Breakdown]) -> set[str]:
        """Name the totals that come near zero, in current prices or in those of the year before."""
        by_series = self.volumes(self._values[None], sums, balances=set())
        balances = set()
        for breakdown in sums:
            weights = np.array([*breakdown.parts.values()])[:, None]
            parts = [by_series[part] for part in breakdown.parts]
            shown = np.all([part.shown for part in parts], axis=0)
            shown &= within(self._panel.ordinals, breakdown.periods)
            current = np.vstack([part.current for part in parts])
            repriced = np.vstack([part.repriced for part in parts])
            if is_balance(weights * np.hstack([current[:, shown], repriced[:, shown]])):
                balances.add(breakdown.total)
        return balances

    def _deflated(self, figures: Matrix, row: int) -> _Volume:
        """Divide a series by its own deflator."""
        known, reference = np.isfinite(self._values[row]), self._reference
        prices = self._prices[row]
        current = np.where(known, figures, self._bridges[row])
        volume = current / prices
        # The reference year's mean price is weighted by the absolute volumes, if it has any.
        in_reference = np.abs([current[:, reference], volume[:, reference]])
        reference_value, reference_volume = in_reference.sum(axis=2, keepdims=True)
        base_price = quotient(reference_value, reference_volume)
        base_price = np.where(np.isfinite(base_price), base_price, prices[reference].mean())
        earlier_prices = last_years_prices(volume, prices, self._years, self._panel.frequency)
        return _Volume(
            current=current,
            chained=base_price * volume,
            repriced=earlier_prices * volume,
            shown=known & self._priced[row],
        )

    def _summed(
        self, table: Matrix, breakdown: Breakdown, parts: list[_Volume], earlier: _Volume | None
    ) -> _Volume:
        """Sum a breakdown's parts in each kind of prices.

        The total may already have a volume from an `earlier` breakdown. This one replaces it in the
        periods in which it holds, unless only the earlier one can be shown, and fills its blanks.
        """
        row, weights = self._panel.rows[breakdown.total], list(breakdown.parts.values())
        current = np.tensordot(weights, [part.current for part in parts], axes=1)
        chained = np.tensordot(weights, [part.chained for part in parts], axes=1)
        repriced = np.tensordot(weights, [part.repriced for part in parts], axes=1)
        holds = within(self._panel.ordinals, breakdown.periods)
        parts_shown = np.all([part.shown for part in parts], axis=0)
        shown = holds & np.isfinite(self._values[row]) & parts_shown
        current = np.where(shown, table[:, row], current)
        used = np.isfinite(repriced)
        if earlier:
            used &= (holds & (shown | ~earlier.shown)) | np.isnan(earlier.repriced)
            shown = (shown & used.any(axis=0)) | earlier.shown
        return _Volume(
            current=np.where(used, current, earlier.current if earlier else np.nan),
            chained=np.where(used, chained, earlier.chained if earlier else np.nan),
            repriced=np.where(used, repriced, earlier.repriced if earlier else np.nan),
            shown=shown,
        )

    def _chain_linked(self, total: _Volume) -> _Volume:
        """Link a total's years to the reference year, in place of the sum of its parts' volumes."""
        years, reference_year = self._years, self._years[self._reference[0]]
        factors = links(total.current, total.repriced, years, self._panel.frequency, reference_year)
        return replace(total, chained=total.repriced * factors)


def volumes(published: PublishedFigures) -> Iterator[pd.DataFrame]:
    """Yield each series that has a deflator, and each total whose parts all have volumes.

        a series' volume = its figure / its price * its mean price in the reference year
        a total's volume = Σ its parts at the prices of the year before * that year's link

    `core.chaining` has the links.
    """
    data, panel = published.data, published.panel
    if data["deflators"].empty:
        return
    if published.reference is None:
        raise InputError(
            "There are deflators, but no derive.reference. Set it to a year, such as 2019."
        )
    prices = {"estimate": _prices(published)}
    prepare_engine(data.workers)
    adjusting = partial(_adjusted, panel.frequency, panel.origin)
    prices["seasonally_adjusted"] = np.array(
        data.workers.map(adjusting, list(prices["estimate"]), "adjusting prices")
    )
    chains = {
        side: _Chains(published, side, side_prices, published.reference)
        for side, side_prices in prices.items()
    }
    sums = _sums(published)
    balances = chains["estimate"].balances(sums)
    names = sorted(_deflated(published) | {breakdown.total for breakdown in sums})
    rows = [panel.rows[name] for name in names]
    has_both_signs = crosses_zero(published.sides["estimate"].values[rows])
    has_no_growth = has_both_signs | np.isin(names, list(balances))

    def figures(side: str, table: Matrix) -> dict[str, Matrix]:
        by_series = chains[side].volumes(table, sums, balances)
        shown = [np.where(by_series[name].shown, by_series[name].chained, np.nan) for name in names]
        columns = growth(np.stack(shown, axis=1), 1, panel.frequency)
        for rate in ("growth", "annual_growth"):
            columns[rate][:, has_no_growth] = np.nan
        return columns

    sides = {side: partial(figures, side) for side in prices}
    columns = published.columns(sides, list(range(len(panel.names))), between_series=False)
    yield tabulated(names, panel.periods, columns, panel.covered[rows])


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
    chains = _Chains(published, "estimate", _prices(published), published.reference)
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
    """Return the breakdowns that give totals their volumes, lowest first."""
    hierarchy, panel, deflated = published.data.hierarchy, published.panel, _deflated(published)
    order = {name: place for place, name in enumerate(hierarchy.upwards)}
    priced, sums = set(deflated), []
    for breakdown in sorted(
        hierarchy.breakdowns, key=lambda candidate: (order[candidate.total], len(candidate.parts))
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
