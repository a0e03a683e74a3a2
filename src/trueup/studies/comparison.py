"""A release beside the figures that an office publishes today."""

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.periods import parse_period
from trueup.plotting import NORMAL_95
from trueup.stages.data.tables import KEYS
from trueup.studies.pages import Panelled, page
from trueup.studies.study import Study

DRAWN, YEARS = 24, 6
LEGEND = """The series that differ most come first. level is trueup's mean over yours, less one; gap
the mean absolute gap in level; and movement that in the change on the period: all in percent.
signs is the percent of changes with opposite signs, and outside that of your figures beyond
trueup's 95% interval. worst is the period whose change differs most."""


def compare(published: pd.DataFrame, theirs: pd.DataFrame, *, adjusted: bool) -> Study:
    """Compare the cells that both have. `adjusted` says that their `value` is so."""
    columns = {"seasonally_adjusted": "value"} if adjusted else {"estimate": "value"}
    if "seasonally_adjusted" in theirs:
        columns["seasonally_adjusted"] = "seasonally_adjusted"
    both = pd.concat(_beside(published, theirs, *pair) for pair in columns.items()).dropna(
        subset=["ours", "yours"]
    )
    if both.empty:
        raise InputError(
            f"{theirs['file'].iloc[0]} has no series and period that the release has. Check its "
            "names with `trueup read`."
        )
    groups = both.groupby(["series", "figure"])
    summary = pd.DataFrame([_summary(key[0], key[1], rows) for key, rows in groups])
    summary = summary.sort_values("movement", ascending=False, ignore_index=True)
    names = [set(it["series"]) for it in (published, theirs)]
    only = [(name, "trueup") for name in sorted(names[0] - names[1])]
    only += [(name, "your file") for name in sorted(names[1] - names[0])]
    unmatched = pd.DataFrame(only, columns=["series", "only_in"])
    year = parse_period(both["period"].iloc[0]).frequency
    panels = [
        Panelled(
            row["series"],
            f"{row['figure'].replace('_', ' ').capitalize()}. Changes differ by "
            f"{row['movement']:.2f} points.",
            own.set_index("period")[["ours", "yours"]]
            .tail(YEARS * year)
            .set_axis(["trueup", "Yours"], axis=1),
        )
        for row in summary.head(DRAWN).to_dict("records")
        for own in [groups.get_group((row["series"], row["figure"]))]
    ]
    tables = {"Every series": summary, "Series that are not in both": unmatched}
    index = page(
        "The release and your present figures",
        LEGEND,
        tables,
        panels,
        among=summary["series"].nunique(),
        order="those that differ most",
    )
    return Study(summary, LEGEND, {"figures": both, "unmatched": unmatched}, {"index.html": index})


def _beside(published: pd.DataFrame, theirs: pd.DataFrame, ours: str, column: str) -> pd.DataFrame:
    se = "se" if ours == "estimate" else f"{ours}_se"
    rows = published[KEYS].assign(figure=ours, ours=published[ours], se=published[se])
    rows = rows.merge(theirs[KEYS].assign(yours=theirs[column]), "left", KEYS)
    for side in ("ours", "yours"):
        own = rows.groupby("series")[side]
        base = own.shift().where(
            own.transform("min") > 0, rows[side].abs().groupby(rows["series"]).transform("mean")
        )
        rows[f"{side}_change"] = 100 * own.diff() / base.where(base > 0)
    return rows


def _summary(series: object, figure: object, rows: pd.DataFrame) -> dict[str, object]:
    gaps, size = rows["ours"] - rows["yours"], rows["yours"].abs().mean() or np.nan
    moved = (rows["ours_change"] - rows["yours_change"]).abs()
    return {
        "series": series,
        "figure": figure,
        "periods": len(rows),
        "level": 100 * gaps.mean() / size,
        "gap": 100 * gaps.abs().mean() / size,
        "movement": moved.mean(),
        "signs": 100 * (rows["ours_change"] * rows["yours_change"] < 0)[moved.notna()].mean(),
        "outside": 100 * (gaps.abs() > NORMAL_95 * rows["se"])[rows["se"] > 0].mean(),
        "worst": rows["period"].iloc[int(moved.fillna(0).argmax())],
    }
