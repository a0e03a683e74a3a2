"""The seasons that have variances of their own. An early revision has no record of them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
SEASON_NAMES = {12: _MONTHS, 4: ("Q1", "Q2", "Q3", "Q4")}
_TESTS = {"models": "periodic_tests", "adjustment_models": "adjustment_periodic_tests"}
_PURPOSES = {"models": "signal", "adjustment_models": "seasonal adjustment"}


class Volatile(NamedTuple):
    """One model's periodic `variances`, and the `seasons`, counted from 1, that have their own."""

    purpose: str
    variances: list[str]
    seasons: list[int]

    def named(self, frequency: int) -> str:
        """Name the seasons."""
        return ", ".join(SEASON_NAMES[frequency][season - 1] for season in self.seasons)


def season_choices(models: pd.DataFrame) -> pd.DataFrame:
    """Return each series' `periodic` and `volatile_seasons`."""
    defaults = {"periodic": "none", "volatile_seasons": ""}
    return (
        models.set_index("series").reindex(columns=list(defaults)).astype(object).fillna(defaults)
    )


def volatile_seasons(tables: Mapping[str, pd.DataFrame]) -> dict[str, list[Volatile]]:
    """Return the periodic models of each series that has any, in order of name."""
    found = defaultdict(list)
    for title, purpose in _PURPOSES.items():
        for name, variances, seasons in season_choices(tables[title]).itertuples():
            if seasons:
                numbers = [int(season) for season in seasons.split()]
                found[name].append(Volatile(purpose, variances.split(), numbers))
    return dict(sorted(found.items()))


def season_notes(
    tables: Mapping[str, pd.DataFrame], series: str, season: int, frequency: int
) -> Iterator[str]:
    """Say which of a series' models give this season its own variance."""
    for model in volatile_seasons(tables).get(series, ()):
        if season in model.seasons:
            variances = " and ".join(model.variances)
            yield (
                f"{SEASON_NAMES[frequency][season - 1]} has its own {variances} variance in the "
                f"model for the {model.purpose}, so a surprise in this period is weighed "
                "differently from one in other seasons."
            )


def embedded_seasons(tables: Mapping[str, pd.DataFrame]) -> dict[str, dict[str, Any]]:
    """Return each series' choices, tests and seasons' variances, in short lists for the page."""
    found: dict[str, dict[str, Any]] = defaultdict(lambda: defaultdict(list))
    for name, models in volatile_seasons(tables).items():
        found[name]["own"] = models
    for title, purpose in _PURPOSES.items():
        for test in _rows(tables, _TESTS[title]):
            figures = map(_brief, (test["statistic"], test["p_value"], test["adjusted_p_value"]))
            seasons = [int(season) for season in test["seasons"].split()]
            fitted = test["method"] != "score"
            found[test["series"]][purpose].append(
                [test["variance"], seasons, fitted, *figures, test["chosen"]]
            )
    for row in _rows(tables, "season_variances"):
        found[row["series"]]["sizes"].append([row["variance"], row["season"], _brief(row["value"])])
    return dict(found)


def _rows(tables: Mapping[str, pd.DataFrame], title: str) -> list[dict[Any, Any]]:
    return tables[title].to_dict("records")


def _brief(value: float) -> float | None:
    return float(f"{value:.3g}") if abs(value) < float("inf") else None
