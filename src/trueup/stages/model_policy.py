"""Carry each series' model over from the previous release, between yearly reviews."""

from collections.abc import Iterable

import pandas as pd

from trueup.periods import parse_period
from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages.model_choice import Choice, Inherited
from trueup.stages.model_records import StoredModels
from trueup.stages.previous import MODELS, Previous
from trueup.stages.remarks import Remark
from trueup.stages.stage import Tables

PROVISIONAL = 3
"""An outlier in this many latest periods is judged again, since its kind only shows with time."""


def held_models(release: str, tables: Tables) -> dict[str, pd.DataFrame]:
    """Return tables that make a run keep a release's models as they are, whatever the policy."""
    record = pd.DataFrame({"release": [release]})
    return {"held": record} | {f"held_{name}": tables[name] for name in MODELS}


def kept_table(tables: Tables, name: str) -> pd.DataFrame:
    """Return one of `MODELS` from the release whose models are kept.

    `diff` holds one release's models while another is the previous one for the revision window.
    """
    return tables[f"held_{name}" if "held" in tables else f"previous_{name}"]


def inherited_models(
    tables: Tables, settings: Settings, names: Iterable[str], models: str, effects: str
) -> dict[str, Inherited]:
    """Return the models to keep, from the previous release's tables of those two names.

    A series whose settings have changed, or whose model was a fallback, is identified afresh.
    """
    previous = Previous.of(tables, settings)
    if "held" in tables:
        freeze, then = True, settings.model
        last = parse_period(tables["held"]["release"].iloc[0]).ordinal
    elif previous and settings.revision.models != "identify" and not previous.is_review:
        freeze = settings.revision.models == "freeze"
        then, last = previous.model_settings(), previous.last
    else:
        return {}
    rows, found = kept_table(tables, models), kept_table(tables, effects)
    stored = StoredModels(
        {
            "models": rows,
            "regression_effects": found[found["automatic"]],
            "regressors": pd.DataFrame(columns=["series", "name", "period", "value"]),
        }
    )
    known = set(rows["series"])
    return {
        name: Inherited(
            stored.specification(name),
            stored.variances(name) if freeze else None,
            stored.error(name),
            stored.row(name)["error_source"],
            last + 1 - PROVISIONAL,
        )
        for name in names
        if name in known
        and not stored.row(name)["fallback"]
        and _form(then.for_series(name)) == _form(settings.model.for_series(name))
    }


def reidentified(name: str, choice: Choice, inherited: Inherited | None) -> list[Remark]:
    """Say so if a model that was to be kept no longer fits."""
    if inherited is None or choice.policy != "identified":
        return []
    message = f"The previous model of {name} does not suit its data now, so a new one was chosen."
    return [Remark(name, None, "model_reidentified", message)]


def _form(settings: ModelSettings) -> object:
    """Leave out what the user adds to month by month."""
    return settings.model_dump(
        exclude={"series", "regressors", "interventions", "forecast_periods"}
    )
