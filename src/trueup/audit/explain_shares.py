"""A share's or a rate's path: the same ratio, of the levels that each stage left."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from trueup.audit.stored import Stored

Path = Iterator[tuple[str, float, float, str]]
"""Each stage, with the value and standard error that it left, and the reason."""


def ratio_path(stored: Stored, row: Mapping[Any, Any]) -> Path:
    """Trace a row of `proportions` from the survey's estimates to its publication."""
    above, below = _sides(stored, row)

    def ratio(table: str) -> float:
        rows = stored.tables[table]
        values = rows[rows["period"] == row["period"]].set_index("series")["value"]
        part, whole = (values.reindex(side).sum(skipna=False) for side in (above, below))
        return float(part / whole) if whole > 0 else np.nan

    definition = f"{' + '.join(above)} out of {' + '.join(below)}"
    yield "estimates", ratio("estimates"), np.nan, f"The survey's {definition}."
    if all(starts_jointly(stored, part) for part in below):
        reason = joint_reason(stored, above[0])
        yield "joint_models", ratio("joint_models"), np.nan, reason
    yield "benchmarked", ratio("benchmarked"), np.nan, "The same ratio of the benchmarked parts."
    reason = "The same ratio once the parts add up to their totals."
    if not np.isnan(row["lower"]):
        reason += f" Its 95% interval is {row['lower']:.6g} to {row['upper']:.6g}."
    yield "shares", row["estimate"], row["se"], reason


def adjusted_ratio_path(row: Mapping[Any, Any]) -> Path:
    """Lead on from a share or rate to its seasonally adjusted figure."""
    reason = "The same ratio of the seasonally adjusted parts."
    yield "post_adjusted", row["seasonally_adjusted"], row["seasonally_adjusted_se"], reason


def ratio_remarks(stored: Stored, row: Mapping[Any, Any]) -> list[str]:
    """List what was said of a rate's parts in modelling them together and dividing them."""
    remarks = stored.tables["remarks"]
    own = remarks[
        remarks["stage"].isin(["joint_models", "shares"])
        & remarks["series"].isin(_sides(stored, row)[1])
        & (remarks["period"].isna() | remarks["period"].isin(["", row["period"]]))
    ]
    return own["message"].drop_duplicates().tolist()


def starts_jointly(stored: Stored, series: str) -> bool:
    """Say whether benchmarking started from a joint model's signal."""
    modelled = bool(stored.rows("joint_models", series))
    return modelled and stored.settings.benchmark.for_series(series).method == "two-step"


def joint_reason(stored: Stored, series: str) -> str:
    """Describe the joint model that gave a series its signal."""
    label = stored.rows("joint_models", series)[0]["model"]
    models = stored.tables["composition_models"]
    details = [
        f" ({it['model']} model of log-ratios, {it['error']} error from {it['error_source']})"
        for it in models.to_dict("records")
        if label == f"composition {it['composition']}"
    ]
    details += [
        f" (lag {row['lag']} between interviews; errors correlated {row['error_correlation']:.2f} "
        f"from one to the next, and {row['replacement_correlation']:.2f} with a replacement's; "
        f"{'drifting' if row['bias_drift'] else 'steady'} wave biases)"
        for row in stored.rows("group_models", series)
        if "rotation groups" in label
    ]
    return f"Sampling error was taken out by a joint model: {label}{''.join(details)}."


def _sides(stored: Stored, row: Mapping[Any, Any]) -> tuple[list[str], list[str]]:
    if row["kind"] == "rate":
        rate = stored.settings.shares.rates[row["series"]]
        return list(rate.above), list(rate.of)
    members = stored.tables["compositions"]
    return [row["series"]], members["part"][members["composition"] == row["composition"]].tolist()
