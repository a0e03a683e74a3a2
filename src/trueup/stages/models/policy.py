"""Carry each series' model over from the previous release, between yearly reviews."""

import json
from collections.abc import Callable, Iterable

import pandas as pd

from trueup.periods import parse_period
from trueup.settings.model import ModelSettings
from trueup.stages.data.previous import MODELS
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Tables
from trueup.stages.data.view import ReleaseData
from trueup.stages.models.choice import Choice, Inherited
from trueup.stages.models.records import StoredModels

PROVISIONAL = 3
"""An outlier in this many latest periods is judged again, since its kind only shows with time."""


def held_models(release: str, tables: Tables) -> dict[str, pd.DataFrame]:
    """Return tables that make a run keep a release's models as they are, whatever the policy."""
    record = pd.DataFrame({"release": [release]})
    return {"held": record} | {f"held_{name}": tables[name] for name in MODELS if name in tables}


def kept_table(data: ReleaseData, name: str) -> pd.DataFrame:
    """Return one of `MODELS` from the release whose models are kept.

    `diff` holds one release's models while another is the previous one for the revision window.
    """
    title = f"held_{name}" if "held" in data else f"previous_{name}"
    return data[title]


def inherited_models(
    data: ReleaseData,
    names: Iterable[str],
    models: str,
    effects: str,
    unchanged: Callable[[str], bool] | None = None,
) -> dict[str, Inherited]:
    """Return the models to keep, from the previous release's tables of those two names.

    A series whose settings have changed, or whose model was a fallback, is identified afresh.
    `unchanged` says which have the same settings, where more than `model` decides that.
    """
    previous = data.previous
    if "held" in data:
        freeze, previous_settings = True, data.settings.model
        last = parse_period(data["held"]["release"].iloc[0]).ordinal
    elif previous and data.settings.revision.models != "identify" and not previous.is_review:
        freeze = data.settings.revision.models == "freeze"
        previous_settings, last = previous.model_settings(), previous.last
    else:
        return {}

    def same_model(name: str) -> bool:
        return form_of(previous_settings.for_series(name)) == form_of(
            data.settings.model.for_series(name)
        )

    kept_effects = kept_table(data, effects)
    stored = StoredModels(kept_table(data, models), kept_effects[kept_effects["automatic"]])
    return {
        name: Inherited(
            specification=stored.specification(name),
            variances=record.variances if freeze else None,
            error=record.error,
            error_source=record.error_source,
            since=last + 1 - PROVISIONAL,
            start=record.variances,
            cautious=json.loads(record.cautious_variances) or record.variances,
            benchmarked_history=record.benchmarked_history,
        )
        for name in names
        if (record := stored.records.get(name))
        and not record.fallback
        and (unchanged or same_model)(name)
    }


def reidentified(name: str, choice: Choice, inherited: Inherited | None) -> list[Remark]:
    """Say so if a model that was to be kept no longer fits."""
    if inherited is None or choice.policy != "identified":
        return []
    message = f"The previous model of {name} does not suit its data now, so a new one was chosen."
    return [Remark(name, None, "model_reidentified", message)]


def form_of(settings: ModelSettings) -> object:
    """Return the settings that shape a model, leaving out what the user adds to month by month."""
    added = {"regressors", "calendar_regressors", "events", "interventions", "coefficients"}
    added |= {"not_outliers", "outlier_span", "forecast_periods", "pooling", "smooth"}
    return settings.model_dump(exclude={"series", *added})
