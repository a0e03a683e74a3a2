"""The default release of the demo survey against its simulated truth, beside Denton's method."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import verdict

import trueup
from trueup.data import demo_truth, write_demo


def wide(table, column="value"):
    return table.pivot(index="period", columns="series", values=column)


def main():
    with tempfile.TemporaryDirectory() as folder:
        write_demo(Path(folder))
        given = [
            trueup.read(Path(folder) / f"{kind}.csv")
            for kind in ("estimates", "benchmarks", "aggregates")
        ]
    released = trueup.release(*given)
    denton = wide(trueup.benchmark(*given[:2], method="denton").table)
    truth, ours = wide(pd.DataFrame(demo_truth())), wide(released.table)
    errors = [np.log(table / truth + 0 * ours + 0 * denton) for table in (ours, denton)]
    levels, moves = (
        [np.nanmean(e**2) for e in them] for them in (errors, [e.diff() for e in errors])
    )
    scores = ((ours - truth) / wide(released.table, "se")).stack().dropna()
    changes = ((ours - truth).diff() / wide(released.movements, "change_se")).stack().dropna()
    return verdict(
        [
            ("level error / Denton's", np.sqrt(levels[0] / levels[1]), 0, 1),
            ("movement error / Denton's", np.sqrt(moves[0] / moves[1]), 0, 1),
            ("95% coverage of levels", (scores.abs() < 1.96).mean(), 0.92, 0.975),
            ("95% coverage of movements", (changes.abs() < 1.96).mean(), 0.92, 0.975),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
