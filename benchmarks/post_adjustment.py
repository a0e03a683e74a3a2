"""Two-way tables of 240 months are made to add up again after adjustment, and then rounded so that
they still do.
"""

import sys

import numpy as np
from measuring import Figure, long_table, months, timed, verdict
from systems import classification

from trueup import inputs
from trueup.settings import Settings
from trueup.stages import post_adjust, publish
from trueup.stages.data.panel import Panel
from trueup.stages.execution.workers import Workers
from trueup.stages.publish.rounding import round_figures
from trueup.stages.release import GRAPH


def seconds(columns):
    rng, aggregates, series = np.random.default_rng(0), classification(20, columns), {}
    for (total, _), parts in aggregates.groupby(["total", "by"], sort=False)["part"]:
        for part in parts:
            series.setdefault(part, rng.lognormal(5, 1) * rng.lognormal(0, 0.01, 240).cumprod())
        series[total] = sum(series[part] for part in parts)
    raw = long_table([*series.values()], months(240)).assign(series=np.repeat([*series], 240))
    values = raw["value"] * rng.lognormal(0, 0.005, len(raw))
    tables = {
        "reconciled": raw,
        "adjusted": raw.assign(value=values, trend=values, forced=False),
        "aggregates": inputs.clean("aggregates", aggregates, "aggregates"),
    }
    restoring, made = timed(
        lambda: GRAPH.run_stage(post_adjust.STAGE, tables, Settings(), Workers(1))
    )
    panel = Panel.of(raw)
    arrays = [*panel.arrays(raw, "value"), *panel.arrays(made["post_adjusted"], "value", "trend")]
    figures = dict(zip(("estimate", "seasonally_adjusted", "trend"), arrays, strict=True))
    data = GRAPH.view(publish.STAGE, tables, Settings(), Workers(1))
    rounding, _ = timed(lambda: round_figures(figures, 1.0, panel, data))
    return np.array([restoring, rounding])


def main():
    small, large = seconds(5), seconds(50)
    figures = []
    for name, spent, growth in zip(
        ("Post-adjustment", "Rounding"), large, large / small, strict=True
    ):
        figures.append(Figure(f"{name} of 20 x 50: seconds", spent))
        figures.append(Figure(f"{name}: growth from 20 x 5", growth))
    return verdict(figures)


if __name__ == "__main__":
    sys.exit(main())
