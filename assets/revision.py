"""The last asset: the revision in `releases/`."""

from collections.abc import Iterator

import dagster as dg

from trueup.assets.groups import LAST_GROUP
from trueup.assets.lineage import VERSION, sound_ancestry
from trueup.assets.metadata import describe
from trueup.assets.outputs import check_spec
from trueup.assets.refusals import refusals
from trueup.assets.run import Run
from trueup.audit.approval import draft_code
from trueup.audit.record import publish_revision
from trueup.stages.release import GRAPH
from trueup.store.revisions import Revision
from trueup.store.working import Output

NAME = "revision"
_CHECKS = {
    "is_published": "The release was published, and is not held as a draft.",
    "files_are_current": "The project's files are as they were in the run's snapshot.",
}


def revision_asset(partitions: dg.PartitionsDefinition[str]) -> dg.AssetsDefinition:
    """Define the asset that publishes the last stages' tables, with all that they came from."""

    last = GRAPH.nodes.keys() - {name for stage in GRAPH.stages for name in GRAPH.needs(stage)}

    @dg.asset(
        name=NAME,
        description="The revision in releases/: database, CSV and report. It never changes.",
        ins={name: dg.AssetIn(name) for name in GRAPH.nodes if name in {"published", *last}},
        group_name=LAST_GROUP,
        partitions_def=partitions,
        code_version=VERSION,
        required_resource_keys={"run"},
        check_specs=[check_spec(NAME, *check, partitions) for check in _CHECKS.items()],
    )
    def compute(
        context: dg.AssetExecutionContext, **needs: Output
    ) -> Iterator[dg.MaterializeResult[None]]:
        run = Run.of(context)
        run.caller.started(NAME)
        state = run.state(context.partition_key)
        keys = {output.name: output.key for output in needs.values()}
        with refusals():
            outputs = sound_ancestry(state, keys, run.project.settings)
            revision, new = publish_revision(
                run.project,
                [outputs[name] for name in GRAPH.nodes],
                by=run.by,
                reason=run.reason,
                from_snapshot=bool(run.basis.keys),
            )
        notices = dict(zip(_CHECKS, (_held(revision), _stale(run)), strict=True))
        # The run's page opens at the end of its log, and its list of runs shows the tags.
        for notice in filter(None, notices.values()):
            context.log.warning(notice)
        outcome = "held for approval" if revision.draft else "published" if new else "unchanged"
        context.instance.add_run_tags(context.run.run_id, {"trueup/outcome": outcome})
        yield dg.MaterializeResult(
            metadata={
                **describe(outputs["published"], outputs),
                "revision": revision.name,
                "new": new,
                "outcome": outcome,
                "report": dg.MetadataValue.path(revision.report),
            },
            data_version=dg.DataVersion(revision.name),
            check_results=[
                dg.AssetCheckResult(
                    check_name=name,
                    passed=not notice,
                    severity=dg.AssetCheckSeverity.WARN,
                    metadata={"message": notice},
                )
                for name, notice in notices.items()
            ],
        )

    return compute


def _held(revision: Revision) -> str:
    if not revision.draft:
        return ""
    return (
        f"NOT PUBLISHED. {revision.name} is held for approval. Read its report, and then run "
        f"trueup approve with --draft {draft_code(revision)}."
    )


def _stale(run: Run) -> str:
    if not run.stale:
        return ""
    return (
        f"CHANGES IGNORED. This run reuses a stored snapshot, and {', '.join(run.stale)} changed "
        "since. To use the files as they are now, launch the release afresh."
    )
