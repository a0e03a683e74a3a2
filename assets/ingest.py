"""The three inputs. One step reads them all, so that they are checked against one another."""

from collections.abc import Iterator

import dagster as dg

from trueup.assets.arrival import require_same_files
from trueup.assets.groups import GROUPS
from trueup.assets.outputs import Event, check_specs, checked_output, events
from trueup.assets.refusals import refusals
from trueup.assets.run import Run
from trueup.assets.versions import input_version
from trueup.project import Delivery
from trueup.project.delivery import INPUTS
from trueup.settings import Settings
from trueup.stages.inputs import SECTIONS as INPUT_SECTIONS
from trueup.stages.release import GRAPH
from trueup.store.working import Output


def ingest_assets(
    partitions: dg.PartitionsDefinition[str], files: Delivery | None, today: Settings
) -> dg.AssetsDefinition:
    """Define the assets that read a project's files."""

    @dg.multi_asset(
        outs={
            kind: dg.AssetOut(
                description=GRAPH.nodes[kind].description,
                code_version=input_version(kind, files.inputs[kind] if files else {}, today),
            )
            for kind in INPUTS
        },
        group_name=GROUPS[INPUTS[0]],
        partitions_def=partitions,
        check_specs=[spec for kind in INPUTS for spec in check_specs(kind, partitions)],
        required_resource_keys={"run"},
    )
    def inputs(context: dg.AssetExecutionContext) -> Iterator[Event]:
        run = Run.of(context)
        run.caller.started("inputs")
        month = context.partition_key
        with refusals():
            delivery = run.basis.snapshot(run.state(month))
            if delivery is None:
                delivery = run.project.following_on(
                    run.caller.delivery or run.project.deliver(month)
                )
                require_same_files(context.run, run.project, delivery)
        settings = run.project.settings
        # Each records those before it, so that inputs from different deliveries are never mixed.
        read: dict[str, Output] = {}
        for kind, tables in delivery.inputs.items():
            read[kind] = checked_output(
                kind, delivery.release, tables, settings, INPUT_SECTIONS, read
            )
            yield from events(read[kind], read, input_version(kind, tables, settings), kind)

    return inputs
