"""Volumes: each series over its deflator, and totals chain-linked from their parts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arma import Arma
from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.derivation.between_series import variance_of_sum
from trueup.core.derivation.chaining import last_years_prices, links
from trueup.core.derivation.over_time import Figures, Spans
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.settings.model import ModelSettings
from trueup.stages.data.hierarchy import within
from trueup.stages.data.remarks import Remark
from trueup.stages.derive.scene import Measures, Scene, tabulated
from trueup.stages.models import choose_model, prepare_engine


@dataclass(frozen=True)
class _Volume:
    """A series in the reference year's prices, and in those of each year before."""

    chained: Vector
    repriced: Vector
    repriced_se: Vector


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
    found = {side: _chained(scene, side, it, scene.reference) for side, it in prices.items()}
    rows = sorted(found["estimate"])

    def measures(side: str) -> Measures:
        own = [found[side][it] for it in rows]
        values = np.array([it.chained for it in own])
        scale = values / np.array([np.where(it.repriced != 0, it.repriced, np.nan) for it in own])
        se = np.abs(scale) * np.array([it.repriced_se for it in own])
        figures = Figures(values, se, scene.figures[side].correlations[rows])
        each = Spans(figures, np.arange(panel.length), np.ones((len(rows), 1)))
        return {
            "": (values, se),
            "growth": each.growth(1),
            "annual_growth": each.growth(panel.frequency),
        }

    names = [panel.names[it] for it in rows]
    yield tabulated(names, panel.periods, scene.columns(measures), panel.covered[rows])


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


def _chained(scene: Scene, side: str, prices: Matrix, reference: Indices) -> dict[int, _Volume]:
    panel, figures, year = scene.panel, scene.figures[side], scene.panel.frequency
    years = (np.arange(panel.length) - reference[0]) // year
    years -= years[0]
    found = {}
    for row in np.flatnonzero(np.isfinite(prices).any(axis=1)).tolist():
        current = figures.values[row]
        volume = current / prices[row]
        factor = last_years_prices(current, volume, years, year) / prices[row]
        base = current[reference].sum() / (volume[reference].sum() or np.nan)
        base = base if np.isfinite(base) else prices[row, reference].mean()
        found[row] = _Volume(base * volume, factor * current, factor * figures.se[row])
    priced, order = set(found), {it: at for at, it in enumerate(scene.data.hierarchy.upwards)}
    for it in sorted(
        scene.data.hierarchy.breakdowns, key=lambda it: (order[it.total], len(it.parts))
    ):
        row, parts = panel.rows.get(it.total, -1), [panel.rows.get(name, -1) for name in it.parts]
        if row in priced or not found.keys() >= set(parts):
            continue
        weights, own = np.array([*it.parts.values()]), [found[part] for part in parts]
        sizes = figures.se[parts]
        scales = np.array([part.repriced_se for part in own]) / np.where(sizes > 0, sizes, np.inf)
        repriced = weights @ np.array([part.repriced for part in own])
        se = np.sqrt(variance_of_sum(weights, sizes, figures.se[row], scales))
        here = within(panel.ordinals, it.periods) & np.isfinite(repriced + figures.values[row])
        before = found.get(row, _Volume(*np.full((3, panel.length), np.nan)))
        repriced, se = (
            np.where(here, repriced, before.repriced),
            np.where(here, se, before.repriced_se),
        )
        linked = links(figures.values[row], repriced, years, year, int(years[reference[0]]))
        found[row] = _Volume(linked * repriced, repriced, se)
    return found
