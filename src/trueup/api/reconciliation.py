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
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages import benchmark as benchmark_stage
from trueup.stages import reconcile as reconcile_stage
from trueup.stages.benchmark_plans import needs_models
from trueup.stages.publish import movements
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers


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
    disaggregate: Section = None,
    threads: int | None = None,
    **settings: Any,
) -> Reconciled:
    """Benchmark raw estimates and make them add up. Blank cells stay blank.

    The `model` method models each series first. `denton`, `raking` and `ipf` take the estimates as
    they are, and benchmark by Denton unless `benchmark` names another method.
    """
    classical = settings.get("method", "model") != "model"
    if classical:
        benchmark = {"method": "denton", **(benchmark or {})}
    chosen, workers = configure(
        threads, model=model, benchmark=benchmark, disaggregate=disaggregate, reconcile=settings
    )
    tables = cleaned(estimates, benchmarks, aggregates)
    if classical and not _asks_for_models(tables, chosen):
        made = _without_models(tables, chosen, workers)
    else:
        made = modelled(tables, chosen, workers, "benchmarked", "reconciled")
    shown = withheld(made["reconciled"])
    return Reconciled(
        shown[FIGURES],
        all_remarks(made),
        made["agreed_benchmarks"],
        made["roles"],
        movements(shown),
    )


def _asks_for_models(tables: Tables, settings: Settings) -> bool:
    """Say whether the benchmarking method that the caller chose needs models."""
    section = settings.benchmark
    methods = {section.method, *(section.for_series(name).method for name in section.series)}
    figures = {"standard_errors": tables["estimates"]}
    return (
        methods != {"denton"} and len(tables["benchmarks"]) > 0 and needs_models(figures, section)
    )


def _without_models(tables: Tables, settings: Settings, workers: Workers) -> Tables:
    if settings.model.given():
        raise InputError(
            f"settings: the {settings.reconcile.method} method fits no model, so it has no use for "
            "model. Remove it, or give benchmarks and a benchmarking method that needs one."
        )
    made = {**tables, "standard_errors": tables["estimates"].assign(se=float("nan"))}
    made |= benchmark_stage.run(made, settings, workers)
    return made | reconcile_stage.run(made, settings, workers)
