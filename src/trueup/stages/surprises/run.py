"""Run the stage."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from trueup.messages import as_cells
from trueup.periods import parse_span
from trueup.stages.data.remarks import COMPARISON, Remark
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.surprises.benchmarks import benchmark_surprises
from trueup.stages.surprises.covariates import covariate_jumps
from trueup.stages.surprises.estimates import Latest, forecasts, old_figures
from trueup.stages.surprises.results import changes, headline_changes, latest_results, revisions
from trueup.stages.surprises.scene import Scene, Surprise

ALIKE = 4
"""This many surprises of one kind in one period are listed as one."""
_COMPARISONS = ("changed_figure", "old_figure", "revised_change", "revised_level", "outlier")


def compute(data: ReleaseData) -> Made:
    """Find the surprises, and rank them: the grave first, and then by their effect."""
    scene = Scene(data)
    panel, (expected, se), moves = scene.panel, forecasts(scene), changes(scene)
    accepted = _Accepted(data["corrections"], panel.frequency)
    latest = list(Latest(scene, expected, se).surprises())
    inputs = [*old_figures(scene), *benchmark_surprises(scene)]
    # What follows from a surprising input is no further news.
    named = {it.series for it in (*latest, *inputs)}
    results = [it for it in latest_results(scene, moves) if not any(own.grave for own in latest)]
    results += revisions(scene, moves["adjusted_change"])
    results = [it for it in results if it.series not in named]
    if not any(own.grave for own in latest):
        results += headline_changes(scene, moves["adjusted_change"])
    others = [*inputs, *results, *covariate_jumps(scene)]
    found = latest + [it for it in others if it in accepted]
    found += _merged(it for it in others if it not in accepted)
    found.sort(key=lambda it: (it in accepted, not it.grave, -round(it.effect, 9), it[:3]))
    table = pd.DataFrame(
        {"series": pd.Index(panel.names, dtype="str"), "period": panel.periods[-1]}
    )
    table = table.assign(value=scene.survey[:, -1], expected=expected, se=se)
    table = table.assign(**{name: it[:, -1] for name, it in moves.items()})
    return {
        "surprises": [
            (rank, *it[:5], it in accepted, *as_cells(it.message))
            for rank, it in enumerate(found, 1)
        ],
        "expectations": table[np.isfinite(scene.reconciled[:, -1])].reset_index(drop=True),
        "remarks": [
            Remark(*it[:2], COMPARISON if it.kind in _COMPARISONS else "surprise", it.message)
            for it in found
            if it not in accepted
        ],
    }


class _Accepted:
    """The surprises that a correction with a factor of 1 accepts.

    One for a period accepts what concerns that period, and one for a span the benchmarks in it.
    """

    def __init__(self, corrections: pd.DataFrame, frequency: int):
        self._frequency, self._spans = frequency, defaultdict(list)
        for name, span in corrections.query("factor == 1")[["series", "period"]].to_numpy():
            self._spans[name].append(parse_span(span, frequency))

    def __contains__(self, surprise: Surprise) -> bool:
        first, last = parse_span(surprise.period, self._frequency)
        return any(
            start <= last and first <= end and (start == end) == (first == last)
            for start, end in self._spans.get(surprise.series, ())
        )


def _merged(surprises: Iterable[Surprise]) -> list[Surprise]:
    """Let the largest of many alike stand for them all."""
    groups = defaultdict(list)
    for it in sorted(surprises, key=lambda it: (not it.grave, -it.effect)):
        groups[it.kind, it.period].append(it)
    found = []
    for first, *rest in groups.values():
        if len(rest) + 1 < ALIKE:
            found += [first, *rest]
        else:
            names = ", ".join(it.series for it in rest[:3])
            more = f" Likewise {len(rest)} other series, such as {names}."
            found.append(first._replace(message=first.message + more))
    return found
