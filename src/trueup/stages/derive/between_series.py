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
from trueup.stages.derive.breakdowns import contributors, holds_throughout
from trueup.stages.derive.published import (
    LEVEL,
    PublishedFigures,
    column_of,
    lagged,
    relative,
    tabulated,
)


def ratios(published: PublishedFigures) -> Iterator[pd.DataFrame]:
    """Yield each ratio and its changes. A ratio is blank unless its denominator is positive."""
    panel = published.panel
    for name, ratio in sorted(published.data.settings.derive.ratios.items()):
        for series in (ratio.of, ratio.to):
            if series not in panel.rows:
                hint = suggestion(series, panel.names)
                raise InputError(
                    f"derive.ratios.{name}: there is no series called {series}. {hint}"
                )
        if name in panel.rows:
            raise InputError(f"derive.ratios: {name} is also the name of a series. Rename it.")
        pair = [panel.rows[ratio.of], panel.rows[ratio.to]]
        columns = published.columns(partial(_ratio, panel.frequency), pair, between_series=True)
        both_covered = np.asarray(panel.covered[pair].all(axis=0, keepdims=True))
        yield tabulated([name], panel.periods, columns, both_covered)


def _ratio(year: int, pair: Matrix) -> dict[str, Matrix]:
    numerator, denominator = pair[:, :1], pair[:, 1:]
    values = relative(numerator, denominator)
    return {LEVEL: values, **_changes(values, year)}


def _changes(values: Matrix, year: int) -> dict[str, Matrix]:
    return {"change": values - lagged(values, 1), "annual_change": values - lagged(values, year)}


def contributions(published: PublishedFigures) -> Iterator[pd.DataFrame]:
    """Yield the percentage points that each series adds to the growth of a total above it.

        contribution[t] = 100 weight (part[t] - part[t - 1]) / total[t - 1]

    A breakdown must hold in both periods, so a new classification has none in its first period.
    """
    panel, breakdowns = published.panel, published.data.hierarchy.breakdowns
    for group in contributors(published, breakdowns, partial(holds_throughout, panel)):
        if (wanted := group.wanted(panel)).any():
            rows = [panel.rows[name] for name in (group.total, *group.names)]
            figures = partial(_contributions, group.weights)
            columns = published.columns(figures, rows, between_series=True)
            table = tabulated(group.names, panel.periods, columns, wanted)
            yield table.assign(total=group.total, by=group.by)


def _contributions(weights: Matrix, table: Matrix) -> dict[str, Matrix]:
    """Return the contributions in a table that has the total first, and then its parts."""
    total, parts = table[:, :1], table[:, 1:]
    return {LEVEL: 100 * relative(weights * (parts - lagged(parts, 1)), lagged(total, 1))}


def share_changes(published: PublishedFigures) -> Iterator[pd.DataFrame]:
    """Yield the changes in each composition's shares and rates, as those were published."""
    data, panel = published.data, published.panel
    unadjusted = pd.concat(
        [
            data["shares"].rename(columns={"part": "name", "share": "value"}),
            data["rates"].rename(columns={"rate": "name"}),
        ]
    )
    tables = {"estimate": unadjusted, "seasonally_adjusted": data["adjusted_shares"]}
    for composition, listed in data["compositions"].groupby("composition")["part"]:
        names, formulas = proportions(listed.tolist(), data.settings.shares)
        rows = [panel.rows[part] for part in listed]
        figures = partial(_share_changes, formulas, panel.frequency)
        columns = published.columns(figures, rows, between_series=True)
        # The changes themselves are those of the published shares, which come from levels that
        # were not yet rounded. Only their standard errors are kept from above.
        for side, table in tables.items():
            shares = table[table["composition"] == composition]
            wide = shares.pivot(index="name", columns="period", values="value")
            values = wide.reindex(index=names, columns=panel.periods).to_numpy(float)
            changes = _changes(values, panel.frequency)
            columns |= {column_of(side, name): change for name, change in changes.items()}
        covered = panel.covered[rows].all(axis=0)
        yield tabulated(names, panel.periods, columns, np.tile(covered, (len(names), 1)))


def _share_changes(formulas: Ratios, year: int, levels: Matrix) -> dict[str, Matrix]:
    return _changes(relative(formulas.above @ levels, formulas.below @ levels), year)
