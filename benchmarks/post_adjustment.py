"""Time post-adjustment and controlled rounding on a two-way table of 240 months."""

import argparse
import time

import numpy as np
import pandas as pd

from trueup import inputs
from trueup.periods import format_period
from trueup.settings import Settings
from trueup.stages import post_adjust
from trueup.stages.panel import Panel
from trueup.stages.rounding import round_figures
from trueup.stages.workers import Workers

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("rows", type=int)
parser.add_argument("columns", type=int)
parser.add_argument("--years", type=int, default=20)
parser.add_argument("--movement", type=float, default=0.0)
parser.add_argument("--forced", action="store_true")
parser.add_argument("--round", choices=["plain", "benchmarks"])
options = parser.parse_args()

rng, length = np.random.default_rng(0), 12 * options.years
across, down = range(options.rows), range(options.columns)
parts = {(f"r{i}", ""): [f"x{i}.{j}" for j in down] for i in across}
parts |= {(f"c{j}", ""): [f"x{i}.{j}" for i in across] for j in down}
parts |= {("all", "row"): [f"r{i}" for i in across], ("all", "column"): [f"c{j}" for j in down]}
series = {}
for (total, _), names in parts.items():
    for name in names:
        if name not in series:
            walk = rng.lognormal(5, 1) * np.exp(rng.normal(0, 0.01, length).cumsum())
            series[name] = walk - (walk.reshape(-1, 12).mean(axis=1) % (1 / 12)).repeat(12)
    series[total] = sum(series[name] for name in names)
periods = [format_period(24000 + t, 12) for t in range(length)]
raw = pd.DataFrame(series).assign(period=periods).melt("period", var_name="series")
noise = (raw["value"].to_numpy() * rng.normal(0, 0.005, len(raw))).reshape(-1, 12)
values = raw["value"] + (noise - noise.mean(axis=1, keepdims=True)).ravel()
links = [(total, by, part) for (total, by), names in parts.items() for part in names]
years = raw[["series"]].assign(period=raw["period"].str[:4], kind="flow", binding=True)
years = years.drop_duplicates().head(None if options.round == "benchmarks" else 0)
tables = {
    "reconciled": raw,
    "adjusted": raw.assign(value=values, trend=values, forced=options.forced),
    "aggregates": inputs.clean(
        "aggregates", pd.DataFrame(links, columns=["total", "by", "part"]), "aggregates"
    ),
    "benchmark_fit": years,
    "agreed_benchmarks": years,
}
settings = Settings.parse({"post_adjust": {"movement": options.movement}})

start = time.process_time()
made = post_adjust.run(tables, settings, Workers(1))["post_adjusted"]
print(f"post-adjustment: {time.process_time() - start:.1f} s")
if options.round:
    panel, start = Panel.of(raw), time.process_time()
    arrays = [*panel.arrays(raw, "value"), *panel.arrays(made, "value", "trend")]
    figures = dict(zip(("estimate", "seasonally_adjusted", "trend"), arrays, strict=True))
    _, gaps = round_figures(figures, 1.0, panel, tables, settings, Workers(1))
    print(f"rounding: {time.process_time() - start:.1f} s")
    print(f"{len(gaps)} sums missed, with {len(years)} benchmarks")
