"""Releases from simulated panels of five waves, against their truths. A monthly survey interviews
every three months for 8 years, and has 16 series in each case. A quarterly one runs for 12 years,
and has 48. A wave's error is 8%, with a correlation of 0.7 between interviews. Drifting biases take
steps of 3% a year. Related replacements share districts that give half of the variance, which makes
a correlation of 0.45. trueup is told none of this, and has no standard errors but those that it
finds from the groups. The areas are quarterly, with both drift and related replacements, and move
together in 8 families of 6. `mean` is the default, which models only the groups' mean. Errors are
root mean squares over those of that mean. Coverage is that of the published 95% intervals, in
percent.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

from measuring import Figure, verdict

import trueup

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from panels import families, five_waves, scores, total_coverage

SURVEYS = {"Monthly": (16, 96, 3), "Quarterly": (48, 48, 1)}
CASES = {
    "plain": (0.0, 0.0),
    "drift": (0.03, 0.0),
    "related": (0.0, 0.5),
    "drift and related": (0.03, 0.5),
}


def scored(title, released, truth):
    error, coverage, _, change_coverage = scores(released, truth)
    return [
        Figure(f"{title}: error", error, most=1),
        Figure(f"{title}: level coverage", 100 * coverage, 92, 98),
        Figure(f"{title}: change coverage", 100 * change_coverage, 92, 98),
    ]


def of_groups(seed, survey, case):
    groups, truth = five_waves(*SURVEYS[survey], *CASES[case], seed=seed)
    figures = []
    for kind in ("mean", "minimum-variance", "panel"):
        released = trueup.release(
            rotation_groups=groups.drop(columns="bias"), joint={"groups": kind}, threads=1
        )
        figures += scored(f"{survey}, {case}, `{kind}`", released, truth)
    return figures


def of_areas(seed, tied):
    groups, truth = five_waves(48, 48, 1, *CASES["drift and related"], seed=seed, common=0.04)
    parts, listed = families(truth, 6)
    released = trueup.release(
        aggregates=parts,
        rotation_groups=groups.drop(columns="bias"),
        joint={"groups": "panel", "areas": listed if tied else {}},
        threads=1,
    )
    title = f"Areas, `panel`, {'tied' if tied else 'not tied'}"
    covered = 100 * total_coverage(released, truth, listed)
    return [*scored(title, released, truth), Figure(f"{title}: totals' coverage", covered, 92, 98)]


def main():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        designs = enumerate(product(SURVEYS, CASES), 1000)
        jobs = [pool.submit(of_groups, seed, *design) for seed, design in designs]
        jobs += [pool.submit(of_areas, 2000, tied) for tied in (False, True)]
        return verdict([figure for job in jobs for figure in job.result()])


if __name__ == "__main__":
    sys.exit(main())
