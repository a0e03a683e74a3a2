"""The last asset: the revision in `releases/`."""

from collections.abc import Sequence

import dagster as dg

from trueup.assets.lineage import VERSION, sound_ancestry
from trueup.assets.metadata import describe
from trueup.assets.run import Run
from trueup.audit.record import publish_revision
from trueup.store.working import Output

NAME = "revision"


def revision_asset(
    order: Sequence[str], partitions: dg.PartitionsDefinition[str]
) -> dg.AssetsDefinition:
    """Define the asset that publishes the figures and shares, with all that they came from."""

    @dg.asset(
        name=NAME,
        description="The revision in releases/: database, CSV and report. It never changes.",
        ins={"figures": dg.AssetIn("published"), "shares": dg.AssetIn("shares")},
        group_name="release",
        partitions_def=partitions,
        code_version=VERSION,
        required_resource_keys={"run"},
    )
    def compute(
        context: dg.AssetExecutionContext, figures: Output, shares: Output
    ) -> dg.MaterializeResult[None]:
        run = Run.of(context)
        run.caller.started(NAME)
        state = run.state(context.partition_key)
        keys = {output.name: output.key for output in (figures, shares)}
        outputs = sound_ancestry(state, keys, run.project.settings)
        revision, new = publish_revision(run.project, [outputs[name] for name in order])
        return dg.MaterializeResult(
            metadata={
                **describe(figures, outputs),
                "revision": revision.name,
                "new": new,
                "report": dg.MetadataValue.path(revision.report),
            },
            data_version=dg.DataVersion(revision.name),
        )

    return compute
