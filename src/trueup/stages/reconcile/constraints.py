"""A table's limits and benchmarks as the balancing core takes them, and its refusals in words."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.balancing.table import Limits, Sums
from trueup.core.classification.structure import Terms, as_matrix
from trueup.core.constraints.errors import NotConvergedError, UnbalancedError
from trueup.errors import InputError
from trueup.messages import Message, joined, quoted
from trueup.periods import format_span
from trueup.settings.reconcile import ReconcileSettings
from trueup.settings.section import suggestion
from trueup.stages.data.layout import Layout
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.execution.workers import single_threaded_algebra

_LISTED = 6


@dataclass(frozen=True)
class NamedLimits:
    """The bounds and inequalities of the settings, with the words for each."""

    limits: Limits
    words: Sequence[str]

    @classmethod
    def of(
        cls,
        panel: Panel,
        section: ReconcileSettings,
        shown: Mask,
        positive: Collection[str] = (),
        rests: Sequence[tuple[Terms, str]] = (),
    ) -> "NamedLimits":
        """Gather the limits, which apply to the cells that are `shown`.

        The `positive` series have a lower bound of zero, unless the settings give another. So do
        the `rests`, each of which has its words.
        """
        section.require_known_series(panel.names, "reconcile")
        ranges: list[tuple[Terms, float | None, float | None, str]] = []
        for row, name in enumerate(panel.names):
            settings = section.for_series(name)
            lower = 0.0 if settings.lower is None and name in positive else settings.lower
            ranges.append(({row: 1.0}, lower, settings.upper, name))
        ranges += [(terms, 0.0, None, text) for terms, text in rests]
        for inequality in section.inequalities:
            for name in sorted(inequality.terms.keys() - panel.rows.keys()):
                raise InputError(
                    f"reconcile.inequalities: there is no series called {name}. "
                    f"{suggestion(name, panel.names)}"
                )
            terms = {panel.rows[name]: weight for name, weight in inequality.terms.items()}
            text = " + ".join(f"{weight:g} x {name}" for name, weight in inequality.terms.items())
            ranges.append((terms, inequality.lower, inequality.upper, text.replace("+ -", "- ")))
        rows, ceilings, words = [], [], []
        for terms, lower, upper, text in ranges:
            for sign, bound, relation in ((-1, lower, ">="), (1, upper, "<=")):
                if bound is not None:
                    rows.append({row: sign * weight for row, weight in terms.items()})
                    ceilings.append(sign * bound)
                    words.append(f"{text} {relation} {bound:.10g}")
        return cls(Limits(as_matrix(rows, len(panel.names)), np.array(ceilings), shown), words)

    def excess(self, values: Matrix) -> Matrix:
        """Return each limit's excess in each period as a share of its terms, or NaN."""
        terms, ceilings = self.limits.terms, self.limits.ceilings[:, None]
        sizes = abs(terms) @ np.abs(values) + np.abs(ceilings)
        shares = (terms @ values - ceilings) / np.where(sizes > 0, sizes, 1.0)
        return np.where(self.limits.applying(np.isfinite(values)), shares, np.nan)

    def remarks(self, layout: Layout, values: Matrix) -> list[Remark]:
        """Say which limits the result rests on, and which apply nowhere."""
        remarks, terms = [], self.limits.terms
        for limit, shares in enumerate(self.excess(values)):
            single = terms.indptr[limit + 1] - terms.indptr[limit] == 1
            name = layout.panel.names[terms.indices[terms.indptr[limit]]] if single else None
            if (resting := np.abs(shares) <= 1e-11).any():
                message = f"The limit {self.words[limit]} is reached in {layout.some(resting)}."
                remarks.append(Remark(name, None, "at_limit", message, warns=False))
            if not single and np.isnan(shares).all():
                message = f"The limit {self.words[limit]} has a blank term in every period."
                remarks.append(Remark(name, None, "limit_unused", message))
        return remarks


def benchmark_sums(panel: Panel, benchmarks: pd.DataFrame, column: str) -> tuple[Sums, Vector]:
    """Return binding benchmarks as sums, and what each was multiplied by to become one."""
    columns = {period: t for t, period in enumerate(panel.periods)}
    series, first, last = (
        np.array([numbers[text] for text in benchmarks[name].tolist()], dtype=np.int64)
        for name, numbers in (
            ("series", panel.rows),
            ("first_period", columns),
            ("last_period", columns),
        )
    )
    counts = np.where(benchmarks["kind"] == "average", last - first + 1.0, 1.0)
    values = benchmarks[column].to_numpy(float) * counts
    given = np.ones(len(values), dtype=bool)
    sums = Sums(series, first, last, values, alterability=np.zeros(len(values)), given=given)
    return sums, counts


@contextmanager
def refusing(layout: Layout, sums: Sums, limits: NamedLimits, advice: str) -> Iterator[None]:
    """Solve on one thread, and turn a failure into an `InputError`. `advice` says what is fixed."""
    try:
        with single_threaded_algebra():
            yield
    except UnbalancedError as error:
        raise InputError(_refusal(layout, sums, limits, error, advice)) from None
    except NotConvergedError as error:
        raise InputError(
            f"reconcile: {error}. Loosen limits that leave almost no room, keep the annual totals, "
            "or choose another method."
        ) from None


def _refusal(
    layout: Layout, sums: Sums, limits: NamedLimits, error: UnbalancedError, advice: str
) -> Message:
    panel = layout.panel
    first, last = (panel.origin + end(error.periods) for end in (min, max))
    constraints, remedies = [], ["Correct the figures"]
    if error.breakdowns:
        constraints.append(_listed([layout.places[key] for key in error.breakdowns]))
    for given, title in ((True, "the benchmarks"), (False, "the annual sums")):
        rows = sorted({int(sums.series[at]) for at in error.sums if sums.given[at] == given})
        if rows:
            constraints.append(f"{title} of {_listed([panel.names[row] for row in rows])}")
            remedies += [] if given else ["set reconcile.keep_annual_totals = false"]
    if error.limits:
        constraints.append(_listed([f"the limit {limits.words[at]}" for at in error.limits]))
        remedies.append("loosen a limit")
    span = format_span(first, last, panel.frequency)
    sides = joined(
        " against ",
        (
            quoted(f"{amount:.10g}", names, span, "with parts") + f" from {_listed(names)}"
            for rows, amount in error.sides
            if (names := [panel.names[row] for row in rows])
        ),
    )
    return (
        f"These constraints cannot all hold in {span}: {'; '.join(constraints)}. The gap is "
        + quoted(f"{error.gap:.6g}", panel.names, span)
        + (" (" + sides + ")" if sides.pieces else "")
        + f". {', or '.join(remedies)}, or let more of them move: {advice}."
    )


def _listed(names: Sequence[str]) -> str:
    rest = len(names) - _LISTED
    return ", ".join(names[:_LISTED]) + (f" and {rest} more" if rest > 0 else "")
