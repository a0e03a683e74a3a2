"""The default release of the demo survey, against its simulated truth. Errors are root mean squares
in logs, beside those of proportional Denton.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import Figure, project, verdict, wide

import trueup
from trueup.data import demo_truth, write_demo


def main():
    with tempfile.TemporaryDirectory() as folder:
        write_demo(Path(folder))
        given = project(folder)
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
            Figure("Level error over Denton's", np.sqrt(levels[0] / levels[1]), most=1),
            Figure("Movement error over Denton's", np.sqrt(moves[0] / moves[1]), most=1),
            Figure("95% intervals that cover the level", (scores.abs() < 1.96).mean(), 0.92, 0.975),
            Figure(
                "95% intervals that cover the movement", (changes.abs() < 1.96).mean(), 0.92, 0.975
            ),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
