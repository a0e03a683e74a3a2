"""The chart of a published series."""

import pandas as pd

from trueup.plotting import NORMAL_95, Chart, chart


def chart_of(rows: pd.DataFrame) -> Chart:
    """Lay out consecutive published rows of one series, with their interval."""
    estimate, adjusted, se = (
        rows[column].to_numpy(float) for column in ("estimate", "seasonally_adjusted", "se")
    )
    band = [estimate - NORMAL_95 * se, estimate + NORMAL_95 * se]
    if "lower" in rows:
        band = [rows["lower"].to_numpy(float), rows["upper"].to_numpy(float)]
    years = {t: it[:4] for t, it in enumerate(rows["period"]) if it.endswith(("-01", "-Q1"))}
    return chart({"estimate": estimate, "adjusted": adjusted}, years, band)
