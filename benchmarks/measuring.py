"""What the benchmarks share: a clock, long tables, and a verdict."""

import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import trueup


def timed(work, repeats=1):
    """Return the shortest wall time of `work`, and its result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_turns(*works, repeats):
    """Time rivals in turns, so that they meet the same load on the machine."""
    rounds = [[timed(work) for work in works] for _ in range(repeats)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True)]


def long_table(rows, periods):
    """Name the rows of an array as series."""
    names = [f"s{number:05d}" for number in range(len(rows))]
    return pd.DataFrame(
        {
            "series": np.repeat(names, len(periods)),
            "period": np.tile(periods, len(rows)),
            "value": np.ravel(rows),
        }
    )


def months(length):
    return [f"{1800 + t // 12}-{t % 12 + 1:02d}" for t in range(length)]


def wide(table, column="value"):
    return table.pivot(index="period", columns="series", values=column)


def project(folder):
    """Read a folder's estimates, benchmarks and aggregates."""
    kinds = ("estimates", "benchmarks", "aggregates")
    return [trueup.read(Path(folder, f"{kind}.csv")) for kind in kinds]


def shared(name):
    """Return the path of something that is kept beside the project, or stop if it is not there."""
    path = Path(__file__).parents[2] / "shared" / name
    if not path.exists():
        sys.exit(f"This benchmark needs ../shared/{name}.")
    return path


class Figure(NamedTuple):
    """A measurement, and the range that it should lie in."""

    name: str
    value: float
    least: float | None = None
    most: float | None = None

    @property
    def met(self):
        low = self.least is None or self.value >= self.least
        return low and (self.most is None or self.value <= self.most)

    @property
    def target(self):
        if self.least is None:
            return "" if self.most is None else f"at most {self.most:g}"
        return (
            f"at least {self.least:g}" if self.most is None else f"{self.least:g} to {self.most:g}"
        )


def verdict(figures):
    """Print each figure as a row of a Markdown table, and return the exit status."""
    for figure in figures:
        value = f"{figure.value:,.0f}" if figure.value >= 1000 else f"{figure.value:.3g}"
        print(
            f"| {figure.name} | {value} | {figure.target}{'' if figure.met else ': **missed**'} |"
        )
    return int(not all(figure.met for figure in figures))
