"""An asset for each stage."""

from collections.abc import Iterator

import dagster as dg

from trueup.assets.lineage import sound_ancestry
from trueup.assets.outputs import Event, check_specs, checked_output, events, tables_of
from trueup.assets.run import Run
from trueup.assets.versions import stage_version
from trueup.settings import Settings
from trueup.stages.stage import Stage
from trueup.store.working import Output


def stage_asset(
    stage: Stage, partitions: dg.PartitionsDefinition[str], today: Settings
) -> dg.AssetsDefinition:
    """Define the asset that runs a stage on the outputs it needs, and checks what it makes."""

    @dg.asset(
        name=stage.name,
        description=_DESCRIPTIONS[stage.name],
        ins={need: dg.AssetIn(need) for need in stage.needs},
        group_name="release",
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
        ancestry = sound_ancestry(run.state(context.partition_key), keys, settings)
        tables = stage.run(tables_of(list(needs.values())), settings, run.workers())
        release = needs[stage.needs[0]].release
        output = checked_output(stage.name, release, tables, settings, stage.sections, ancestry)
        yield from events(output, ancestry, stage_version(stage, settings))

    return compute


_DESCRIPTIONS = {
    "standard_errors": "The estimates, with missing standard errors imputed.",
    "models": "A structural model of each series, which parts its signal from survey error.",
    "joint_models": "Signals from models of compositions, rotation groups or small areas, if any.",
    "benchmarked": "Each series, brought into line with its benchmarks.",
    "reconciled": "The whole table, adding up across the classification.",
    "adjusted": "The reconciled series, seasonally adjusted.",
    "post_adjusted": "The seasonally adjusted series, adding up again.",
    "published": "The figures that may be published, with their flags.",
    "shares": "Each composition's shares and rates, with intervals between zero and one.",
}
