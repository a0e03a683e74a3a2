"""Reconciliation."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup.api.calls import (
    FIGURES,
    Result,
    Section,
    all_remarks,
    cleaned,
    configure,
    modelled,
    withheld,
)
from trueup.stages.publish import movements


@dataclass(frozen=True, eq=False)
class Reconciled(Result):
    """Series that add up, what became of the benchmarks, and each total's role."""

    agreed_benchmarks: pd.DataFrame
    roles: pd.DataFrame
    movements: pd.DataFrame


def reconcile(
    estimates: pd.DataFrame,
    aggregates: pd.DataFrame,
    benchmarks: pd.DataFrame | None = None,
    *,
    model: Section = None,
    benchmark: Section = None,
    threads: int | None = None,
    **settings: Any,
) -> Reconciled:
    """Model and benchmark raw estimates, and make them add up. Blank cells stay blank."""
    chosen, workers = configure(threads, model=model, benchmark=benchmark, reconcile=settings)
    tables = cleaned(estimates, benchmarks, aggregates)
    made = modelled(tables, chosen, workers, "benchmarked", "reconciled")
    shown = withheld(made["reconciled"])
    return Reconciled(
        shown[FIGURES],
        all_remarks(made),
        made["agreed_benchmarks"],
        made["roles"],
        movements(shown),
    )
