"""The survey and its benchmarks, without their breaks."""

import pandas as pd

from trueup.periods import format_period, parse_period
from trueup.stages.data.tables import KEYS, Tables


def with_links(tables: Tables) -> dict[str, pd.DataFrame]:
    """Return the tables with the linked figures in the place of those that were supplied."""
    linked = dict(tables)
    if "linked" not in tables or tables["linked"].empty:
        return linked
    survey_links = tables["linked"].query("input == 'estimates'")
    benchmark_links = tables["linked"].query("input == 'benchmarks'")
    if "standard_errors" in tables:
        linked["standard_errors"] = _figures(tables["standard_errors"], survey_links)
    if "benchmarks" in tables:
        linked["benchmarks"] = _figures(tables["benchmarks"], benchmark_links)
    if len(tables.get("rotation_groups", ())):
        linked["rotation_groups"] = _groups(tables["rotation_groups"], survey_links)
    if len(tables.get("design_covariances", ())):
        linked["design_covariances"] = _covariances(tables["design_covariances"], survey_links)
    return linked


def _links_of(cells: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Return the link of each of some cells, or NaN where it has none."""
    return cells[KEYS].merge(links, "left", KEYS).set_index(cells.index)


def _figures(figures: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    links = _links_of(figures, links)
    is_linked = links["factor"].notna()
    return figures.assign(
        value=links["value"].where(is_linked, figures["value"]),
        se=links["se"].where(is_linked, figures["se"]),
    )


def _groups(groups: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    links = _links_of(groups, links).fillna({"factor": 1.0, "shift": 0.0})
    return groups.assign(value=groups["value"] * links["factor"] + links["shift"])


def _covariances(covariances: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Scale each covariance by the factors of its two cells."""
    periods = map(parse_period, covariances["period"])
    lagged_periods = [
        format_period(period.ordinal - lag, period.frequency)
        for period, lag in zip(periods, covariances["lag"], strict=True)
    ]
    lagged = covariances.assign(series=covariances["other"], period=pd.array(lagged_periods, "str"))
    factor = _links_of(covariances, links)["factor"].fillna(1.0)
    lagged_factor = _links_of(lagged, links)["factor"].fillna(1.0)
    return covariances.assign(covariance=covariances["covariance"] * (factor * lagged_factor))
