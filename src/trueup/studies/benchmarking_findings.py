"""The series whose benchmarks another method foresaw much better."""

from functools import partial

import numpy as np
import pandas as pd

from trueup.periods import format_period, parse_span
from trueup.plotting import Chart, Layer, variants
from trueup.settings import Settings
from trueup.studies.findings import Decision, Finding, Remedy, first_allowed

GAIN = 2.0
"""Some of ten methods will win three trials by chance, so the miss must be this many times less."""
VISIBLE = 0.05
"""In percent. A smaller miss does not show in growth that is published to one decimal."""


def decide(
    trials: pd.DataFrame,
    summary: pd.DataFrame,
    frequency: int,
    settings: Settings,
    labels: pd.DataFrame | None,
) -> Decision:
    """List the series in which a rival won every trial and halved the miss, by the miss saved."""
    scored, savings = trials.dropna(subset="miss"), []
    movements = trials.pivot_table("movement_change", "series", "method")
    for name, rows in scored.groupby("series"):
        misses = rows.pivot(index="withheld", columns="method", values="miss").dropna(axis=1)
        in_use = settings.benchmark.for_series(str(name)).method
        if in_use not in misses or len(misses) < 2:
            continue
        errors = (misses**2).mean() ** 0.5
        always = misses.abs().lt(misses[in_use].abs(), axis=0).all()
        # A rival may not buy its foresight by disturbing the growth rates more than it saves.
        disturbed = movements.reindex([name]).iloc[0].reindex(errors.index)
        always &= ~(disturbed - disturbed[in_use] > errors[in_use] - errors)
        rivals = errors[always & (GAIN * errors <= errors[in_use])].sort_values(kind="stable")
        if errors[in_use] < VISIBLE or rivals.empty:
            continue
        best = str(rivals.index[0])
        side = "high" if (misses[in_use] > 0).all() else "low" if (misses[in_use] < 0).all() else ""
        reason = (
            f"Its method, {in_use}, missed the last {len(misses)} benchmarks by "
            f"{errors[in_use]:.2f}%{side and f', and was too {side} each time'}. With {best} the "
            f"miss was less each time, and {errors[best]:.2f}% in all."
        )
        remedy = first_allowed(
            [Remedy.setting(f"Try {best}.", ["benchmark", "series", str(name)], method=best)],
            settings,
            f"To try {best}, first remove the benchmark settings that it does not take.",
        )
        chart = partial(_chart, misses[[in_use, best]], frequency)
        savings.append((errors[in_use] - errors[best], Finding(str(name), reason, remedy, chart)))
    findings = [finding for _, finding in sorted(savings, key=lambda pair: -pair[0])]
    verdict = (
        f"In {len(findings) or 'none'} of {scored['series'].nunique()} series, another method "
        "foresaw each of the last benchmarks better and halved the miss."
    )
    errors = summary.set_index("method")["foresight_error"].dropna()
    if (shared := settings.benchmark.method) in errors:
        verdict += f" Over all series, the project's {shared} misses by {errors[shared]:.2f}%"
        least = str(errors.idxmin())
        verdict += (
            ", the least."
            if least == shared
            else f", and the best, {least}, by {errors[least]:.2f}%."
        )
    if findings:
        verdict += " So few trials can be won by chance: look for a cause before you change."
    return Decision(verdict, findings, labels)


def _chart(misses: pd.DataFrame, frequency: int) -> Chart:
    """Draw each miss across its benchmark's span."""
    spans = np.array([parse_span(span, frequency) for span in misses.index])
    first, stop = int(spans.min()), int(spans.max()) + 1
    along = np.column_stack([spans[:, 0], spans[:, 1] + 1, spans[:, 1] + 1]).ravel() - first
    lines = {str(method): np.outer(own, [1, 1, np.nan]).ravel() for method, own in misses.items()}
    ends = np.array([[0, 0], [stop - first, 0]], float)
    return Chart(
        "How far it missed each benchmark in advance, in percent",
        [Layer("comparison", ends, "The benchmark"), *variants(along.astype(float), lines)],
        [format_period(ordinal, frequency) for ordinal in range(first, stop + 1)],
    )
