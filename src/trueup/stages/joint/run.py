"""Run the stage."""

from collections.abc import Callable

from trueup.errors import InputError
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.surveys import partial_table
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.joint import areas, groups, pooling
from trueup.stages.joint import compositions as compositions
from trueup.stages.joint.signals import JointResults, JointSignal

_MODELS: tuple[Callable[[ReleaseData], JointResults], ...] = (
    compositions.run,
    groups.run,
    areas.run,
)


def compute(data: ReleaseData) -> Made:
    """Fit the joint models that the project asks for, and pool the other series."""
    results = [model(data) for model in _MODELS]
    signals: dict[str, JointSignal] = {}
    for name, signal in (pair for joint in results for pair in joint.signals.items()):
        if (other := signals.setdefault(name, signal)) is not signal:
            raise InputError(
                f"{name} is in two joint models: {other.model} and {signal.model}. Take it out of "
                "one, in compositions.csv or the joint settings."
            )
    data = with_summed_totals(data)[0]
    # A series that does not suit the joint model which was asked for keeps its own, unpooled.
    taken = {*signals, *data.settings.joint.areas, *data["compositions"]["part"]}
    taken |= {name for joint in results for name in joint.unsuited}
    results.append(pooling.run(data, taken))
    signals |= results[-1].signals
    arrays = {name: (signals[name].value, signals[name].se) for name in sorted(signals)}
    table = partial_table(data.panel, arrays, ("value", "se"))
    labels = table["series"].map({name: signal.model for name, signal in signals.items()})
    return {
        "joint_models": table.assign(model=labels.astype("str")),
        **{name: rows for joint in results for name, rows in joint.tables.items()},
        "remarks": [remark for joint in results for remark in joint.remarks],
    }
