"""The last asset: the revision in `releases/`."""

import dagster as dg

from trueup.assets.lineage import VERSION, sound_ancestry
from trueup.assets.metadata import describe
from trueup.assets.refusals import refusals
from trueup.assets.run import Run
from trueup.audit.record import publish_revision
from trueup.stages.release import GRAPH
from trueup.store.working import Output

NAME = "revision"


def revision_asset(partitions: dg.PartitionsDefinition[str]) -> dg.AssetsDefinition:
    """Define the asset that publishes the last stages' tables, with all that they came from."""

    last = GRAPH.nodes.keys() - {name for stage in GRAPH.stages for name in GRAPH.needs(stage)}

    @dg.asset(
        name=NAME,
        description="The revision in releases/: database, CSV and report. It never changes.",
        ins={name: dg.AssetIn(name) for name in GRAPH.nodes if name in {"published", *last}},
        group_name="release",
        partitions_def=partitions,
        code_version=VERSION,
        required_resource_keys={"run"},
    )
    def compute(context: dg.AssetExecutionContext, **needs: Output) -> dg.MaterializeResult[None]:
        run = Run.of(context)
        run.caller.started(NAME)
        state = run.state(context.partition_key)
        keys = {output.name: output.key for output in needs.values()}
        with refusals():
            outputs = sound_ancestry(state, keys, run.project.settings)
            revision, new = publish_revision(run.project, [outputs[name] for name in GRAPH.nodes])
        return dg.MaterializeResult(
            metadata={
                **describe(outputs["published"], outputs),
                "revision": revision.name,
                "new": new,
                "report": dg.MetadataValue.path(revision.report),
            },
            data_version=dg.DataVersion(revision.name),
        )

    return compute
