"""Whole releases of a 20-series hierarchy, with default settings and every standard error. Growth
is from 240 months to 2,400. The next month's release follows on under `re-estimate`.
"""

import sys

import pandas as pd
from measuring import Figure, in_turns, verdict
from release_scale import measured
from systems import LINKS, simulate

import trueup

AGGREGATES = pd.DataFrame(
    [(f"group {part % 3}", "", f"cell {part}") for part in range(16)]
    + [("all", "", f"group {group}") for group in range(3)],
    columns=LINKS,
)


def next_month():
    estimates, benchmarks = simulate(AGGREGATES, 240)
    earlier = estimates[estimates["period"] < estimates["period"].max()]

    def release(table, previous=None):
        policy = {"models": "re-estimate"}
        return trueup.release(table, benchmarks, AGGREGATES, previous=previous, revision=policy)

    made = release(earlier)
    (first, _), (second, _) = in_turns(
        lambda: release(earlier), lambda: release(estimates, made), repeats=2
    )
    return second / first


def main():
    wall, _, memory = measured(AGGREGATES, 2400) / measured(AGGREGATES, 240)
    return verdict(
        [
            Figure("Time for ten times the length", wall, most=15),
            Figure("Memory for the same", memory, most=15),
            Figure("The next month's time over the first's", next_month(), most=0.6),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
