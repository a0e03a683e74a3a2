"""Each rotation group's own estimate of a series, and the interview that the group was on."""

import re

import numpy as np
import pandas as pd

from trueup.core.rotation.lineages import interview_lag
from trueup.errors import InputError
from trueup.inputs.cells import dates
from trueup.inputs.cells.names import names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.doubts import Doubt
from trueup.inputs.kinds.keys import keyed, require_survey_frequency, whole_numbers
from trueup.inputs.kinds.spec import InputSpec
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.problems import gathering
from trueup.inputs.source import Labels, Source, located
from trueup.periods import parse_period

_RELABEL = (
    "A group is a part of the sample that keeps its label from one interview to the next, and its "
    "wave is the number of the interview that it is on."
)
# A quarterly interview can label three months.
_LONGEST_WAVE = 3
_MOST_WAVES = 12
_FAR = 0.1
_CLEAR_CORRELATION = 0.2


def rotation_groups(source: Source) -> pd.DataFrame:
    """Check a table of the groups' estimates. Rows with a blank value stay."""
    label = "group" if "group" in source.columns else "wave"
    with gathering(source) as problems:
        labels = {
            "series": names(source, "series", problems),
            "period": dates.periods(source, problems),
            "group": _without_points(names(source, label, problems)),
        }
        found = numbers(source, ("wave", "value"), problems)
        waves = whole_numbers("wave", found["wave"], problems)
    table = keyed(source, labels, {"wave": waves, "value": found["value"]}, tuple(labels))
    if table["value"].isna().all():
        raise InputError(f"{source.name}: every value is blank. Fill in the value column.")
    labelled = table[~_labelled_by_wave(table)]
    if len(labelled):
        _require_advancing_waves(labelled)
        _require_persistent_groups(labelled)
    return table


def _without_points(groups: Labels) -> Labels:
    """Read the group 1.0 as 1: a table with a gap in it saves its whole numbers that way."""
    return Labels.of(groups.codes, [re.sub(r"^(\d+)[.,]0+$", r"\1", it) for it in groups.texts])


