"""Run the stage."""

from trueup.errors import InputError
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.surveys import partial_table
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.joint import areas, groups, pooling
from trueup.stages.joint import compositions as compositions
from trueup.stages.joint.signals import JointSignal


def compute(data: ReleaseData) -> Made:
    """Fit the joint models that the project asks for, and pool the other series."""
    composed = compositions.run(data)
    by_groups, grouped = groups.run(data)
    tied = areas.run(data, grouped)
    results = [composed, by_groups, tied]
    signals: dict[str, JointSignal] = {**by_groups.signals, **tied.signals}
    for name, signal in composed.signals.items():
        if (other := signals.setdefault(name, signal)) is not signal:
            raise InputError(
                f"{name} is in two joint models: {signal.model} and {other.model}. Take it out of "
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
