"""The series that come from the survey's own sample, their sums, and their families."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.structure import connected
from trueup.stages.benchmark.plans import NOMINAL_CV, Plan
from trueup.stages.data.hierarchy import Breakdown, within
from trueup.stages.data.totals import OTHER_SOURCES
from trueup.stages.data.view import ReleaseData


@dataclass(frozen=True)
class Family:
    """Series that totals connect. `groups` are the totals that have a bias, the first for them all.

    `above` has, for each series, the numbers of the groups that hold it, from the highest down.
    """

    groups: list[str]
    above: dict[str, tuple[int, ...]]

    @cached_property
    def depth(self) -> int:
        """The most groups between a series and the whole family."""
        return max(map(len, self.above.values())) - 1


class Sample:
    """Arrays over the layout, in which a total is the sum of its parts wherever they are all there.

    `signal` and `raw` leave out the `fixed` amounts, which come from censuses and have no bias.
    `squares` sums the squares of the series' signals. The `members` take the shared bias, and the
    totals that are `outside` come from another source, or are sums of such totals.
    """

    def __init__(self, data: ReleaseData, plans: Mapping[str, Plan]) -> None:
        self.panel = data.layout.panel
        self.sourced = data.totals.always(OTHER_SOURCES) | data.totals.ever(("census",))
        self.breakdowns = list(_sharing_breakdowns(data, plans, self.sourced))
        self.outside = set(self.sourced)
        for breakdown in self.breakdowns:
            if not self.outside.isdisjoint(breakdown.parts):
                self.outside.add(breakdown.total)
        self.families = list(self._families())
        inside = {name for family in self.families for name in family.above}
        totals = {breakdown.total for breakdown in self.breakdowns}
        self.outside &= totals
        self.cells = sorted((inside - totals) & plans.keys())
        settled, unmoved = self._settled(data, plans)
        candidates = (inside & plans.keys()) - self.outside - settled - unmoved
        self.members = {name for name in candidates if plans[name].can_share_bias}
        self._fill(data, plans, settled)

    def _families(self) -> Iterator[Family]:
        rows, ancestors = self.panel.rows, defaultdict[str, set[str]](set)
        for breakdown in reversed(self.breakdowns):
            ancestors[breakdown.total].add(breakdown.total)
            for part in breakdown.parts:
                ancestors[part] |= ancestors[breakdown.total]
        links = [
            [rows[breakdown.total], *(rows[part] for part in breakdown.parts)]
            for breakdown in self.breakdowns
        ]
        labels, named = connected(links, len(rows)), defaultdict(list)
        for name in sorted(ancestors, key=lambda name: (len(ancestors[name]), name)):
            named[labels[rows[name]]].append(name)
        for names in named.values():
            totals = [name for name in names if name in ancestors[name]]
            lowest = [ancestors[name] for name in names if name not in ancestors[name]]
            whole = set.intersection(*lowest)
            head = next((name for name in totals if name in whole), f"{totals[0]} and others")
            groups = [head, *(name for name in totals if name not in whole)]
            numbers = {name: number for number, name in enumerate(groups)}
            yield Family(
                groups,
                {
                    name: (0, *sorted(numbers[total] for total in ancestors[name] - whole))
                    for name in names
                },
            )

    def _settled(self, data: ReleaseData, plans: Mapping[str, Plan]) -> tuple[set[str], set[str]]:
        """Name the series without benchmarks that have no bias, and those whose bias is left in.

        A census among samples has none, unless the benchmarks are in another unit. The parts of a
        composition, and series under a classical method, follow only a total above them.
        """
        exact, unmoved = set[str](), set[str]()
        shares, modelled = (
            set(data["compositions"]["part"]),
            data.settings.reconcile.method == "model",
        )
        for family in self.families:
            named = [plans[name] for name in family.above if name in plans]
            benchmarked = [plan for plan in named if len(plan.benchmarks)]
            cells = family.above.keys() & self.cells
            censuses = {name for name in cells if plans[name].survey.is_census}
            if censuses != cells and not any(map(_in_another_unit, benchmarked)):
                exact |= censuses
            sources = {plan.name for plan in benchmarked} | (self.sourced & family.above.keys())
            measured = {family.above[name][-1] for name in sources - cells}
            for plan in named:
                follows = modelled and not measured.isdisjoint(family.above[plan.name])
                if (plan.name in shares or not plan.model_based) and not follows:
                    unmoved.add(plan.name)
        exact |= {name for name in shares & plans.keys() if _has_known_whole(plans[name])}
        free = {name for name in exact | unmoved if not len(plans[name].benchmarks)}
        return exact & free, unmoved & free

    def _fill(self, data: ReleaseData, plans: Mapping[str, Plan], settled: set[str]) -> None:
        panel = self.panel
        raw, se = panel.arrays(data["standard_errors"], "value", "se")
        signals, joint = (
            panel.arrays(data[table], "value")[0] for table in ("signal", "joint_models")
        )
        for name, plan in plans.items():
            if plan.joint:
                row = panel.rows[name]
                signals[row] = np.where(np.isnan(joint[row]), signals[row], joint[row])
            if not plan.model_based:
                row = panel.rows[name]
                signals[row] = np.where(np.isnan(raw[row]), signals[row], raw[row])
        signals[[panel.rows[name] for name in self.outside]] = np.nan
        raw = np.where(np.isnan(raw) | np.isnan(signals), signals, raw)
        given = np.where(np.isnan(se), NOMINAL_CV * raw, se) ** 2
        unbiased = np.isin(panel.names, list(settled))[:, None]
        self.fixed, self.signal, self.raw = signals * unbiased, signals * ~unbiased, raw * ~unbiased
        self.variances, self.squares = given.copy(), self.signal**2
        self.sums: list[tuple[Breakdown, Mask]] = []
        summed = np.zeros(signals.shape, dtype=bool)
        for breakdown in self.breakdowns:
            row, parts = panel.rows[breakdown.total], [panel.rows[part] for part in breakdown.parts]
            here = within(panel.ordinals, breakdown.periods) & ~summed[row]
            here &= np.isfinite(self.signal[parts]).all(axis=0)
            if here.any():
                summed[row] |= here
                self.sums.append((breakdown, here))
                for array in (self.fixed, self.signal, self.raw):
                    self.add_up(array, breakdown, here)
                self.add_up(self.squares, breakdown, here, power=2)
                # Its own standard error knows how its parts' errors are related.
                self.add_up(
                    self.variances, breakdown, here & np.isnan(signals[row] * se[row]), power=2
                )

    def add_up(self, array: Matrix, breakdown: Breakdown, periods: Mask, power: int = 1) -> None:
        """Put the sum of a breakdown's parts in its total's row, in some periods."""
        parts = [self.panel.rows[part] for part in breakdown.parts]
        weights = np.array([*breakdown.parts.values()]) ** power
        array[self.panel.rows[breakdown.total], periods] = (weights @ array[parts])[periods]


def _sharing_breakdowns(
    data: ReleaseData, plans: Mapping[str, Plan], sourced: set[str]
) -> Iterator[Breakdown]:
    """Yield, lowest first, the breakdowns through which a bias is shared.

    A total whose benchmarks are only its parts' says nothing more of them. A difference is needed
    only to reach parts without benchmarks, and a small one has no relative bias to speak of.
    """
    benchmarks = data["benchmarks"]
    benchmarked = set(benchmarks["series"].unique())
    implied = (
        set(benchmarks.loc[benchmarks["implied"].eq(True), "series"])
        if "implied" in benchmarks
        else set()
    )
    sizes = {name: float(np.nanmean(plan.survey.values)) for name, plan in plans.items()}
    for breakdown in data.hierarchy.in_order():
        total, parts = breakdown.total, breakdown.parts
        terms = np.array([weight * sizes.get(part, np.nan) for part, weight in parts.items()])
        sizes.setdefault(total, terms.sum())
        needed = (total in benchmarked or total in sourced) and not benchmarked.issuperset(parts)
        large = 2 * terms.sum() >= np.abs(terms).sum()
        if total not in implied and (min(parts.values()) > 0 or (needed and large)):
            yield breakdown


def _in_another_unit(plan: Plan) -> bool:
    """No survey misses half of what it measures."""
    survey_size = plan.benchmarks.measure(np.abs(plan.survey.interpolated())).sum()
    return bool(not survey_size / 2 <= np.abs(plan.benchmarks.values).sum() <= 2 * survey_size)


def _has_known_whole(plan: Plan) -> bool:
    """Only then does a composition's model give its parts' levels standard errors of its own."""
    return plan.joint is not None and plan.pooled is None and bool(np.isfinite(plan.joint[1]).any())