def _labelled_by_wave(table: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the series whose groups are named for their waves. Their errors show who is who."""
    pairs = table.drop_duplicates(["series", "group", "wave"]).groupby("series")
    counts = pairs[["group", "wave"]].nunique()
    one_to_one = counts.eq(pairs.size(), axis=0).all(axis=1)
    return table["series"].isin(counts.index[one_to_one])


def _require_advancing_waves(table: pd.DataFrame) -> None:
    waves = table.groupby(["series", "group"])["wave"]
    stuck = table[(waves.transform("nunique") == 1) & (waves.transform("size") > _LONGEST_WAVE)]
    if len(stuck):
        row = stuck.iloc[0]
        raise located(
            row["file"],
            row["row"],
            f"group {row['group']} of {row['series']} is on wave {row['wave']} in every period, "
            f"but the groups are not simply the waves. {_RELABEL} Relabel the groups, or leave the "
            "column group out.",
        )
    steps = waves.diff()
    if (steps == -1).sum() > 2 * (steps == 1).sum() + _LONGEST_WAVE:
        raise InputError(
            f"{table['file'].iloc[0]}: each group's waves run backwards, so the columns group and "
            f"wave look swapped. {_RELABEL} Swap them, or number the waves from the first."
        )


def _require_persistent_groups(table: pd.DataFrame) -> None:
    """Tell swapped columns by which of them the pseudo-errors follow from period to period.

    The labels alone cannot tell: in the usual numbering, group plus wave is the same for all.
    A bias that drifts also follows its wave, but unlike a sample's error it outlasts a whole cycle,
    and each wave's changes, from which it all but cancels, still follow the groups.
    """
    errors = table.dropna(subset="value")
    # Labels that retire with their samples cannot be the numbers of interviews.
    if errors.empty or errors.groupby("series")["group"].nunique().min() > _MOST_WAVES:
        return
    ordinals = {it: parse_period(it).ordinal for it in errors["period"].unique()}
    errors = errors.assign(t=errors["period"].map(ordinals), error=errors["value"])
    for column in ("t", "wave", "group"):
        errors["error"] -= errors.groupby(["series", column])["error"].transform("mean")
    lag = _lag(errors)
    cycle = lag * int(errors.groupby(["series", "t"]).size().max())
    (by_wave, pairs), (by_group, _) = (_persistence(errors, it, lag) for it in ("wave", "group"))
    lasting = _persistence(errors, "wave", cycle)[0]
    pairs_by_wave = errors.merge(errors.assign(t=errors["t"] + lag), on=["series", "wave", "t"])
    changes = pairs_by_wave.assign(
        group=pairs_by_wave["group_x"], error=pairs_by_wave["error_x"] - pairs_by_wave["error_y"]
    )
    if _persistence(changes, "group", lag)[0] > _CLEAR_CORRELATION:
        return
    noise = 3 / np.sqrt(pairs)
    if by_wave > max(_CLEAR_CORRELATION, max(by_group, lasting, 0) + noise):
        raise InputError(
            f"{table['file'].iloc[0]}: the errors carry over between interviews within a "
            f"wave (correlation {by_wave:.2f}) more than within a group ({by_group:.2f}), so the "
            f"columns group and wave look swapped. {_RELABEL} Swap them."
        )


def _lag(rows: pd.DataFrame) -> int:
    """Return the periods between interviews, by the labels of the series with the most rows."""
    longest = rows[rows["series"] == rows["series"].mode().iloc[0]]
    waves = longest.pivot(index="t", columns="group", values="wave")
    grid = waves.reindex(range(waves.index.min(), waves.index.max() + 1)).to_numpy(float)
    return interview_lag(np.nan_to_num(grid).astype(np.int64), np.isfinite(grid))


def _persistence(errors: pd.DataFrame, label: str, lag: int) -> tuple[float, float]:
    """Return the series' mean correlation with a label's error at a lag, and its pairs."""
    now = errors.groupby(["series", label, "t"], as_index=False)[["error"]].mean()
    pairs = now.merge(now.assign(t=now["t"] + lag), on=["series", label, "t"])
    x, y = pairs["error_x"], pairs["error_y"]
    sums = pd.DataFrame({"xy": x * y, "xx": x * x, "yy": y * y, "n": 1}).groupby(pairs["series"])
    total = sums.sum().query("xx > 0 and yy > 0")
    if total.empty:
        return 0.0, 1.0
    correlations = total["xy"] / np.sqrt(total["xx"]) / np.sqrt(total["yy"])
    return float(correlations.mean()), float(total["n"].median())


def group_means(groups: pd.DataFrame) -> pd.DataFrame:
    """Return the groups' means as clean estimates, each located at its first group's row."""
    means = groups.groupby(["series", "period"], as_index=False).agg(
        value=("value", "mean"), file=("file", "first"), row=("row", "min")
    )
    return means.assign(se=np.nan, alterability=np.nan)[
        ["series", "period", "value", "se", "alterability", "file", "row"]
    ]


def far_from_estimates(groups: pd.DataFrame, estimates: pd.DataFrame) -> list[Doubt]:
    """Find series whose groups do not each estimate the whole figure."""
    means = groups.groupby(["series", "period"], as_index=False)[["value"]].mean()
    both = means.merge(estimates, on=["series", "period"], suffixes=("_groups", ""))
    both = both[both["value"].abs() > 0]
    ratios = (both["value_groups"] / both["value"]).groupby(both["series"]).median()
    return [
        Doubt(
            str(name),
            None,
            "groups_differ",
            f"The mean of the rotation groups of {name} is typically {ratio:.3g} times its "
            "estimate, so the standard errors from them may be out by as much. Each group must "
            "estimate the whole figure: if the groups add up to it, multiply them by their number.",
        )
        for name, ratio in ratios[(ratios - 1).abs() > _FAR].items()
    ]


ROTATION_GROUPS = InputSpec(
    FileLayout(("series", "period", "wave", "value"), ("group",), "rotation_groups"),
    rotation_groups,
    description="Each rotation group's own estimate, and the interview that it was on.",
    columns="series:str period:str group:str wave:int value",
    keys="series period group",
    of_survey=True,
    require=require_survey_frequency,
    settle=lambda groups, _: groups.dropna(subset="value").reset_index(drop=True),
)
