"""An asset for each stage."""

from collections.abc import Iterator

import dagster as dg

from trueup.assets.groups import GROUPS
from trueup.assets.lineage import sound_ancestry
from trueup.assets.outputs import Event, check_specs, checked_output, events, tables_of
from trueup.assets.refusals import refusals
from trueup.assets.run import Run
from trueup.assets.versions import stage_version
from trueup.settings import Settings
from trueup.stages.graph import Stage
from trueup.stages.release import GRAPH
from trueup.store.working import Output


def stage_asset(
    stage: Stage, partitions: dg.PartitionsDefinition[str], today: Settings
) -> dg.AssetsDefinition:
    """Define the asset that runs a stage on the outputs it needs, and checks what it makes."""

    @dg.asset(
        name=stage.name,
        description=stage.description,
        ins={need: dg.AssetIn(need) for need in GRAPH.needs(stage)},
        group_name=GROUPS[stage.name],
        partitions_def=partitions,
        code_version=stage_version(stage, today),
        check_specs=check_specs(stage.name, partitions),
        required_resource_keys={"run"},
        output_required=False,
    )
    def compute(context: dg.AssetExecutionContext, **needs: Output) -> Iterator[Event]:
        run = Run.of(context)
        run.caller.started(stage.name)
        settings = run.project.settings
        keys = {name: output.key for name, output in needs.items()}
        with refusals():
            ancestry = sound_ancestry(run.state(context.partition_key), keys, settings)
            tables = GRAPH.run_stage(
                stage,
                tables_of(list(ancestry.values())),
                settings,
                run.workers(),
                replicated=run.replicated(context.partition_key),
            )
        release = ancestry["estimates"].release
        output = checked_output(stage.name, release, tables, settings, stage.sections, ancestry)
        yield from events(output, ancestry, stage_version(stage, settings))

    return compute
