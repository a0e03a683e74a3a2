"""Ratios, contributions to growth, and the changes in shares and rates."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix, Vector
from trueup.core.derivation.between_series import Covariances
from trueup.core.derivation.over_time import Estimate, Figures
from trueup.errors import InputError
from trueup.settings.section import suggestion
from trueup.stages.data.compositions import proportions
from trueup.stages.data.hierarchy import within
from trueup.stages.data.panel import Panel
from trueup.stages.derive.scene import Measures, Scene, tabulated


def ratios(scene: Scene) -> Iterator[pd.DataFrame]:
    """Yield each ratio, where what is below the line is positive."""
    panel = scene.panel
    for name, ratio in sorted(scene.data.settings.derive.ratios.items()):
        for series in (it for it in (ratio.of, ratio.to) if it not in panel.rows):
            hint = suggestion(series, panel.names)
            raise InputError(f"derive.ratios.{name}: there is no series called {series}. {hint}")
        if name in panel.rows:
            raise InputError(f"derive.ratios: {name} is also the name of a series. Rename it.")
        pair = [panel.rows[ratio.of], panel.rows[ratio.to]]
        columns = scene.columns(partial(_ratio, scene, name, pair))
        yield tabulated(
            [name], panel.periods, columns, panel.covered[pair[:1]] & panel.covered[pair[1:]]
        )


def _ratio(scene: Scene, name: str, pair: list[int], side: str) -> Measures:
    figures = scene.figures[side]
    above, below = figures.values[pair]
    below = np.where(below > 0, below, np.nan)
    sizes = figures.se[pair] / below * np.array([np.ones(len(above)), -above / below])
    related = _correlation(scene, name, pair, side)
    variance = (sizes**2).sum(axis=0) + 2 * related * sizes.prod(axis=0)
    se = np.sqrt(variance.clip(0))
    # The two errors fade together as they do on average, each by its weight in the ratio's.
    own = Figures(
        (above / below)[None], se[None], _blended(figures.correlations[pair], sizes)[None]
    )
    return {"": (own.values, own.se), **_changes(own, scene.panel.frequency)}


def _correlation(scene: Scene, name: str, pair: list[int], side: str) -> Vector:
    """Take the models' own correlation of two separate series, or else what the totals imply."""
    panel, found = scene.panel, np.zeros(scene.panel.length)
    rows = scene.data["ratio_correlations"].query("series == @name")
    if len(rows):
        found = (
            rows.set_index("period")["correlation"].reindex(panel.periods).fillna(0.0).to_numpy()
        )
        errors = scene.figures[side].se[pair]
        kept = scene.figures["estimate"].se[pair] / np.where(errors > 0, errors, np.nan)
        sizes = (
            scene.figures[side].values
            / np.where(it := scene.figures["estimate"].values, it, np.nan)
        )[pair]
        # Only the part of an adjusted figure's error that it brought with it is shared.
        return np.asarray(found * np.nan_to_num(np.abs(kept * sizes)).clip(0, 1).prod(axis=0))
    for when, hierarchy in scene.data.hierarchy.regimes:
        breakdowns = {
            panel.rows[total]: [
                {panel.rows[it]: w for it, w in parts.items()}
                for parts in own.values()
                if parts.keys() <= panel.rows.keys()
            ]
            for total, own in hierarchy.totals.items()
        }
        covariances = Covariances(
            scene.figures[side].se, {it: own for it, own in breakdowns.items() if own}
        )
        found = np.where(within(panel.ordinals, when), covariances.correlation(*pair), found)
    return np.nan_to_num(found)


def _blended(correlations: Matrix, sizes: Matrix) -> Matrix:
    weights = np.nan_to_num(sizes**2)[:, :, None]
    return np.asarray((weights * correlations).sum(axis=0) / weights.sum(axis=0).clip(1e-300))


