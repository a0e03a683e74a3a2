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
from trueup.stages.data.pooled import borrowed_signals
from trueup.stages.data.totals import OTHER_SOURCES
from trueup.stages.data.view import ReleaseData


@dataclass(frozen=True)
class Family:
    """Series that are connected by totals, and so share some of their bias.

    `groups` names the totals that each have a bias. Group 0 is the whole family. `above` has, for
    each series, the numbers of the groups that contain it, from the highest down.
    """

    groups: list[str]
    above: dict[str, tuple[int, ...]]

    @cached_property
    def depth(self) -> int:
        """The most groups between a series and the whole family."""
        return max(map(len, self.above.values())) - 1


class Sample:
    """What the survey's own sample says of each series, in arrays over the layout's panel.

    In these arrays a total is the sum of its parts, wherever they all have a figure.

    Attributes:
        sourced: The totals whose own figures come from a census or another source.
        outside: Those totals, and the totals above them.
        cells: The surveyed series at the foot of a family.
        members: The series that take the shared bias.
        fixed: The amounts that come from censuses, and so have no bias.
        signal: The modelled figures, less what is fixed.
        raw: The survey's own figures, less what is fixed.
        variances: The sampling variances.
        squares: The sum of the squared signals of a total's cells.
        sums: Each breakdown, lowest first, with the periods in which its total was summed from it.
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
        unbiased, uncorrected = self._exempt(data, plans)
        candidates = (inside & plans.keys()) - self.outside - unbiased - uncorrected
        self.members = {name for name in candidates if plans[name].can_share_bias}
        self._fill(data, plans, unbiased)

    def _families(self) -> Iterator[Family]:
        rows = self.panel.rows
        # A total counts among its own ancestors, and a cell does not.
        ancestors = defaultdict[str, set[str]](set)
        for breakdown in reversed(self.breakdowns):
            ancestors[breakdown.total].add(breakdown.total)
            for part in breakdown.parts:
                ancestors[part] |= ancestors[breakdown.total]
        links = [
            [rows[breakdown.total], *(rows[part] for part in breakdown.parts)]
            for breakdown in self.breakdowns
        ]
        labels = connected(links, len(rows))
        names_by_label = defaultdict(list)
        for name in sorted(ancestors, key=lambda name: (len(ancestors[name]), name)):
            names_by_label[labels[rows[name]]].append(name)
        for names in names_by_label.values():
            yield _family(names, ancestors)

    def _exempt(self, data: ReleaseData, plans: Mapping[str, Plan]) -> tuple[set[str], set[str]]:
        """Name the series without benchmarks that have no bias, and those whose bias is left in.

        A census among samples has no bias, unless the benchmarks are in another unit. The parts of
        a composition, and series under a classical method, are corrected only if a total above them
        measures their bias and the table is reconciled by the model.
        """
        unbiased, uncorrected = set[str](), set[str]()
        in_compositions = set(data["compositions"]["part"])
        by_model = data.settings.reconcile.method == "model"
        for family in self.families:
            family_plans = [plans[name] for name in family.above if name in plans]
            benchmarked = [plan for plan in family_plans if len(plan.benchmarks)]
            cells = family.above.keys() & self.cells
            censuses = {name for name in cells if plans[name].survey.is_census}
            if censuses != cells and not any(_in_another_unit(plan) for plan in benchmarked):
                unbiased |= censuses
            sources = {plan.name for plan in benchmarked} | (self.sourced & family.above.keys())
            measured_groups = {family.above[name][-1] for name in sources - cells}
            for plan in family_plans:
                needs_a_total = plan.name in in_compositions or not plan.model_based
                has_a_total = by_model and not measured_groups.isdisjoint(family.above[plan.name])
                if needs_a_total and not has_a_total:
                    uncorrected.add(plan.name)
        unbiased |= {
            name for name in in_compositions & plans.keys() if _has_known_whole(plans[name])
        }
        unbenchmarked = {name for name in unbiased | uncorrected if not len(plans[name].benchmarks)}
        return unbiased & unbenchmarked, uncorrected & unbenchmarked

    def _fill(self, data: ReleaseData, plans: Mapping[str, Plan], unbiased: set[str]) -> None:
        """Make the arrays: first each series' own row, and then the totals' from their parts."""
        panel = self.panel
        raw, se = panel.arrays(data["standard_errors"], "value", "se")
        (signals,), joint = panel.arrays(data["signal"], "value"), borrowed_signals(data, panel)
        for name, plan in plans.items():
            row = panel.rows[name]
            if plan.joint:
                signals[row] = np.where(np.isnan(joint[row]), signals[row], joint[row])
            if not plan.model_based:
                signals[row] = np.where(np.isnan(raw[row]), signals[row], raw[row])
        signals[[panel.rows[name] for name in self.outside]] = np.nan
        raw = np.where(np.isnan(raw) | np.isnan(signals), signals, raw)
        self.variances = np.where(np.isnan(se), NOMINAL_CV * raw, se) ** 2
        # Multiplying by a mask gives zeros where there are figures, and keeps the blanks.
        is_unbiased = np.isin(panel.names, list(unbiased))[:, None]
        self.fixed = signals * is_unbiased
        self.signal = signals * ~is_unbiased
        self.raw = raw * ~is_unbiased
        self.squares = self.signal**2
        self.sums: list[tuple[Breakdown, Mask]] = []
        summed = np.zeros(signals.shape, dtype=bool)
        for breakdown in self.breakdowns:
            total = panel.rows[breakdown.total]
            parts = [panel.rows[part] for part in breakdown.parts]
            periods = within(panel.ordinals, breakdown.periods) & ~summed[total]
            periods &= np.isfinite(self.signal[parts]).all(axis=0)
            if not periods.any():
                continue
            summed[total] |= periods
            self.sums.append((breakdown, periods))
            for array in (self.fixed, self.signal, self.raw):
                self.add_up(array, breakdown, periods)
            self.add_up(self.squares, breakdown, periods, power=2)
            # A total's own standard error is kept, as it knows how its parts' errors are related.
            lacks_own_se = np.isnan(signals[total]) | np.isnan(se[total])
            self.add_up(self.variances, breakdown, periods & lacks_own_se, power=2)

    def add_up(self, array: Matrix, breakdown: Breakdown, periods: Mask, power: int = 1) -> None:
        """Put Σ weight^power * part in the row of a breakdown's total, in some periods."""
        parts = [self.panel.rows[part] for part in breakdown.parts]
        weights = np.array([*breakdown.parts.values()]) ** power
        array[self.panel.rows[breakdown.total], periods] = (weights @ array[parts])[periods]


