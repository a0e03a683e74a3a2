"""Each series over its deflator, and totals chain-linked from their parts.

A chain has no meaning near zero. So, as in national accounts, the volume of a balance is the sum of
its parts' volumes, and it has no growth rate.
"""

from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arrays import Indices, Mask, Matrix
from trueup.core.chaining import bridges, by_year, is_balance, last_years_prices, links, quotient
from trueup.stages.data.hierarchy import Breakdown, within
from trueup.stages.derive.published import PublishedFigures


@dataclass(frozen=True)
class Volume:
    """A series in three kinds of prices, each by replicate and period.

    `chained` is in the reference year's prices, and `repriced` in those of the year before. Only
    the `shown` periods rest on published figures alone. The others serve to carry the chain across
    a gap. `gathered` is in current prices too, but a total's is exactly the sum of its parts'.
    `has_base` marks the periods whose year before has all its prices.
    """

    current: Matrix
    chained: Matrix
    repriced: Matrix
    gathered: Matrix
    shown: Mask
    has_base: Mask


class Chains:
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
        self.years = years - years[0]

    def volumes(
        self, table: Matrix, sums: list[Breakdown], balances: set[str]
    ) -> dict[str, Volume]:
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

    def _deflated(self, figures: Matrix, row: int) -> Volume:
        """Divide a series by its own deflator."""
        known, reference = np.isfinite(self._values[row]), self._reference
        prices, frequency = self._prices[row], self._panel.frequency
        current = np.where(known, figures, self._bridges[row])
        volume = current / prices
        # The reference year's mean price is weighted by the absolute volumes, if it has any.
        in_reference = np.abs([current[:, reference], volume[:, reference]])
        reference_value, reference_volume = in_reference.sum(axis=2, keepdims=True)
        base_price = quotient(reference_value, reference_volume)
        base_price = np.where(np.isfinite(base_price), base_price, prices[reference].mean())
        earlier_prices = last_years_prices(volume, prices, self.years, frequency)
        mean_prices = by_year(np.where(self._priced[row], prices, np.nan), self.years, frequency)
        return Volume(
            current=current,
            chained=base_price * volume,
            repriced=earlier_prices * volume,
            gathered=current,
            shown=known & self._priced[row],
            has_base=np.append(False, np.isfinite(mean_prices))[self.years],
        )

    def _summed(
        self, table: Matrix, breakdown: Breakdown, parts: list[Volume], earlier: Volume | None
    ) -> Volume:
        """Sum a breakdown's parts in each kind of prices.

        The total may already have a volume from an `earlier` breakdown. This one replaces it in the
        periods in which it holds, unless only the earlier one can be shown, and fills its blanks.
        """
        row, weights = self._panel.rows[breakdown.total], list(breakdown.parts.values())
        current = np.tensordot(weights, [part.current for part in parts], axes=1)
        chained = np.tensordot(weights, [part.chained for part in parts], axes=1)
        repriced = np.tensordot(weights, [part.repriced for part in parts], axes=1)
        gathered = np.tensordot(weights, [part.gathered for part in parts], axes=1)
        has_base = np.all([part.has_base for part in parts], axis=0)
        holds = within(self._panel.ordinals, breakdown.periods)
        parts_shown = np.all([part.shown for part in parts], axis=0)
        shown = holds & np.isfinite(self._values[row]) & parts_shown
        current = np.where(shown, table[:, row], current)
        used = np.isfinite(repriced)
        if earlier:
            used &= (holds & (shown | ~earlier.shown)) | np.isnan(earlier.repriced)
            shown = (shown & used.any(axis=0)) | earlier.shown
        return Volume(
            current=np.where(used, current, earlier.current if earlier else np.nan),
            chained=np.where(used, chained, earlier.chained if earlier else np.nan),
            repriced=np.where(used, repriced, earlier.repriced if earlier else np.nan),
            gathered=np.where(used, gathered, earlier.gathered if earlier else np.nan),
            shown=shown,
            has_base=np.where(used.any(axis=0), has_base, earlier.has_base if earlier else False),
        )

    def _chain_linked(self, total: Volume) -> Volume:
        """Link a total's years to the reference year, in place of the sum of its parts' volumes."""
        years, reference_year = self.years, self.years[self._reference[0]]
        factors = links(total.current, total.repriced, years, self._panel.frequency, reference_year)
        return replace(total, chained=total.repriced * factors)
