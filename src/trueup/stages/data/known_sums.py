"""The sums over time that a reader of a release may find elsewhere: its benchmarks."""

import pandas as pd

from trueup.periods import parse_span
from trueup.settings import Settings
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import tabulate

_COLUMNS = {"series": "str", "period": "str", "first": "int64", "last": "int64"}


def measured_spans(benchmarks: pd.DataFrame, panel: Panel, settings: Settings) -> pd.DataFrame:
    """Give each benchmark within a panel the `first` and `last` columns that it measures."""
    rows = []
    for name, span in benchmarks[["series", "period"]].to_numpy():
        ends = settings.benchmark.measured(name, *parse_span(span, panel.frequency))
        first, last = (end - panel.origin for end in ends)
        if name in panel.rows and first >= 0 and last < panel.length:
            rows.append((name, span, first, last))
    return tabulate(rows, _COLUMNS)


def public_spans(
    benchmarks: pd.DataFrame, secret: pd.DataFrame, panel: Panel, settings: Settings
) -> pd.DataFrame:
    """List the benchmarks that are not `secret`, and those that are still to come.

    A benchmark arrives long after its periods are published, when it is too late to withhold more
    of them. So each series' last one is taken to recur, at its own interval.
    """
    if settings.disclosure.benchmarks == "private":
        return tabulate([], _COLUMNS)
    spans = measured_spans(benchmarks, panel, settings)
    keys = ["series", "period"]
    spans["secret"] = spans.set_index(keys).index.isin(secret.set_index(keys).index)
    coming = []
    latest = spans.sort_values("last").drop_duplicates("series", keep="last")
    for name, span, first, last, _ in latest[~latest["secret"]].to_numpy():
        start, end = parse_span(span, panel.frequency)
        step = end - start + 1 if end > start else panel.frequency
        coming += [
            (name, "", first + shift, last + shift)
            for shift in range(step, panel.length - last, step)
        ]
    return pd.concat([spans.loc[~spans["secret"], list(_COLUMNS)], tabulate(coming, _COLUMNS)])
