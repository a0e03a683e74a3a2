"""Compare the weightings of post-adjustment, as Stuckey, Zhang and McLaren (2004) do."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix, Vector
from trueup.core.post_adjustment.quality import MEASURES, reversals
from trueup.core.post_adjustment.weightings import WEIGHTINGS
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.post_adjust import PostAdjustSettings
from trueup.stages import post_adjust
from trueup.stages.data.tables import Tables
from trueup.stages.execution.workers import Workers, single_threaded_algebra
from trueup.stages.post_adjust import PRORATION, AdjustedTable, relative
from trueup.stages.release import GRAPH, run_stages
from trueup.studies.pages import decided
from trueup.studies.post_adjustment_findings import decide, distortion
from trueup.studies.post_adjustment_page import render
from trueup.studies.study import Study, require_totals

MOVEMENTS = (0.0, 0.5, 0.9, 0.99, 0.999, 1.0)
ALPHAS = tuple(tenth / 10 for tenth in range(11))
LEGEND = (
    "Each measure is a sum of squared proportional changes, relative to proration; less is better."
    "\nlevel: to levels. movement: to Denton's movements. growth: to growth rates.\n"
    "weighted: changes to steady series count more. reversed: movements that changed sign.\n"
    "These rows have post_adjust.movement = 0. measures.csv and report.html have the whole grid."
)


class _Trial(NamedTuple):
    measures: Vector
    reversed: int
    example: Vector
    distortion: Vector


def run(tables: Tables, settings: Settings, workers: Workers) -> Study:
    """Adjust the project's series as a release would, and try every weighting on them."""
    require_totals(tables, settings)
    return compare(
        run_stages(tables, settings, workers, until="adjusted", review=False), settings, workers
    )


def compare(tables: Tables, settings: Settings, workers: Workers) -> Study:
    """Try the paper's grid of weightings (4.3) on adjusted series."""
    table = AdjustedTable.of(GRAPH.view(post_adjust.STAGE, tables, settings, workers))
    shown = np.where(table.published, table.values, np.nan)
    grid = [
        PostAdjustSettings.parse({"method": method, "alpha": alpha, "movement": movement})
        for method in WEIGHTINGS
        for alpha in (ALPHAS if method == "mixed" else (None,))
        for movement in MOVEMENTS
    ]

    def trial(chosen: PostAdjustSettings) -> _Trial:
        restored = table.restore(chosen)
        count = int(reversals(shown, restored.values).sum())
        return _Trial(
            table.measures(restored),
            count,
            restored.values[row] - shown[row],
            distortion(shown, restored.values),
        )

    with single_threaded_algebra():
        prorated = table.restore(PRORATION)
        if not (baseline := table.measures(prorated)).any():
            raise InputError(
                f"{settings.inputs.path('estimates')}: the adjusted series add up already, so "
                "there is nothing to compare. Supply a total and adjust it directly."
            )
        row = _most_moved(shown, table.restore(PostAdjustSettings()).values)
        trials = workers.map(trial, grid, "trying weightings")
    ratios = np.array([relative(each.measures, baseline) for each in trials])
    measures = pd.DataFrame(
        {
            "method": [chosen.method for chosen in grid],
            "alpha": np.array([chosen.alpha for chosen in grid], dtype=float),
            "lambda": [chosen.movement for chosen in grid],
            **dict(zip(MEASURES, ratios.T, strict=True)),
            "reversed": [each.reversed for each in trials],
        }
    )
    panel, size = table.layout.panel, np.nanmean(np.abs(shown[row]))
    changes = {
        chosen.movement: 100 * each.example / size
        for chosen, each in zip(grid, trials, strict=True)
        if chosen.method == "proportional"
    }
    decision = decide(
        table, grid, measures, np.array([each.distortion for each in trials]), tables, settings
    )
    page = render(decision, measures, panel.names[row], pd.DataFrame(changes, index=panel.periods))
    summary = measures[measures["lambda"] == 0].drop(columns="lambda").reset_index(drop=True)
    return decided(decision, summary, LEGEND, {"measures": measures}, {"report.html": page})


def _most_moved(shown: Matrix, restored: Matrix) -> int:
    sizes = np.nansum(np.abs(shown), axis=1)
    moved = np.nansum(np.abs(restored - shown), axis=1)
    return int(np.argmax(moved / np.where(sizes > 0, sizes, np.inf)))
