"""Surprises among the benchmarks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from trueup.messages import quoted
from trueup.periods import format_span, parse_span
from trueup.stages.surprises.causes import cause_of_benchmarks, cause_of_figure
from trueup.stages.surprises.estimates import GRAVE_MOVES
from trueup.stages.surprises.scene import Scene, Surprise, typical

STEP = 0.1
"""The least step in the ratio of benchmark to survey that can be a surprise."""


def benchmark_surprises(scene: Scene) -> Iterator[Surprise]:
    """Compare each series' benchmarks with its survey, and each with those beside it."""
    fit, survey = scene.data["benchmark_fit"], scene.survey
    cvs = np.nan_to_num(
        typical(scene.array("standard_errors", "se")) / typical(survey).clip(1e-300)
    )
    for name, rows in fit[fit["before"].abs().gt(0) & fit["benchmark"].ne(0)].groupby("series"):
        row = scene.panel.rows[str(name)]
        # The sums of a balance can be near zero, and have any ratio.
        if not ((survey[row] < 0).any() and (survey[row] > 0).any()):
            yield from _of_series(scene, row, rows, float(cvs[row]))


def _of_series(scene: Scene, row: int, rows: pd.DataFrame, cv: float) -> Iterator[Surprise]:
    name, year = scene.panel.names[row], scene.panel.frequency
    ratios, spans = (rows["benchmark"] / rows["before"]).to_numpy(), rows["period"].tolist()
    ratio, (first, last) = float(np.median(ratios)), parse_span(spans[-1], year)
    if ratio and (cause := cause_of_benchmarks(ratio, rows["kind"].iloc[-1], last - first + 1)):
        message = f"The benchmarks of {name} are about " + quoted(f"{ratio:,.3g}", name)
        message += f" times what its survey gives. {cause}"
        effect = scene.effect(row, scene.sizes[row] * (1 - 1 / ratio))
        whole = format_span(parse_span(spans[0], year)[0], last, year)
        yield Surprise(name, whole, "benchmark_ratio", effect, True, message)
    if len(ratios) < 2 or not ratio:
        return
    steps = np.abs(np.diff(np.log(np.abs(ratios)))) + 10 * (np.diff(np.sign(ratios)) != 0)
    usual = float(np.quantile(steps, 0.5, method="lower")) if len(steps) > 3 else 0.0
    far = steps > max(STEP, 4 * cv, 6 * usual)
    # An odd benchmark differs from those on both sides. At an end, its neighbour must be sound.
    odd = np.append(len(far) > 1 and not far[1], far) & np.append(far, len(far) < 2 or not far[-2])
    for at in np.flatnonzero(odd).tolist():
        beside = ratios[at - 1 if at else 1]
        share = ratios[at] / beside - 1
        message = (
            f"The benchmark of {name} for {spans[at]} is "
            + quoted(f"{share:+.0%}", name, spans[at])
            + " from what the survey and the benchmark beside it imply."
            + quoted(cause_of_figure(ratios[at], beside), name, spans[at], otherwise="")
        )
        size = share * scene.sizes[row]
        grave = scene.moves(row, size) > GRAVE_MOVES
        yield Surprise(name, spans[at], "benchmark", scene.effect(row, size), grave, message)