def _changes(figures: Figures, year: int) -> Measures:
    def change(lag: int) -> Estimate:
        now = np.arange(figures.values.shape[1])
        then = (now - lag).clip(0)
        variance = figures.se**2 + figures.se[:, then] ** 2 - 2 * figures.covariance(now, then)
        moved = np.where(now >= lag, figures.values - figures.values[:, then], np.nan)
        return moved, np.sqrt(variance.clip(0))

    return {"change": change(1), "annual_change": change(year)}


def contributions(scene: Scene) -> Iterator[pd.DataFrame]:
    """Yield each breakdown's. A change of classification has none in its first period."""
    panel, data = scene.panel, scene.data
    if not data.settings.derive.contributions:
        return
    arrays = {
        side: panel.arrays(data["movements"], f"{it}change", f"{it}change_se")
        for side, it in (("estimate", ""), ("seasonally_adjusted", "seasonally_adjusted_"))
    }

    def measures(total: int, parts: list[int], weights: Matrix, side: str) -> Measures:
        values, se = (
            np.roll(it[total], 1) for it in (scene.figures[side].values, scene.figures[side].se)
        )
        base = np.where(values > 0, values, np.nan)
        change, change_se = (weights * it[parts] / base for it in arrays[side])
        own = (weights * scene.figures[side].se[parts] / base) ** 2
        before = (weights * np.roll(scene.figures[side].se[parts], 1, axis=1) / base) ** 2
        # The last term is the covariance of the part's change with its own share of the base.
        variance = change_se**2 + (change * se / base) ** 2 - change * (own - before - change_se**2)
        return {"": (100 * change, 100 * np.sqrt(variance.clip(0)))}

    for it in data.hierarchy.breakdowns:
        names = [name for name in it.parts if name in panel.rows]
        if names and it.total in panel.rows:
            rows, weights = (
                [panel.rows[name] for name in names],
                np.array([[it.parts[name]] for name in names]),
            )
            columns = scene.columns(partial(measures, panel.rows[it.total], rows, weights))
            wanted = panel.covered[rows] & within(panel.ordinals, it.periods)
            wanted &= within(panel.ordinals - 1, it.periods) & (panel.ordinals > panel.origin)
            yield tabulated(names, panel.periods, columns, wanted).assign(total=it.total, by=it.by)


def share_changes(scene: Scene) -> Iterator[pd.DataFrame]:
    """Yield each composition's. A share's error fades as its parts' do, by their weights in it."""
    data, panel = scene.data, scene.panel
    raw = pd.concat(
        [
            data["shares"].rename(columns={"part": "name", "share": "value"}),
            data["rates"].rename(columns={"rate": "name"}),
        ]
    )
    tables = {"estimate": raw, "seasonally_adjusted": data["adjusted_shares"]}

    def measures(composition: object, parts: list[str], side: str) -> Measures:
        names, formulas = proportions(parts, data.settings.shares)
        own = Panel(
            tuple(names),
            panel.frequency,
            panel.origin,
            np.zeros(len(names), int),
            np.full(len(names), panel.length),
        )
        given = tables[side][tables[side]["composition"] == composition].rename(
            columns={"name": "series"}
        )
        values, se = own.arrays(given, "value", "se")
        rows, figures = [panel.rows[it] for it in parts], scene.figures[side]
        slopes = formulas.above[:, :, None] - values[:, None] * formulas.below[:, :, None]
        correlations = np.array(
            [_blended(figures.correlations[rows], it * figures.se[rows]) for it in slopes]
        )
        return _changes(Figures(values, se, correlations), panel.frequency)

    for composition, rows in data["compositions"].groupby("composition"):
        parts = rows["part"].tolist()
        names, columns = (
            proportions(parts, data.settings.shares)[0],
            scene.columns(partial(measures, composition, parts)),
        )
        covered = panel.covered[[panel.rows[it] for it in parts]].all(axis=0)
        yield tabulated(names, panel.periods, columns, np.tile(covered, (len(names), 1)))
