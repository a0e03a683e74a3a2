"""Releases from simulated panels of five waves, against their truths. A monthly survey interviews
every three months for 8 years, and has 14 series in each case. A quarterly one runs for 12 years,
and has 40. A wave's error is 8%, with a correlation of 0.7 between interviews. Drifting biases take
steps of 3% a year. Related replacements share districts that give half of the variance, which makes
a correlation of 0.45. trueup is told none of this, and has no standard errors but those that it
finds from the groups. The areas are quarterly, with both drift and related replacements, and move
together in 16 families of 3. `mean` is the default, which models only the groups' mean. Errors are
root mean squares over those of that mean. Coverage is that of the published 95% intervals, in
percent, with 128 replicates.
"""

import sys
from pathlib import Path

import pandas as pd
from measuring import Figure, verdict

import trueup

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from panels import families, five_waves, scores, total_coverage

MONTHLY = {"count": 14, "length": 96, "lag": 3}
QUARTERLY = {"count": 40, "length": 48, "lag": 1}
HARDEST = {"drift": 0.03, "replacement": 0.5}
CASES = {
    "Monthly, plain": (MONTHLY, ["mean"]),
    "Monthly, drift and related": (MONTHLY | HARDEST, ["mean"]),
    "Quarterly, plain": (QUARTERLY, ["mean"]),
    "Quarterly, drift and related": (QUARTERLY | HARDEST, ["mean", "minimum-variance", "panel"]),
}
FAMILIES, FAMILY_SIZE = 16, 3


def release(groups, joint, aggregates=None):
    return trueup.release(
        aggregates=aggregates,
        rotation_groups=groups.drop(columns="bias"),
        joint=joint,
        uncertainty={"replicates": 128},
        threads=1,
    )


def scored(title, released, truth):
    error, coverage, _, change_coverage = scores(released, truth)
    return [
        Figure(f"{title}: error", error, most=1),
        Figure(f"{title}: level coverage", 100 * coverage, 92, 98),
        Figure(f"{title}: change coverage", 100 * change_coverage, 92, 98),
    ]


def of_groups():
    for seed, (case, (design, kinds)) in enumerate(CASES.items(), 1000):
        groups, truth = five_waves(**design, seed=seed)
        for kind in kinds:
            yield from scored(f"{case}, `{kind}`", release(groups, {"groups": kind}), truth)


def family(number):
    """Return the groups and the truth of some areas, whose common movement is theirs alone."""
    tables = five_waves(FAMILY_SIZE, 48, **HARDEST, seed=2000 + number, common=0.04)
    return [table.assign(series=f"f{number:02}" + table["series"]) for table in tables]


def of_areas():
    by_table = zip(*map(family, range(FAMILIES)), strict=True)
    groups, truth = (pd.concat(tables, ignore_index=True) for tables in by_table)
    parts, listed = families(truth, FAMILY_SIZE)
    for title, joint in {
        "Areas, `mean`": {},
        "Areas, `panel`, not tied": {"groups": "panel"},
        "Areas, `panel`, tied": {"groups": "panel", "areas": listed},
    }.items():
        released = release(groups, joint, parts)
        yield from scored(title, released, truth)
        covered = 100 * total_coverage(released, truth, listed)
        yield Figure(f"{title}: totals' coverage", covered, 92, 98)


def main():
    return verdict([*of_groups(), *of_areas()])


if __name__ == "__main__":
    sys.exit(main())
