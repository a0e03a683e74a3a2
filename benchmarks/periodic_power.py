"""Tripodis's (2006) Tables 3.2 and 3.3, from 600 simulated quarterly series a cell: a local level,
a Harrison-Stevens seasonal and noise. The tolerance is three binomial standard errors plus three
points. Three cells are left out, because they are printed at about 0.6 of the real power. The
script prints every cell.
"""

import argparse
import sys
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from trueup.core.models.fitted import Problem
from trueup.core.models.periodic import alternative
from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey
from trueup.core.statespace.periodic import Own
from trueup.stages.execution.workers import single_threaded_algebra

LENGTHS = (40, 80, 120, 240, 480)
PUBLISHED = {
    "irregular": {
        0.1: (9.67, 23.3, 38.6, 69.9, 95.0),
        0.5: (5.14, 9.41, 13.3, 22.2, 39.0),
        1: (4.03, 5.03, 4.68, 4.49, 5.00),
        2: (6.54, 9.17, 12.7, 40.9, 68.8),
        5: (44.9, 74.4, 89.2, 99.5, 100),
        10: (79.5, 97.5, 99.8, 100, 100),
        100: (99.8, 100, 100, 100, 100),
    },
    "seasonal": {
        0.1: (29.1, 64.4, 83.9, 99.3, 100),
        0.5: (9.06, 14.7, 18.2, 29.6, 54.1),
        1: (6.2, 6.9, 5.8, 5.6, 5.05),
        2: (8.61, 14.1, 17.4, 28.7, 50.9),
        5: (18.3, 37.1, 51.5, 80.7, 97.9),
        10: (25.1, 51.4, 69.2, 93.8, 99.8),
        100: (35.9, 68.5, 84.7, 98.8, 100),
    },
}
"""Rejections in percent, by the first quarter's variance and then by length."""
TABLES = {"irregular": "3.2", "seasonal": "3.3"}
NULL = Specification(log=False, trend="level", seasonal="harrison-stevens")
CRITICAL = float(chdtri(1, 0.05))


class Cell(NamedTuple):
    """The variance that is unusual in the first quarter, its size there, and the series' length."""

    variance: str
    size: float
    length: int

    @property
    def published(self):
        return PUBLISHED[self.variance][self.size][LENGTHS.index(self.length)]

    @property
    def excluded(self):
        """These three are printed at about 0.6 of what an independent likelihood gives."""
        return self.variance == "irregular" and self.size == 2 and self.length <= 120

    def tolerance(self, replications):
        """Three binomial standard errors, and three points."""
        return 3 * np.sqrt(self.published * (100 - self.published) / replications) + 3

    def simulate(self, rng):
        unusual, length = np.array([self.size, 1.0, 1.0, 1.0]), self.length
        noisy = self.variance == "irregular"
        e, d = (unusual, np.full(4, 0.1)) if noisy else (np.ones(4), unusual)
        free = np.sqrt(d) * rng.normal(size=(length, 4))
        effects = np.cumsum(free - np.outer(free.sum(axis=1), d / d.sum()), axis=0)
        seasons = np.arange(length) % 4
        level, noise = rng.normal(size=(2, length))
        return np.cumsum(level) + effects[np.arange(length), seasons] + np.sqrt(e[seasons]) * noise

    def power(self, replications):
        """Return the percentage of simulated series in which the test rejects at 5%."""
        rng = np.random.default_rng([self.variance == "seasonal", int(10 * self.size), self.length])
        rejected = 0
        for _ in range(replications):
            survey = Survey(self.simulate(rng), np.zeros(self.length), 4, 0)
            null = Problem(survey, NULL).maximise({})
            periodic = alternative(null, (Own(self.variance, 1),))
            rejected += 2 * (periodic.loglikelihood - null.loglikelihood) > CRITICAL
        return 100 * rejected / replications


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=600, help="series in each cell")
    replications = parser.parse_args(arguments).replications
    if replications < 1:
        parser.error("--replications must be at least 1")
    verdicts = []
    for variance, rows in PUBLISHED.items():
        print(f"Table {TABLES[variance]}, periodic {variance}: published / trueup, in percent")
        print(" size" + "".join(f"{length:>15}{'':9}" for length in LENGTHS).rstrip())
        for size in rows:
            line = f"{size:>5}"
            for cell in (Cell(variance, size, length) for length in LENGTHS):
                found = cell.power(replications)
                missed = abs(found - cell.published) > cell.tolerance(replications)
                verdicts.append("excluded" if cell.excluded else "MISS" if missed else "")
                line += f"{cell.published:>7.1f} /{found:>6.1f} {verdicts[-1]:8}"
            print(line.rstrip(), flush=True)
    missed = verdicts.count("MISS")
    print(f"| Cells within tolerance | {verdicts.count('')} |  |")
    print(f"| Cells outside it | {missed} | at most 0{': **missed**' * bool(missed)} |")
    return int("MISS" in verdicts)


if __name__ == "__main__":
    with single_threaded_algebra():
        sys.exit(main())