def _family(names: list[str], ancestors: Mapping[str, set[str]]) -> Family:
    """Number the groups of some connected series, which are listed from the highest down."""
    totals = [name for name in names if name in ancestors[name]]
    cells = [name for name in names if name not in ancestors[name]]
    # The totals that contain every cell cannot be told apart, so together they are group 0.
    over_all = set.intersection(*(ancestors[cell] for cell in cells))
    head = next((total for total in totals if total in over_all), f"{totals[0]} and others")
    groups = [head, *(total for total in totals if total not in over_all)]
    numbers = {group: number for number, group in enumerate(groups)}
    above = {
        name: (0, *sorted(numbers[total] for total in ancestors[name] - over_all)) for name in names
    }
    return Family(groups, above)


def _sharing_breakdowns(
    data: ReleaseData, plans: Mapping[str, Plan], sourced: set[str]
) -> Iterator[Breakdown]:
    """Yield, lowest first, the breakdowns through which a bias is shared.

    A total whose benchmarks are implied by its parts' says nothing more of them, and is left out.
    A difference is used only if it measures parts that have no benchmarks, and is at least half as
    large as its terms together. A smaller one has no relative bias to speak of.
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
        is_sum = min(parts.values()) > 0
        is_measured = total in benchmarked or total in sourced
        is_needed = is_measured and not benchmarked.issuperset(parts)
        is_large = 2 * terms.sum() >= np.abs(terms).sum()
        if total not in implied and (is_sum or (is_needed and is_large)):
            yield breakdown


def _in_another_unit(plan: Plan) -> bool:
    """Say whether the benchmarks are under half or over twice the survey, as no bias would be."""
    survey_size = plan.benchmarks.measure(np.abs(plan.survey.interpolated())).sum()
    return bool(not survey_size / 2 <= np.abs(plan.benchmarks.values).sum() <= 2 * survey_size)


def _has_known_whole(plan: Plan) -> bool:
    """Say whether the whole of a part's composition is known.

    Only then does the composition's model give standard errors for its parts' levels.
    """
    return plan.joint is not None and plan.pooled is None and bool(np.isfinite(plan.joint[1]).any())
