"""Volumes: each series over its deflator, and totals chain-linked from their parts.

A chain has no meaning near zero. So, as in national accounts, the volume of a balance is the sum of
its parts' volumes, and it has no growth rate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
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
from trueup.stages.derive.scene import Scene, growth, tabulated
from trueup.stages.models import choose_model, prepare_engine


@dataclass(frozen=True)
class _Volume:
    """A series in current prices, the reference year's, and those of each year before.

    Each is by replicate and period. Only the `shown` periods rest on published figures alone. The
    others serve to carry the chain across a gap.
    """

    current: Matrix
    chained: Matrix
    repriced: Matrix
    shown: Mask


class _Chains:
    """One side's figures and prices, and what bridges their gaps."""

    def __init__(self, scene: Scene, side: str, prices: Matrix, reference: Indices) -> None:
        self._panel, self._reference = scene.panel, reference
        self._values = scene.sides[side].values
        self._bridges = bridges(self._values)
        self._priced = np.isfinite(prices)
        self._prices = np.where(self._priced, prices, bridges(prices, np.nan))
        years = (np.arange(scene.panel.length) - reference[0]) // scene.panel.frequency
        self._years = years - years[0]

    def volumes(
        self, table: Matrix, sums: list[Breakdown], balances: set[str]
    ) -> dict[str, _Volume]:
        """Return the volumes of a table that is by replicate, series and period."""
        rows = np.flatnonzero(self._priced.any(axis=1)).tolist()
        by_series = {self._panel.names[row]: self._deflated(table[:, row], row) for row in rows}
        for breakdown in sums:
            parts, total = [by_series[part] for part in breakdown.parts], breakdown.total
            by_series[total] = self._summed(
                table, breakdown, parts, by_series.get(total), total in balances
            )
        return by_series

    def balances(self, sums: list[Breakdown]) -> set[str]:
        """Name the totals that come near zero, in current prices or in those of the year before."""
        by_series, balances = self.volumes(self._values[None], sums, set()), set()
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
        known, reference = np.isfinite(self._values[row]), self._reference
        current = np.where(known, figures, self._bridges[row])
        volume = current / self._prices[row]
        sizes = np.abs([current[:, reference], volume[:, reference]]).sum(axis=2, keepdims=True)
        base = quotient(*sizes)
        base = np.where(np.isfinite(base), base, self._prices[row, reference].mean())
        earlier = last_years_prices(volume, self._prices[row], self._years, self._panel.frequency)
        return _Volume(current, base * volume, earlier * volume, known & self._priced[row])

    def _summed(
        self,
        table: Matrix,
        breakdown: Breakdown,
        parts: list[_Volume],
        other: _Volume | None,
        balance: bool,
    ) -> _Volume:
        """Sum a breakdown in the periods that it covers, and keep any `other` one elsewhere."""
        row, weights = self._panel.rows[breakdown.total], [*breakdown.parts.values()]
        current, chained, repriced = (
            np.tensordot(weights, [getattr(part, prices) for part in parts], 1)
            for prices in ("current", "chained", "repriced")
        )
        holds = within(self._panel.ordinals, breakdown.periods)
        shown = (
            holds & np.isfinite(self._values[row]) & np.all([part.shown for part in parts], axis=0)
        )
        current = np.where(shown, table[:, row], current)
        usable = np.isfinite(repriced)
        if other:
            usable &= (holds & (shown | ~other.shown)) | np.isnan(other.repriced)
            shown = (shown & usable.any(axis=0)) | other.shown
        blank = np.full(current.shape, np.nan)
        elsewhere = (other.current, other.chained, other.repriced) if other else (blank,) * 3
        current, chained, repriced = (
            np.where(usable, *pair)
            for pair in zip((current, chained, repriced), elsewhere, strict=True)
        )
        if not balance:
            year, years = self._panel.frequency, self._years
            chained = repriced * links(current, repriced, years, year, years[self._reference[0]])
        return _Volume(current, chained, repriced, shown)


