"""The optional tables that describe a survey's covariances and compositions."""

import numpy as np
import pandas as pd

from trueup.inputs.cells import dates
from trueup.inputs.cells.names import names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.kinds.keys import keyed, refuse_any, require_survey_frequency, whole_numbers
from trueup.inputs.kinds.spec import InputSpec, Tables
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.problems import gathering
from trueup.inputs.source import Source
from trueup.settings.section import suggestion

COVARIANCE_KEYS = ["series", "other", "period", "lag"]
_MOST_PARTS = 20


def _covariances(source: Source) -> pd.DataFrame:
    with gathering(source) as problems:
        series = names(source, "series", problems)
        labels = {
            "series": series,
            "other": names(source, "other", problems) if "other" in source.columns else series,
            "period": dates.periods(source, problems),
        }
        found = numbers(source, ("lag", "covariance"), problems)
        lags = whole_numbers("lag", found["lag"], problems)
    table = keyed(source, labels, {**found, "lag": lags}, COVARIANCE_KEYS)
    refuse_any(
        table[table["covariance"].isna()],
        lambda _: "covariance is blank. Give it, or remove the row if no units are in common.",
    )
    refuse_any(
        table[_is_variance(table) & (table["covariance"] < 0)],
        lambda row: f"the variance of {row['series']}, at lag 0, is negative. Correct it.",
    )
    return table


def _is_variance(covariances: pd.DataFrame) -> "pd.Series[bool]":
    return (covariances["series"] == covariances["other"]) & (covariances["lag"] == 0)


def _compositions(source: Source) -> pd.DataFrame:
    with gathering(source) as problems:
        labels = {it: names(source, it, problems) for it in ("composition", "part")}
    table = keyed(source, labels, {}, tuple(labels))
    table = table.assign(
        first=table.groupby("part")["composition"].transform("first"),
        parts=table.groupby("composition")["part"].transform("size"),
    )
    refuse_any(
        table[table["composition"] != table["first"]],
        lambda row: (
            f"{row['part']} is a part of both {row['first']} and {row['composition']}, but can "
            "have only one model. Keep it in one; a ratio between parts is a rate in shares.rates."
        ),
    )
    refuse_any(
        table[~table["parts"].between(2, _MOST_PARTS)],
        lambda row: (
            f"{row['composition']} has {row['parts']} part(s), but a composition has from 2 to "
            f"{_MOST_PARTS}. List every part of the whole, merging the smallest if need be."
        ),
    )
    return table.drop(columns=["first", "parts"])


def _require_known_covariances(covariances: pd.DataFrame, tables: Tables) -> None:
    require_survey_frequency(covariances, tables)
    for column in ("series", "other"):
        _require_series(covariances, column, tables["estimates"])
    own = covariances[covariances["series"] == covariances["other"]]
    refuse_any(
        own[~own["series"].isin(own["series"][_is_variance(own)])],
        lambda row: f"{row['series']} has covariances but no variances. Add rows for lag 0.",
    )


def _require_countable_parts(compositions: pd.DataFrame, tables: Tables) -> None:
    estimates = tables["estimates"]
    _require_series(compositions, "part", estimates)
    for table in (tables.get("rotation_groups", estimates), estimates):
        refuse_any(
            table[table["series"].isin(compositions["part"]) & (table["value"] < 0)],
            lambda row: (
                f"{row['series']} is negative in {row['period']}, but is a part of a "
                "composition, and so a count or a share. Correct it, or leave it blank."
            ),
        )


def _begun(compositions: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """Keep the compositions whose parts have all started by the time of a release."""
    started = pd.Series(np.isin(compositions["part"], tables["estimates"]["series"].unique()))
    whole = started.groupby(compositions["composition"]).transform("all")
    return compositions[whole].reset_index(drop=True)


def _require_series(table: pd.DataFrame, column: str, estimates: pd.DataFrame) -> None:
    known = estimates["series"].unique().tolist()
    refuse_any(
        table[~table[column].isin(known)],
        lambda row: (
            f"{row[column]} has no estimates and no rotation groups. Add the series, or remove the "
            f"row. {suggestion(row[column], known)}"
        ),
    )


DESIGN_COVARIANCES = InputSpec(
    FileLayout(("series", "period", "lag", "covariance"), ("other",), "design_covariances"),
    _covariances,
    description="Sampling covariances of a series with another, some periods earlier.",
    columns="series:str other:str period:str lag:int covariance",
    keys="series period other lag",
    of_survey=True,
    require=_require_known_covariances,
)
COMPOSITIONS = InputSpec(
    FileLayout(("composition", "part"), (), "compositions"),
    _compositions,
    description="The parts of each composition.",
    columns="composition:str part:str",
    keys="composition part",
    require=_require_countable_parts,
    settle=_begun,
)
