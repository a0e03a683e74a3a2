"""What each method of reconciliation gives."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.core.movements import Errors
from trueup.messages import quoted
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Rows


class Reconciling(NamedTuple):
    """The stage's tables, as they pass from a method to the limits and then the window."""

    reconciled: pd.DataFrame
    agreed_benchmarks: pd.DataFrame
    roles: Rows
    remarks: list[Remark]
    disaggregation_models: Rows = ()
    deferred_benchmarks: Sequence[tuple[object, ...]] = ()
    window_shifts: pd.DataFrame | Rows = ()
    reopened: pd.DataFrame | Rows = ()


def figures_table(panel: Panel, values: Matrix, blank: Mask) -> pd.DataFrame:
    """Return the reconciled figures, whose standard errors are still to be measured."""
    return panel.table(value=values, **dict.fromkeys(Errors._fields, panel.blank()), blank=blank)


def changed_benchmark(name: str, span: str, before: float, after: float, *, warns: bool) -> Remark:
    """Say that a benchmark was moved to agree with others. Only a gap beyond rounding `warns`."""
    message = (
        f"The benchmark of {name} for {span} was changed from "
        + quoted(f"{before:.10g}", name, span)
        + " to "
        + quoted(f"{after:.10g}", name, span)
        + f", so that the benchmarks add up{'' if warns else ' despite rounding'}."
    )
    return Remark(name, span, "benchmark_changed", message, warns)
