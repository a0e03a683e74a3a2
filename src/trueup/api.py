"""The stages as functions of the user's own tables.

Each takes long tables with the columns of the input files, and its section's settings as keywords.
`threads` limits the threads used, and changes no result.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from trueup import inputs, results
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.benchmark import MODEL_BASED
from trueup.stages import adjust as adjust_stage
from trueup.stages import benchmark as benchmark_stage
from trueup.stages import models, standard_errors
from trueup.stages import post_adjust as post_adjust_stage
from trueup.stages.benchmark_plans import needs_models
from trueup.stages.model_review import model_components, review_models
from trueup.stages.publish import movements
from trueup.stages.release import STAGES, run_stages
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers

Section = Mapping[str, Any] | None
FIGURES = ["series", "period", "value", "se"]


def impute_standard_errors(
    estimates: pd.DataFrame, *, threads: int | None = None, **settings: Any
) -> results.Imputed:
    """Fill in missing standard errors from generalised variance functions."""
    made = standard_errors.run(_clean(estimates), *_configure(threads, standard_errors=settings))
    return results.Imputed(
        made["standard_errors"][FIGURES],
        made["standard_errors_remarks"],
        made["standard_errors"][["series", "period", "imputed"]],
        made["variance_functions"],
        made["variance_function_candidates"],
        made["standard_errors_set_aside"],
    )


def fit(
    estimates: pd.DataFrame,
    benchmarks: pd.DataFrame | None = None,
    *,
    threads: int | None = None,
    **settings: Any,
) -> results.Fitted:
    """Fit a structural model to each series, and return its signal, blank periods included.

    `benchmarks`, as sums, only help to find the survey error's autocorrelation.
    """
    chosen, workers = _configure(threads, model=settings)
    made = run_stages(_clean(estimates, benchmarks), chosen, workers, until="standard_errors")
    made |= models.fit_models(made, chosen, workers)
    return results.Fitted(
        made["signal"][FIGURES],
        _remarks(made),
        made["models"],
        made["regression_effects"],
        made["error_orders"],
        movements(made["signal"]),
        lambda: model_components(made, workers),
        lambda: review_models(made, chosen, workers),
    )


def benchmark(
    estimates: pd.DataFrame,
    benchmarks: pd.DataFrame,
    *,
    model: Section = None,
    threads: int | None = None,
    **settings: Any,
) -> results.Benchmarked:
    """Bring each series into line with its benchmarks, estimating any blank periods."""
    chosen, workers = _configure(threads, model=model, benchmark=settings)
    _require_use_for(chosen)
    made = _clean(estimates, benchmarks)
    if made["estimates"]["se"].notna().any():
        made |= standard_errors.run(made, chosen, workers)
    else:
        made["standard_errors"] = made["estimates"]
    if needs_models(made, chosen.benchmark):
        made |= models.fit_models(made, chosen, workers)
    made |= benchmark_stage.run(made, chosen, workers)
    return results.Benchmarked(
        made["benchmarked"][FIGURES],
        _remarks(made),
        made["benchmark_fit"],
        made["benchmark_methods"],
        made["benchmark_parameters"],
        made["binding_costs"],
        made["benchmarked_filtered"],
        lambda: movements(made["benchmarked"]),
    )


def reconcile(
    estimates: pd.DataFrame,
    aggregates: pd.DataFrame,
    benchmarks: pd.DataFrame | None = None,
    *,
    model: Section = None,
    benchmark: Section = None,
    threads: int | None = None,
    **settings: Any,
) -> results.Reconciled:
    """Model and benchmark raw estimates, and make them add up. Blank cells stay blank."""
    chosen, workers = _configure(threads, model=model, benchmark=benchmark, reconcile=settings)
    tables = _clean(estimates, benchmarks, aggregates)
    made = _modelled(tables, chosen, workers, "benchmarked", "reconciled")
    shown = _withheld(made["reconciled"])
    return results.Reconciled(
        shown[FIGURES], _remarks(made), made["agreed_benchmarks"], made["roles"], movements(shown)
    )


def adjust(
    estimates: pd.DataFrame, *, model: Section = None, threads: int | None = None, **settings: Any
) -> results.Adjusted:
    """Remove seasonal and calendar effects. Errors in `se` are taken to be independent."""
    chosen, workers = _configure(threads, model=model, adjust=settings)
    table = _clean(estimates)["estimates"]
    chosen.model.require_known_series(table["series"].unique(), "model")
    independent = pd.DataFrame(columns=["series", "lag", "correlation"])
    tables = {"reconciled": table, "error_correlations": independent}
    made = adjust_stage.run(tables, chosen, workers)
    return results.Adjusted(
        made["adjusted"][FIGURES],
        _remarks(made),
        made["adjusted"][["series", "period", "trend"]].rename(columns={"trend": "value"}),
        made["adjustment_models"],
    )


def post_adjust(
    adjusted: pd.DataFrame, aggregates: pd.DataFrame, *, threads: int | None = None, **settings: Any
) -> results.Result:
    """Make seasonally adjusted series add up again, holding the top total."""
    tables = _clean(adjusted, None, aggregates)
    tables["adjusted"] = tables["estimates"]
    made = post_adjust_stage.run(tables, *_configure(threads, post_adjust=settings))
    return results.Result(_withheld(made["post_adjusted"])[FIGURES], _remarks(made))


def release(
    estimates: pd.DataFrame,
    benchmarks: pd.DataFrame | None = None,
    aggregates: pd.DataFrame | None = None,
    *,
    threads: int | None = None,
    **sections: Section,
) -> results.Released:
    """Run every stage in memory. Each keyword is a section of the settings, such as `model`."""
    made = run_stages(_clean(estimates, benchmarks, aggregates), *_configure(threads, **sections))
    published = made["published"]
    figures = published.rename(columns={"estimate": "value"})[FIGURES]
    return results.Released(figures, _remarks(made), published, made["movements"], made)


def _configure(threads: int | None, /, **sections: Section) -> tuple[Settings, Workers]:
    given = {name: section for name, section in sections.items() if section is not None}
    if threads is not None:
        given["run"] = {**given.get("run", {}), "threads": threads}
    settings = Settings.parse(given)
    return settings, Workers(settings.run.threads)


def _require_use_for(settings: Settings) -> None:
    """Refuse settings for a signal that the benchmarking method would never look at."""
    section = settings.benchmark
    methods = {section.method, *(section.for_series(name).method for name in section.series)}
    unused = sorted(name for name in settings.model.given() if not name.startswith("error_"))
    if unused and methods.isdisjoint(MODEL_BASED):
        raise InputError(
            f"settings: {section.label} models no signal, so it has no use for model.{unused[0]}. "
            f"Remove it, or choose from {', '.join(MODEL_BASED)}."
        )


def _clean(
    estimates: pd.DataFrame,
    benchmarks: pd.DataFrame | None = None,
    aggregates: pd.DataFrame | None = None,
) -> dict[str, pd.DataFrame]:
    tables = {"estimates": inputs.clean("estimates", estimates, "estimates")}
    optional: dict[inputs.Kind, pd.DataFrame | None] = {
        "benchmarks": benchmarks,
        "aggregates": aggregates,
    }
    for kind, frame in optional.items():
        tables[kind] = inputs.empty(kind) if frame is None else inputs.clean(kind, frame, kind)
    inputs.cross_check(tables)
    return tables


def _modelled(
    tables: Tables, settings: Settings, workers: Workers, *names: str
) -> dict[str, pd.DataFrame]:
    """Fit the models, without examining them, and then run the named stages."""
    made = run_stages(tables, settings, workers, until="standard_errors")
    made |= models.fit_models(made, settings, workers)
    for stage in STAGES:
        if stage.name in names:
            made |= stage.run(made, settings, workers)
    return made


def _withheld(table: pd.DataFrame) -> pd.DataFrame:
    figures = table.select_dtypes(float).mask(table["blank"], axis=0)
    return table.assign(**{str(name): column for name, column in figures.items()})


def _remarks(tables: Tables) -> pd.DataFrame:
    found = [table for name, table in tables.items() if name.endswith("_remarks")]
    return pd.concat(found, ignore_index=True)
