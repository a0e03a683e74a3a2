"""Say why a series cannot be benchmarked as asked."""

import numpy as np

from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.errors import InfeasibleError, OutOfBoundsError
from trueup.errors import InputError
from trueup.messages import Text, quoted
from trueup.stages.benchmark.plans import Plan


def require_positive(plan: Plan, benchmarks: Benchmarks, *, zeros: bool) -> None:
    """Refuse what a proportional method cannot scale. With `zeros`, a zero is allowed to stay."""
    settings = plan.settings
    values = plan.indicator + settings.constant
    remedy, takes = "Use the denton method with power = 0 for it.", settings.traits.settings
    if "power" in takes:
        other = ", or add a benchmark.constant" if "constant" in takes else ""
        remedy = f"Set benchmark.power = 0 to adjust it additively{other}."
    lowest = values.min()
    if lowest < 0 or (lowest == 0 and not zeros):
        at = int(np.argmax(values < 0 if zeros else values <= 0))
        figure: Text = "blank and not usable"
        if plan.survey.observed[at]:
            figure = quoted(f"{plan.indicator[at]:g}", plan.name, plan.period(at))
        raise InputError(
            f"{plan.name} is " + figure + f" in {plan.period(at)}, which {settings.label} "
            f"cannot adjust in proportion. {remedy}"
        )
    targets = benchmarks.values + settings.constant * benchmarks.counts
    if targets.min() < 0:
        raise refusal(
            plan, int(targets.argmin()), f"is negative, but its estimates are not. {remedy}"
        )
    if lowest == 0 and (empty := (benchmarks.measure(values) == 0) & (targets > 0)).any():
        raise refusal(
            plan, int(empty.argmax()), f"is not zero, but all its estimates are. {remedy}"
        )


def refusal(plan: Plan, at: int, cause: str) -> InputError:
    """Return the error that names one of the series' benchmarks, and then a cause."""
    row = plan.rows.rows(plan.name)[at]
    return InputError(
        f"{plan.rows.place(row)}: the benchmark of {plan.name} for {plan.rows.span(row)} {cause}"
    )


def infeasible_message(plan: Plan, infeasible: InfeasibleError, lower: float, upper: float) -> Text:
    """Blame the bounds, benchmarks that contradict one another, or periods that cannot move."""
    benchmarks, rows = plan.benchmarks, plan.rows.rows(plan.name)
    # Where only fixed periods are missed, the likely culprits are the benchmarks that cover them.
    fixed = plan.alterability == 0
    if plan.settings.freeze is not None:
        fixed[: max(plan.rows.frozen(plan.name, plan.survey) + 1, 0)] = True
    stuck = benchmarks.binding & (benchmarks.measure(1.0 * ~fixed) == 0)
    missed = [at for at in infeasible.rows if at < len(rows)]
    missed = missed or np.flatnonzero(stuck)[::-1].tolist() or list(range(len(rows)))
    first, last = benchmarks.first[missed[0]], benchmarks.last[missed[0]]
    place = f"{plan.rows.place(rows[missed[0]])}: {plan.name}"
    span = plan.rows.span(rows[missed[0]])
    if isinstance(infeasible, OutOfBoundsError):
        return (
            f"{place} cannot meet its benchmark of "
            + quoted(f"{benchmarks.values[missed[0]]:g}", plan.name, span)
            + f" for {span} within the bounds {lower:g} to {upper:g}. Widen benchmark.lower and "
            "upper, or correct the benchmark."
        )
    if not benchmarks.independent().all():
        overlapping = benchmarks.binding & (benchmarks.first <= last) & (benchmarks.last >= first)
        widest = (
            benchmarks.first[overlapping].min(initial=first),
            benchmarks.last[overlapping].max(initial=last),
        )
        involved = (
            benchmarks.binding & (benchmarks.first >= widest[0]) & (benchmarks.last <= widest[1])
        )
        if involved.sum() > 1:
            spans = ", ".join(map(plan.rows.span, rows[involved][:14]))
            return (
                f"{place} has benchmarks for {spans} that overlap and contradict one another. "
                "Correct one or remove it."
            )
    drifts = plan.settings.method == "two-step" and plan.bias.drift > 0
    other = "" if drifts else ", or use the two-step method with its drifting bias"
    return (
        f"{place} cannot meet its benchmark for {span}, because the periods cannot move that way: "
        f"they are fixed, frozen or without error. Correct the benchmark or free some "
        f"periods{other}."
    )
