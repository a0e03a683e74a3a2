"""Volumes: each series over its deflator, and totals chain-linked from their parts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arma import Arma
from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.chaining import last_years_prices, links, quotient
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.settings.model import ModelSettings
from trueup.stages.data.hierarchy import within
from trueup.stages.data.remarks import Remark
from trueup.stages.derive.scene import Scene, growth, tabulated
from trueup.stages.models import choose_model, prepare_engine


@dataclass(frozen=True)
class _Volume:
    """A series in the reference year's prices, and in those of each year before, by replicate."""

    chained: Matrix
    repriced: Matrix


def volumes(scene: Scene) -> Iterator[pd.DataFrame]:
    """Yield each series that has a deflator, and each total whose parts all have volumes."""
    data, panel = scene.data, scene.panel
    if data["deflators"].empty:
        return
    if scene.reference is None:
        raise InputError(
            "There are deflators, but no derive.reference. Set it to a year, such as 2019."
        )
    given = data["deflators"]
    given = given[given["series"].isin(panel.names) & given["period"].isin(panel.periods)]
    prices = {"estimate": panel.arrays(given, "value")[0]}
    prepare_engine(data.workers)
    adjusting = partial(_adjusted, panel.frequency, panel.origin)
    prices["seasonally_adjusted"] = np.array(
        data.workers.map(adjusting, list(prices["estimate"]), "adjusting prices")
    )
    reference, every = scene.reference, list(range(len(panel.names)))
    unadjusted = scene.sides["estimate"].values[None]
    rows = sorted(_chained(scene, unadjusted, prices["estimate"], reference))

    def figures(side: str, table: Matrix) -> dict[str, Matrix]:
        chained = _chained(scene, table, prices[side], reference)
        return growth(np.stack([chained[row].chained for row in rows], axis=1), 1, panel.frequency)

    sides = {side: partial(figures, side) for side in prices}
    columns = scene.columns(sides, every, between_series=False)
    names = [panel.names[it] for it in rows]
    yield tabulated(names, panel.periods, columns, panel.covered[rows])


def without_volumes(scene: Scene, table: pd.DataFrame) -> Iterator[Remark]:
    """Name the totals that lack a volume, though a part has one."""
    priced = set(table["series"].unique())
    for total in scene.data.hierarchy.totals.keys() - priced:
        if not priced.isdisjoint(parts := scene.data.hierarchy.parts(total)):
            message = f"{total} has no volume, because {min(set(parts) - priced)} has no deflator."
            yield Remark(total, None, "no_volume", message)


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


def _chained(scene: Scene, table: Matrix, prices: Matrix, reference: Indices) -> dict[int, _Volume]:
    """Return the volumes of a table that is by replicate, series and period."""
    panel, year = scene.panel, scene.panel.frequency
    years = (np.arange(panel.length) - reference[0]) // year
    years -= years[0]
    found = {}
    for row in np.flatnonzero(np.isfinite(prices).any(axis=1)).tolist():
        current = table[:, row]
        volume = current / prices[row]
        base = quotient(
            *np.sum([current[:, reference], volume[:, reference]], axis=2, keepdims=True)
        )
        base = np.where(np.isfinite(base), base, prices[row, reference].mean())
        found[row] = _Volume(
            base * volume, last_years_prices(current, volume, years, year) * volume
        )
    priced, order = set(found), {it: at for at, it in enumerate(scene.data.hierarchy.upwards)}
    for it in sorted(
        scene.data.hierarchy.breakdowns, key=lambda it: (order[it.total], len(it.parts))
    ):
        row, parts = panel.rows.get(it.total, -1), [panel.rows.get(name, -1) for name in it.parts]
        if row in priced or not found.keys() >= set(parts):
            continue
        terms = np.array([found[part].repriced for part in parts])
        repriced = np.tensordot([*it.parts.values()], terms, 1)
        here = within(panel.ordinals, it.periods) & np.isfinite(repriced + table[:, row])
        repriced = np.where(here, repriced, found[row].repriced if row in found else np.nan)
        linked = links(table[:, row], repriced, years, year, int(years[reference[0]]))
        found[row] = _Volume(linked * repriced, repriced)
    return found
