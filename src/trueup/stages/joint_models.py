"""The `joint_models` stage: signals that draw on more than a series' own estimates."""

from collections.abc import Callable

import pandas as pd

from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages import area_models, compositions, group_models
from trueup.stages.joint import Joint, JointSignal
from trueup.stages.panel import Panel
from trueup.stages.remarks import remarks_table
from trueup.stages.series import partial_table
from trueup.stages.stage import Stage, Tables
from trueup.stages.workers import Workers

_MODELS: tuple[Callable[[Tables, Settings, Workers], Joint], ...] = (
    compositions.run,
    group_models.run,
    area_models.run,
)


def run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Fit the joint models that the project asks for. Benchmarking starts from their signals."""
    found = [model(tables, settings, workers) for model in _MODELS]
    signals: dict[str, JointSignal] = {}
    for name, signal in (pair for joint in found for pair in joint.signals.items()):
        if (other := signals.setdefault(name, signal)) is not signal:
            raise InputError(
                f"{name} is in two joint models: {other.model} and {signal.model}. Take it out of "
                "one, in compositions.csv or the joint settings."
            )
    arrays = {name: (signals[name].value, signals[name].se) for name in sorted(signals)}
    table = partial_table(Panel.of(tables["standard_errors"]), arrays, ("value", "se"))
    labels = table["series"].map({name: signal.model for name, signal in signals.items()})
    return {
        "joint_models": table.assign(model=labels.astype("str")),
        **{name: made for joint in found for name, made in joint.tables.items()},
        "joint_models_remarks": remarks_table(it for joint in found for it in joint.remarks),
    }


STAGE = Stage(
    "joint_models",
    ("estimates", "standard_errors", "models"),
    ("shares", "joint", "model"),
    run,
)
