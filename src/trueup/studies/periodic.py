"""Compare periodic autoregressions with structural models (Tripodis 2006, 4.4)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import Tables, tabulate
from trueup.stages.execution.workers import Workers
from trueup.stages.models import prepare_engine
from trueup.studies.pages import decided, page
from trueup.studies.periodic_findings import decide
from trueup.studies.periodic_records import COLUMNS, Row, describe, model_rows
from trueup.studies.periodic_rivals import BASE, fit_rivals, takes_logs
from trueup.studies.study import Study
from trueup.studies.withheld import guarded_series, left_out

YEARS = (1, 2, 3)
LEGEND = (
    "series: those that the model could be fitted to. Each comparison is with `structural`, whose\n"
    "  variances are the same in all seasons, on the series that both could take.\n"
    "aic_change: the mean change in AIC, on the same periods and scale. Lower is better.\n"
    "lowest_aic: the series in which no other model has a lower AIC.\n"
    "error_1y, error_2y, error_3y: root mean square forecast error over the last 1, 2 or 3 years,\n"
    "  as a ratio (geometric mean). Each model was chosen and fitted without those years.\n"
    "refused: fits that could not be made; models.csv and holdouts.csv say why."
)


def run(tables: Tables, settings: Settings, workers: Workers) -> Study:
    """Fit every model to each whole series, and again without its last years."""
    panel = Panel.of(tables["estimates"])
    settings.model.require_known_series(panel.names, "model")
    [values] = panel.arrays(tables["estimates"], "value")
    prepare_engine(workers)

    def examine(name: str) -> list[tuple[str, Row]]:
        survey = _observed_span(values[panel.rows[name]], panel)
        rows = _compare(name, survey, settings.model.for_series(name))
        return [(table, {"series": name, **row}) for table, row in rows]

    guarded = guarded_series(tables, settings, workers) & set(panel.names)
    if not (names := [name for name in panel.names if name not in guarded]):
        raise InputError(
            f"{settings.inputs.path('estimates')}: every series has withheld figures, which the "
            "study would tell of. Study a copy without the marks."
        )
    outcomes = workers.map(examine, names, "comparing models")
    found = {
        title: tabulate((row for it in outcomes for table, row in it if table == title), columns)
        for title, columns in COLUMNS.items()
    }
    models = found["models"]
    if models["refusal"].notna().all():
        first = models.iloc[0]
        raise InputError(
            f"{settings.inputs.path('estimates')}: no series can be modelled. {first['series']} "
            f"cannot, because {first['refusal']}. The study needs three years of estimates that "
            "vary, and ten for every comparison."
        )
    summary = _summary(models, found["holdouts"])
    decision = decide(found, settings, tables.get("labels"))
    decision = replace(decision, verdict=decision.verdict + left_out(guarded))
    index = page("Volatile seasons", LEGEND, {"Every model": summary}, decision=decision)
    return decided(decision, summary, LEGEND, found, {"index.html": index})


def _observed_span(values: Vector, panel: Panel) -> Survey:
    """Drop the blanks at both ends. Sampling error stays in, as an autoregression must leave it."""
    present = np.flatnonzero(~np.isnan(values))
    first, stop = (int(present[0]), int(present[-1]) + 1) if len(present) else (0, 0)
    return Survey(values[first:stop], np.zeros(stop - first), panel.frequency, panel.origin + first)


def _compare(name: str, survey: Survey, settings: ModelSettings) -> Iterator[tuple[str, Row]]:
    log = bool(survey.count) and takes_logs(name, survey, settings)
    values = np.log(survey.values) if log else survey.values
    for years in (0, *YEARS):
        ahead = years * survey.frequency
        kept = max(len(values) - ahead, 0)
        known = replace(survey, values=values[:kept], se=survey.se[:kept])
        for model, rival in fit_rivals(name, known, settings, ahead).items():
            keys: Row = {"model": model, "years": years}
            if isinstance(rival, str):
                yield "holdouts" if years else "models", keys | {"refusal": rival}
            elif years:
                errors = (values[kept:] - rival.forecasts)[survey.observed[kept:]]
                score = {"periods": len(errors), "rmse": np.sqrt(np.mean(errors**2))}
                yield "holdouts", {**keys, "form": describe(rival.model), **score}
            else:
                for table, row in model_rows(rival, "log" if log else "none"):
                    yield table, keys | row


def _summary(models: pd.DataFrame, holdouts: pd.DataFrame) -> pd.DataFrame:
    aic = models.pivot(index="series", columns="model", values="aic")
    columns = {
        "series": models["form"].notna().groupby(models["model"]).sum(),
        "aic_change": aic.sub(aic[BASE], axis=0).mean(),
        # The search may end on another row's model, with a difference due only to the optimiser.
        "lowest_aic": aic.le(aic.min(axis=1) + 0.01, axis=0).sum(),
    }
    for years in YEARS:
        trials = holdouts[holdouts["years"] == years]
        errors = trials.pivot(index="series", columns="model", values="rmse")
        logs = errors.where(errors > 0).apply(np.log)
        columns[f"error_{years}y"] = logs.sub(logs[BASE], axis=0).mean().apply(np.exp)
    both = pd.concat([table[["model", "refusal"]] for table in (models, holdouts)])
    columns["refused"] = both.groupby("model")["refusal"].count()
    summary = pd.DataFrame(columns).reindex(models["model"].unique().tolist())
    return summary.rename_axis("model").reset_index()
