"""Say in words where trueup does worse, so that docs/figures.md need not show any target.

Each sentence is made from the measurements, and so comes and goes with them.
"""

from typing import NamedTuple

MISSED = ": **missed**"

# What a missed target means to a user, by the benchmark and the end of the figure's name.
MEANINGS = {
    ("agencies", "growth gap, published"): (
        "{case}: post-adjustment takes growth further from the agency's, to a gap of {value}."
    ),
    ("agencies", "published over own, worst large series"): (
        "{case}: post-adjustment multiplies one large series' growth gap by {value}."
    ),
    ("periodic_screen", "time added"): "{case}: the test adds {value}% to the time of the fit.",
    ("fit_speed", "Gain from a second thread"): (
        "A second thread helps little: it makes these fits {value} times as fast."
    ),
    ("release_scale", "wall time over statsmodels'"): (
        "A whole release is far from the speed of the plain fits under "
        "[structural models](#structural-models). It takes {value} of statsmodels' time."
    ),
    ("length", "The next month's time over the first's"): (
        "Following on from the previous release saves little. The next month still takes {value} "
        "of the first one's time."
    ),
}


class Row(NamedTuple):
    """A figure as a benchmark prints it. The target ends with `MISSED` if it was not met."""

    name: str
    measured: str
    target: str

    @property
    def value(self):
        return float(self.measured.replace(",", ""))


def shortfalls(benchmark, rows):
    """Return a sentence for each figure that misses its target, or in which X-13 does better."""
    missed = [_meaning(benchmark, row) for row in rows if row.target.endswith(MISSED)]
    return [*_where_x13_is_nearer(rows), *missed]


def _meaning(benchmark, row):
    case, _, measure = row.name.rpartition(": ")
    if sentence := MEANINGS.get((benchmark, measure)):
        return sentence.format(case=case, value=row.measured)
    # Only the coverage of 95% intervals has a target with two ends.
    least, has_two_ends, _ = row.target.partition(" to ")
    if has_two_ends:
        fault = "too narrow" if row.value <= float(least) else "wider than they need be"
        return f'The intervals are {fault} in the row "{row.name}", at {row.measured}.'
    return f'trueup does poorly in the row "{row.name}", at {row.measured}.'


def _where_x13_is_nearer(rows):
    by_name = {row.name: row for row in rows}
    for theirs in rows:
        if theirs.name.endswith("X-13") and " gap, " in theirs.name:
            gap = theirs.name.rpartition(", ")[0]
            case, _, measure = gap.partition(": ")
            ours = by_name[f"{gap}, published"]
            if theirs.value < ours.value:
                yield (
                    f"{case}: X-13 is nearer to the agency, with a {measure} of {theirs.measured} "
                    f"against trueup's {ours.measured}."
                )
