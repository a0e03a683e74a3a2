"""Default releases of 315 surveys of random design, against their simulated truths. Each has 4 to
12 cells under subtotals and a total, for 6 to 12 years. They differ in where the other sources lie,
in the size and spread of the bias, in the errors' size, autocorrelation and relation, and in
whether one cell is odd. Errors are root mean squares over a simple rival's, averaged over a
family's releases. The rival scales each cell by the Denton factors of the lowest total that has
another source. Coverage is that of 95% intervals, in percent. The defaults were designed on other
seeds.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd
from measuring import Figure, verdict
from random_designs import Design, scores

KINDS = ("level", "change")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000)
    first = parser.parse_args().first_seed
    seeds = range(first, first + 315)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        releases = pd.DataFrame(pool.map(scores, seeds))
    releases["family"] = [Design.drawn(seed).families() for seed in seeds]
    figures = []
    for family, own in releases.explode("family").groupby("family"):
        worse = max(own[f"{kind} error"].mean() for kind in KINDS)
        figures.append(Figure(f"{family}: error, the worse of level and change", worse, most=1))
        figures += [
            Figure(f"{family}: {kind} coverage", 100 * own[f"{kind} coverage"].mean(), 90, 98)
            for kind in KINDS
        ]
    for kind in KINDS:
        coverage = releases[f"{kind} coverage"]
        worst = seeds[coverage.argmin()]
        print(f"The {kind}s of seed {worst} cover least: {Design.drawn(worst)}")
        figures += [
            Figure(f"Releases whose {kind}s cover under 75%", (coverage < 0.75).sum(), most=0),
            Figure(f"The lowest coverage of {kind}s", 100 * coverage.min()),
        ]
    return verdict(figures)


if __name__ == "__main__":
    sys.exit(main())