def volumes(scene: Scene) -> Iterator[pd.DataFrame]:
    """Yield each series that has a deflator, and each total whose parts all have volumes."""
    data, panel = scene.data, scene.panel
    if data["deflators"].empty:
        return
    if scene.reference is None:
        raise InputError(
            "There are deflators, but no derive.reference. Set it to a year, such as 2019."
        )
    prices = {"estimate": _prices(scene)}
    prepare_engine(data.workers)
    adjusting = partial(_adjusted, panel.frequency, panel.origin)
    prices["seasonally_adjusted"] = np.array(
        data.workers.map(adjusting, list(prices["estimate"]), "adjusting prices")
    )
    chains = {
        side: _Chains(scene, side, side_prices, scene.reference)
        for side, side_prices in prices.items()
    }
    sums = _sums(scene)
    balances = chains["estimate"].balances(sums)
    names = sorted(_deflated(scene) | {breakdown.total for breakdown in sums})
    rows = [panel.rows[name] for name in names]
    rateless = crosses_zero(scene.sides["estimate"].values[rows]) | np.isin(names, [*balances])

    def figures(side: str, table: Matrix) -> dict[str, Matrix]:
        by_series = chains[side].volumes(table, sums, balances)
        shown = [np.where(by_series[name].shown, by_series[name].chained, np.nan) for name in names]
        columns = growth(np.stack(shown, axis=1), 1, panel.frequency)
        for rate in ("growth", "annual_growth"):
            columns[rate][:, rateless] = np.nan
        return columns

    sides = {side: partial(figures, side) for side in prices}
    columns = scene.columns(sides, list(range(len(panel.names))), between_series=False)
    yield tabulated(names, panel.periods, columns, panel.covered[rows])


def volume_remarks(scene: Scene, table: pd.DataFrame) -> Iterator[Remark]:
    """Name the series that have no volume, and the totals that are not chain-linked."""
    hierarchy, listed = scene.data.hierarchy, set(table["series"].unique())
    for name in set(scene.panel.names) - set(table.dropna(subset="estimate")["series"].unique()):
        parts = set(hierarchy.parts(name)) if name in hierarchy.totals else set()
        if name in listed:
            reason = "the figures or prices that link it to the reference year are missing"
        elif parts & listed:
            reason = f"{min(parts - listed, default=name)} has no deflator"
        else:
            reason = "it has no deflator"
        message = f"{name} has no volume, because {reason}."
        yield Remark(name, None, "no_volume", message, warns=bool({name, *parts} & listed))
    assert scene.reference is not None
    chains = _Chains(scene, "estimate", _prices(scene), scene.reference)
    for name in chains.balances(_sums(scene)):
        message = (
            f"{name} comes too near zero to be chain-linked, so its volume is the sum of its "
            "parts' volumes."
        )
        yield Remark(name, None, "volume_summed", message, warns=False)


def _prices(scene: Scene) -> Matrix:
    given, panel = scene.data["deflators"], scene.panel
    given = given[given["series"].isin(panel.names) & given["period"].isin(panel.periods)]
    return panel.arrays(given, "value")[0]


def _deflated(scene: Scene) -> set[str]:
    rows = np.flatnonzero(np.isfinite(_prices(scene)).any(axis=1))
    return {scene.panel.names[row] for row in rows.tolist()}


def _sums(scene: Scene) -> list[Breakdown]:
    """Return the breakdowns that give totals their volumes, lowest first."""
    hierarchy, panel, deflated = scene.data.hierarchy, scene.panel, _deflated(scene)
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
    """Prices have seasons too, which would otherwise come back into the adjusted volumes."""
    if np.isnan(prices).all():
        return prices
    survey, settings = (
        Survey(prices, 0 * prices, frequency, origin),
        ModelSettings(transform="log", calendar=False, periodic="none"),
    )
    if (fit := choose_model("a deflator", survey, settings, Arma()).fit) is None:
        return prices
    return prices / np.exp(fit.smoothed.mean(fit.problem.part("seasonal")))
