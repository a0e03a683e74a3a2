"""Australian retail turnover (Australian Bureau of Statistics) is the truth, for 45 cells over 15
years. Simulated surveys of it have a drifting bias, standard errors for four years only, and
benchmarks two years late. Each row is the worst of three seeds, with default settings. The gain
over Denton's method depends on how much sampling error there is to remove.

| Survey | CV | Error autocorrelation |
| --- | --- | --- |
| noisy | 5% to 12% | 0.5 |
| typical | 2% to 8% | 0.7 |
| precise | 1% to 3% | 0.85 |

The data and the scoring tool are not part of the project, and must be in `../shared`.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import Figure, project, shared, verdict

import trueup

TARGETS = {"noisy": (0.65, 0.68), "typical": (0.77, 0.82), "precise": (0.95, 1.0)}


def scores(scenario, seed):
    """Return both errors over Denton's, and coverage: of cells, after benchmarks, of totals."""
    tool = [sys.executable, shared("tools/survey_trial.py")]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*tool, "make", folder, "--scenario", scenario, "--seed", seed], check=True)
        published = Path(folder, "published.csv")
        trueup.release(*project(folder)).published.to_csv(published, index=False)
        said = subprocess.run([*tool, "score", folder, published], capture_output=True, text=True)
    return [float(re.search(r"\d\.\d{3}", it)[0]) for it in said.stdout.split(";")]


def main():
    figures, coverage = [], []
    for scenario, (levels, movements) in TARGETS.items():
        found = np.array([scores(scenario, seed) for seed in "123"])
        coverage += found[:, 2:].tolist()
        figures += [
            Figure(f"{scenario}: level error over Denton's", found[:, 0].max(), most=levels),
            Figure(f"{scenario}: movement error over Denton's", found[:, 1].max(), most=movements),
        ]
    cells, later, totals = np.transpose(coverage)
    figures.append(Figure("95% intervals that cover, mean of nine", cells.mean(), 0.93, 0.96))
    for name, found, least in (
        ("cells", cells, 0.9),
        ("unbenchmarked years", later, 0.87),
        ("totals", totals, 0.87),
    ):
        figures.append(Figure(f"The same for {name}, worst of nine", found.min(), least))
    return verdict(figures)


if __name__ == "__main__":
    sys.exit(main())
