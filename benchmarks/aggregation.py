"""`adjust.totals = "advised"` on 40 simulated totals of two quarterly parts, for each design.
Errors are those of the adjusted total against the truth, over the direct method's. The joint fit,
which only the study makes, is timed on 240 months.
"""

import sys
import time

import numpy as np
import pandas as pd
from measuring import Figure, verdict

import trueup
from trueup.core.aggregation.joint import MOST_PARTS, JointFit
from trueup.core.arrays import Matrix
from trueup.core.models.fitted import Problem
from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey

RUNS, LENGTH = 40, 160
SCENARIOS = {
    "unlike parts": ([[2.0, 0.1], [0.1, 0.1], [0.02, 1.0]], 0.0),
    "like parts": ([[1.0, 1.0], [1.0, 1.0], [0.3, 0.3]], 0.0),
    "errors that cancel": ([[1.0, 0.1], [2.0, 2.0], [0.3, 0.05]], -0.95),
}
"""Each part's standard deviation of level, irregular and seasonal; the irregulars' correlation."""


def simulate(
    rng: np.random.Generator, sizes: Matrix, correlation: float, frequency: int, length: int
) -> tuple[Matrix, Matrix]:
    """Return parts by period, with and without their seasonals."""
    count = sizes.shape[1]
    correlations = correlation + (1 - correlation) * np.eye(count)
    noise = rng.multivariate_normal(np.zeros(count), correlations, length) * sizes[1]
    plain = 200 + rng.normal(size=(length, count)).cumsum(axis=0) * sizes[0] + noise
    effects = rng.normal(size=(length, frequency, count)).cumsum(axis=0) * sizes[2]
    effects += 5 * rng.normal(size=(frequency, count))
    effects -= effects.mean(axis=1, keepdims=True)
    return plain + effects[np.arange(length), np.arange(length) % frequency], plain


def advice():
    """Yield each method's error in the adjusted total, over the direct method's."""
    periods = pd.Index([f"{1980 + t // 4}-Q{t % 4 + 1}" for t in range(LENGTH)], name="period")
    aggregates = pd.DataFrame({"total": "t", "part": ["a", "b"]})
    for name, (sizes, correlation) in SCENARIOS.items():
        rng, summed = np.random.default_rng(0), 0
        errors = dict.fromkeys(("direct", "indirect", "advised"), 0.0)
        for _ in range(RUNS):
            values, truth = simulate(rng, np.array(sizes), correlation, 4, LENGTH)
            wide = pd.DataFrame(values, periods, ["a", "b"]).assign(t=values.sum(axis=1))
            estimates = wide.reset_index().melt("period", var_name="series")
            for method in errors:
                made = trueup.adjust(estimates, aggregates, totals=method, threads=1)
                total = made.table.query("series == 't'")["value"].to_numpy()
                errors[method] += ((total - truth.sum(axis=1)) ** 2).mean()
            summed += int((made.adjustment_models["advised"] == "indirect").sum())
        yield Figure(f"{name}: advised indirect", summed)
        for method in ("indirect", "advised"):
            yield Figure(f"{name}: error if {method}", np.sqrt(errors[method] / errors["direct"]))


def cost():
    """Return a joint fit's time over that of two parts, on twenty years of months."""
    sizes, times = np.tile([[1.0], [1.0], [0.1]], MOST_PARTS), {}
    values, _ = simulate(np.random.default_rng(0), sizes, 0.5, 12, 240)
    shape = Specification(log=False, seasonal="trigonometric")
    parts = [Problem(Survey(it, 0 * it, 12, 0), shape).maximise({}) for it in values.T]
    for count in (2, 2, MOST_PARTS):  # The first loads the kernels.
        start = time.process_time()
        JointFit.of(parts[:count], 0, 240).forecasts(np.ones(count))
        times[count] = time.process_time() - start
    return Figure(f"Joint fit of {MOST_PARTS} parts: time over two's", times[MOST_PARTS] / times[2])


if __name__ == "__main__":
    sys.exit(verdict([*advice(), cost()]))
