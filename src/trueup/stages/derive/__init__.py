"""Work out from the published figures all else that an office publishes."""

from trueup.core.models.review import COLUMNS
from trueup.stages.data.tables import CELL, Presentation, TableSpec
from trueup.stages.derive.forecasts import rescaled_forecasts
from trueup.stages.derive.own_figures import own_figure
from trueup.stages.derive.run import compute
from trueup.stages.graph import Stage

__all__ = ["STAGE", "own_figure"]


def _on_both_sides(*measures: str) -> str:
    """List the columns of some measures and their standard errors, unadjusted and then adjusted."""
    return " ".join(
        f"{side}{measure} {side}{measure}_se"
        for side in ("", "seasonally_adjusted_")
        for measure in measures
    )


_FIGURES = f"{CELL} estimate se seasonally_adjusted seasonally_adjusted_se"
_GROWTH = _on_both_sides("growth", "annual_growth")

STAGE = Stage(
    name="derived",
    description="Spans, ratios, indices, volumes and contributions, and the figures' marks.",
    reads="deflators compositions last_release aggregates signal signal_forecasts "
    "informed informed_forecasts "
    "published shares rates adjusted_shares suppressions guarded_totals",
    sections=("derive", "marks", "shares", "benchmark.spans", "disclosure", "uncertainty"),
    compute=compute,
    carries=("reconciled", "post_adjusted"),
    review=rescaled_forecasts,
    tables=(
        TableSpec(
            "spans",
            "Quarters, years and three months, with their growth in percent.",
            f"{_FIGURES} span:str {_GROWTH}",
            keys="series period",
            public=True,
            presentation=Presentation(noun="span"),
            lineage={"*": "published.estimate published.seasonally_adjusted published.se"},
        ),
        TableSpec(
            "ratios",
            "Each ratio, under its name, with its changes.",
            f"{_FIGURES} {_on_both_sides('change', 'annual_change')}",
            public=True,
            presentation=Presentation(noun="ratio", unit="ratio"),
        ),
        TableSpec(
            "indices",
            "Each series, with 100 for the reference year.",
            _FIGURES,
            public=True,
            presentation=Presentation(noun="index", unit="{reference} = 100", decimals=1),
        ),
        TableSpec(
            "volumes",
            "The series in the reference year's prices. Totals are chain-linked, and do not add "
            "up.",
            f"{_FIGURES} {_GROWTH}",
            public=True,
            presentation=Presentation(
                noun="volume",
                note="In the prices of {reference}. Totals are chain-linked, so parts do not add "
                "up to them.",
            ),
        ),
        TableSpec(
            "repriced_volumes",
            "The series in the mean prices of the year before, in which chained totals add up.",
            _FIGURES,
            public=True,
            presentation=Presentation(
                title="Volumes in the previous year's prices",
                noun="repriced_volume",
                note="Each year is in the prices of the year before, so years cannot be compared.",
            ),
        ),
        TableSpec(
            "implicit_deflators",
            "Each series over its volume, times 100, with its growth in percent.",
            f"{_FIGURES} {_GROWTH}",
            public=True,
            presentation=Presentation(
                noun="implicit_deflator", unit="{reference} = 100", decimals=1
            ),
        ),
        TableSpec(
            "annual_volumes",
            "The volumes of whole years, which begin when the reference year does.",
            f"{CELL} estimate se growth growth_se repriced repriced_se "
            "implicit_deflator implicit_deflator_se",
            public=True,
            presentation=Presentation(noun="annual_volume", note="In the prices of {reference}."),
        ),
        TableSpec(
            "volume_contributions",
            "Each series' percentage points of the growth of a total's volume on the period.",
            f"{_FIGURES} total:str by:str",
            public=True,
            presentation=Presentation(
                title="Contributions to growth in volume",
                noun="volume_contribution",
                unit="percentage points",
                decimals=2,
            ),
        ),
        TableSpec(
            "contributions",
            "Each series' percentage points of the growth of a total above it on the period.",
            f"{_FIGURES} total:str by:str",
            public=True,
            presentation=Presentation(
                title="Contributions to growth",
                noun="contribution",
                unit="percentage points",
                decimals=2,
            ),
        ),
        TableSpec(
            "share_changes",
            "The changes in each share and rate.",
            f"{CELL} {_on_both_sides('change', 'annual_change')}",
            public=True,
            presentation=Presentation(
                title="Changes in shares and rates",
                noun="share_change",
                unit="percentage points",
                scale=100,
                decimals=2,
            ),
        ),
        TableSpec(
            "marks",
            "`p` for provisional, `r` revised, `e` estimated and `u` of low reliability.",
            f"{CELL} marks:str",
            public=True,
        ),
        TableSpec(
            "forecasts",
            "Each series beyond its end, on the published scale. Components are the signal's.",
            f"{CELL} {' '.join(COLUMNS['forecasts'])}",
            public=True,
            presentation=Presentation(noun="forecast", ahead=True),
        ),
    ),
)
