"""What each covariate contributed, in words. The tables must be ones that may be shown."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from trueup.messages import amount
from trueup.stages.data.tables import Tables


def contributions(tables: Tables, weights: Mapping[str, float], period: str) -> str:
    """Say what each covariate added to a weighted sum of signals, which may be a single one."""
    effects = tables["covariate_effects"]
    rows = effects[(effects["period"] == period) & effects["series"].isin(list(weights))]
    weighted = rows["contribution"] * rows["series"].map(weights)
    sentences = []
    for covariate, moves in weighted.groupby(rows["covariate"]):
        through = sorted(set(rows.loc[moves.index, "through"]) - weights.keys())
        route = f", which was given for {', '.join(through[:3])}," if through else ""
        size = moves.sum(skipna=False)
        did = (
            "is confidential, and had a part in this"
            if np.isnan(size)
            else f"added {amount(size, 4)}"
        )
        sentences.append(f"The covariate {covariate}{route} {did}.")
    return " ".join(sentences)


def error_cut(se: float, before: float) -> str:
    """Say how far the covariates changed a signal's standard error."""
    if not (se >= 0 and before > 0):
        return ""
    return f" The standard error is {se / before:.0%} of what it was without."


def latest_links(tables: Tables) -> pd.DataFrame:
    """List each series' own covariates, with their links and their latest contributions."""
    parameters, effects = tables["covariate_parameters"], tables["covariate_effects"]
    keys = ["series", "covariate"]
    levels = parameters.query("covariate == '' and source != '' and part == 'level'")
    levels = levels[["series", "source", "value", "se"]].set_axis(
        [*keys, "link", "link_se"], axis=1
    )
    own = effects[effects["series"] == effects["through"]].sort_values("period")
    latest = own.drop_duplicates(keys, keep="last")[[*keys, "contribution"]]
    links = tables["covariate_links"][[*keys, "lead", "weight", "error_ratio"]]
    return links.merge(levels, "left", keys).merge(latest, "left", keys)


def overview(tables: Tables) -> Iterator[tuple[Any, str]]:
    """Yield each covariate's name, and what it did across the table."""
    for covariate, links in tables["covariate_links"].groupby("covariate"):
        known = links.dropna(subset="weight")
        used = known[known["weight"] > 0]
        if known.empty:
            yield covariate, f"It is given for {len(links):,} series. What it did is withheld."
        elif used.empty:
            yield covariate, f"It shows no link to its {len(known):,} series, and has no weight."
        else:
            cut = 1 - used["error_ratio"].median()
            yield (
                covariate,
                f"It has weight in {len(used):,} of {len(known):,} series, and cuts the error of "
                f"the latest signal by {cut:.0%} in the median one.",
            )


def covariate_changes(before: Tables, after: Tables) -> Iterator[str]:
    """Say what each covariate does now, where that differs from what it did."""
    old, new = dict(overview(before)), dict(overview(after))
    for name in sorted(old.keys() | new.keys()):
        if old.get(name) != new.get(name):
            now, then = (side.get(name, "It is not given.") for side in (new, old))
            yield f"covariate {name}: {now} Before: {then}"
