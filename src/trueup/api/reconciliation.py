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
    withheld,
)
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages.benchmark import needs_models
from trueup.stages.data.tables import KEYS, Tables
from trueup.stages.publish import movements
from trueup.stages.reconcile import require_room
from trueup.stages.release import run_stages
from trueup.stages.standard_errors import as_given


@dataclass(frozen=True, eq=False, repr=False)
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
    covariates: pd.DataFrame | None = None,
    model: Section = None,
    benchmark: Section = None,
    disaggregate: Section = None,
    threads: int | None = None,
    **settings: Any,
) -> Reconciled:
    """Benchmark raw estimates and make them add up.

    Blank cells stay blank, and are taken to be missing. A figure that is marked confidential is
    withheld, with those that protect it.

    The `model` method models each series first. `denton`, `raking` and `ipf` take the estimates as
    they are, and benchmark by Denton unless `benchmark` names another method.

    Parameters
    ----------
    estimates : DataFrame
        Raw estimates: `series, period, value` and, where known, `se`.
    aggregates : DataFrame
        The classification: `total, part`.
    benchmarks : DataFrame, optional
        `series, period, value`.
    covariates : DataFrame, optional
        `series, covariate, period, value`: indicators for disaggregation and for the regressions.
    model, benchmark, disaggregate : dict, optional
        Those sections of the settings.
    threads : int, optional
        The most threads to use.
    **settings
        Those of the `reconcile` section.

    Returns
    -------
    Reconciled
        Series that add up, the benchmarks as agreed, and each total's role.

    Examples
    --------
    >>> sales = pd.DataFrame({"series": ["a", "b", "all"], "value": [20, 60, 100]})
    >>> parts = pd.DataFrame({"total": "all", "part": ["a", "b"]})
    >>> raked = trueup.reconcile(sales.assign(period="2024-01"), parts, method="raking")
    >>> raked.table.set_index("series")["value"].round(6).to_dict()
    {'a': 25.0, 'all': 100.0, 'b': 75.0}
    """
    classical = settings.get("method", "model") != "model"
    if classical:
        benchmark = {"method": "denton", **(benchmark or {})}
    chosen, workers = configure(
        threads,
        model=model,
        benchmark=benchmark,
        disaggregate=disaggregate,
        reconcile=settings,
        disclosure={"blanks": "missing"},
    )
    tables = cleaned(estimates, benchmarks, aggregates, chosen.benchmark, covariates=covariates)
    stages = ["linked", "benchmarked", "reconciled"]
    if not classical or _asks_for_models(tables, chosen):
        require_room(tables, chosen)
        stages += ["standard_errors", "models", "joint_models", "informed"]
    elif chosen.model.given():
        raise InputError(
            f"settings: the {chosen.reconcile.method} method fits no model, so it has no use for "
            "model. Remove it, or give benchmarks and a benchmarking method that needs one."
        )
    else:
        tables |= as_given(tables, tables["estimates"], chosen)
    made = run_stages(tables, chosen, workers, only=[*stages, "protected"], review=False)
    table, hidden = made["reconciled"], made["suppressions"].set_index(KEYS).index
    shown = withheld(table.assign(blank=table["blank"] | table.set_index(KEYS).index.isin(hidden)))
    return Reconciled(
        shown[FIGURES],
        all_remarks(made),
        made["agreed_benchmarks"],
        made["roles"],
        movements(shown),
        _survey=made["estimates"],
    )


def _asks_for_models(tables: Tables, settings: Settings) -> bool:
    """Say whether the benchmarking method that the caller chose needs models."""
    section = settings.benchmark
    methods = {section.method, *(section.for_series(name).method for name in section.series)}
    figures = {"standard_errors": tables["estimates"]}
    return (
        methods != {"denton"} and len(tables["benchmarks"]) > 0 and needs_models(figures, section)
    )
