"""Ratios, contributions to growth, and the changes in shares and rates."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.compositions.logratios import Ratios
from trueup.errors import InputError
from trueup.settings.section import suggestion
from trueup.stages.data.compositions import proportions
from trueup.stages.data.hierarchy import within
from trueup.stages.derive.scene import Scene, column_of, lagged, relative, tabulated


def ratios(scene: Scene) -> Iterator[pd.DataFrame]:
    """Yield each ratio, where what is below the line is positive."""
    panel = scene.panel
    for name, ratio in sorted(scene.data.settings.derive.ratios.items()):
        for series in (term for term in (ratio.of, ratio.to) if term not in panel.rows):
            hint = suggestion(series, panel.names)
            raise InputError(f"derive.ratios.{name}: there is no series called {series}. {hint}")
        if name in panel.rows:
            raise InputError(f"derive.ratios: {name} is also the name of a series. Rename it.")
        pair = [panel.rows[ratio.of], panel.rows[ratio.to]]
        columns = scene.columns(partial(_ratio, panel.frequency), pair, between_series=True)
        yield tabulated(
            [name], panel.periods, columns, panel.covered[pair[:1]] & panel.covered[pair[1:]]
        )


def _ratio(year: int, pair: Matrix) -> dict[str, Matrix]:
    values = relative(pair[:, :1], pair[:, 1:])
    return {"": values, **_changes(values, year)}


def _changes(values: Matrix, year: int) -> dict[str, Matrix]:
    return {"change": values - lagged(values, 1), "annual_change": values - lagged(values, year)}


def contributions(scene: Scene) -> Iterator[pd.DataFrame]:
    """Yield each breakdown's. A change of classification has none in its first period."""
    panel, data = scene.panel, scene.data
    if not data.settings.derive.contributions:
        return
    for breakdown in data.hierarchy.breakdowns:
        names = [name for name in breakdown.parts if name in panel.rows]
        if names and breakdown.total in panel.rows:
            rows = [panel.rows[name] for name in names]
            figures = partial(_contributions, np.array([[breakdown.parts[name]] for name in names]))
            columns = scene.columns(
                figures, [panel.rows[breakdown.total], *rows], between_series=True
            )
            wanted = panel.covered[rows] & within(panel.ordinals, breakdown.periods)
            wanted &= within(panel.ordinals - 1, breakdown.periods) & (
                panel.ordinals > panel.origin
            )
            yield tabulated(names, panel.periods, columns, wanted).assign(
                total=breakdown.total, by=breakdown.by
            )


def _contributions(weights: Matrix, table: Matrix) -> dict[str, Matrix]:
    """The table has the total first, and then its parts."""
    before = lagged(table, 1)
    return {"": 100 * relative(weights * (table - before)[:, 1:], before[:, :1])}


def share_changes(scene: Scene) -> Iterator[pd.DataFrame]:
    """Yield the changes in each composition's shares and rates, as those were published."""
    data, panel = scene.data, scene.panel
    raw = pd.concat(
        [
            data["shares"].rename(columns={"part": "name", "share": "value"}),
            data["rates"].rename(columns={"rate": "name"}),
        ]
    )
    tables = {"estimate": raw, "seasonally_adjusted": data["adjusted_shares"]}
    for composition, listed in data["compositions"].groupby("composition")["part"]:
        names, formulas = proportions(listed.tolist(), data.settings.shares)
        rows = [panel.rows[part] for part in listed]
        figures = partial(_share_changes, formulas, panel.frequency)
        columns = scene.columns(figures, rows, between_series=True)
        for side, table in tables.items():  # They come from levels that were not yet rounded.
            published = table[table["composition"] == composition]
            wide = published.pivot(index="name", columns="period", values="value")
            values = wide.reindex(index=names, columns=panel.periods).to_numpy(float)
            changes = _changes(values, panel.frequency)
            columns |= {column_of(side, name): change for name, change in changes.items()}
        covered = panel.covered[rows].all(axis=0)
        yield tabulated(names, panel.periods, columns, np.tile(covered, (len(names), 1)))


def _share_changes(formulas: Ratios, year: int, levels: Matrix) -> dict[str, Matrix]:
    return _changes(relative(formulas.above @ levels, formulas.below @ levels), year)
